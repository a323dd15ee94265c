"""Delimited text: CSV, TSV and their kin, GCT, and GEO series matrices.

The whole file is parsed when it is opened, since nothing else tells its shape.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any

from cmm.base.errors import InputError, log
from cmm.base.progress import report
from cmm.sources.delimited.blocks import SERIES_END, Parsed, parse_block
from cmm.sources.delimited.head import Head
from cmm.sources.delimited.splitting import MAX_LINE
from cmm.sources.source import Request, Source
from cmm.sources.tables import batch
from cmm.sources.tables.batch import Fault, Form, Sighting
from cmm.sources.tables.layout import IGNORED
from cmm.sources.tables.stored import Store, TableSource
from cmm.sources.text import line_blocks, quoted

#: Python parses about this many bytes in the time that the kernel takes to load.
_WORTH_COMPILING = 2**22
#: A block of this size stays in the cache with its values. Under the least, overheads rule.
_LARGEST_BLOCK, _LEAST_BLOCK = 2**20, 2**12
#: A block takes up to this many times its size while it is parsed: a value may come of two bytes.
_GROWTH = 8
#: The one thread that reads the text and stores the values keeps up with no more parsers.
_MOST_PARSERS = 6
#: A shorter file without a last line end was more likely typed than cut short.
_TYPED_ROWS = 100


def read(request: Request) -> Source:
    stream = request.stream
    assert stream
    with closing(stream), ExitStack() as on_failure:
        reading = _Reading(request)
        on_failure.callback(reading.store.close)
        source = reading.source()
        on_failure.pop_all()
    source.location = stream.path
    return source


class _Reading:
    def __init__(self, request: Request) -> None:
        assert request.stream
        stream, self._name, runtime = request.stream, request.name, request.options.runtime
        self._threads, self._allowance = min(runtime.threads, _MOST_PARSERS), runtime.memory // 2
        size = self._allowance // (_GROWTH * 2 * self._threads)
        self._size = max(min(size, _LARGEST_BLOCK), _LEAST_BLOCK)
        reader: Any
        reader, self._compressions = stream.open()
        stream.begin_pass()
        #: The length of the text, if it is known.
        self._length = None if self._compressions else stream.size
        blocks = line_blocks(reader.readinto, self._name, self._size, MAX_LINE)
        self._head = Head(blocks, self._name, request.options)
        self._form = Form(self._head.layout, request.options)
        self.store = Store(self._name, runtime.memory)
        self.store.utf8 = self._head.utf8
        self._seen: dict[str, Sighting] = {}
        self._last_byte = b""

    def source(self) -> TableSource:
        before = self._head.lines
        try:
            for parsed in self._parsed():
                self.store.add(parsed.rows, before)
                for what, (line, text) in parsed.seen.items():
                    self._seen.setdefault(what, Sighting(before + line, text))
                before += parsed.lines
        except Fault as fault:
            raise InputError(fault.message(f"{self._name} line", before)) from None
        self._check_marks()
        self._check_whole()
        source = TableSource(self.store, self._form)
        source.format = ", ".join([self._head.format, *self._compressions])
        self._warn(source)
        return source

    def _parsed(self) -> Iterator[Parsed]:
        """Each block is parsed as if a record began with it, and again where that proves wrong."""
        rest = b""
        for text, compiled, future in self._parsed_ahead():
            parsed = self._parse(rest + text, True, compiled) if rest else future.result()
            rest = parsed.rest
            yield parsed
        if rest:
            yield self._parse(rest, False, False)

    def _parse(self, text: bytes, more: bool, compiled: bool) -> Parsed:
        return parse_block(text, self._form, self._head.splitter, more, compiled)

    def _parsed_ahead(self) -> Iterator[tuple[bytes, bool, Future[Parsed]]]:
        waiting: deque[tuple[bytes, bool, Future[Parsed]]] = deque()
        stage, done = f"reading {self._name}" * ((self._length or 0) > _WORTH_COMPILING), 0
        pool = ThreadPoolExecutor(self._threads, "cmm-parse")
        try:
            for text in self._head.body(self._size):
                done, self._last_byte = done + len(text), text[-1:]
                compiled = (self._length or 4 * done) > _WORTH_COMPILING
                waiting.append((text, compiled, pool.submit(self._parse, text, True, compiled)))
                while len(waiting) > self._threads + 1 or (
                    waiting and _GROWTH * sum(len(x[0]) for x in waiting) > self._allowance
                ):
                    yield waiting.popleft()
                report(stage, min(done / (self._length or done), 0.999))
            while waiting:
                yield waiting.popleft()
            report(stage, 1)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _check_marks(self) -> None:
        seen, name = self._seen, self._name
        point = seen.get(batch.POINT) or seen.get(batch.DOUBTFUL_POINT)
        comma = seen.get(batch.COMMA) or seen.get(batch.DOUBTFUL_COMMA)
        if point and comma:
            raise InputError(
                f"{name} has numbers with a point ({quoted(point.text)} on line {point.line}) and "
                f"with a comma ({quoted(comma.text)} on line {comma.line}). One of the two may set "
                "off thousands. Save it with one decimal mark, and none for thousands."
            )
        # Spreadsheets part fields by semicolons where the comma is the decimal mark.
        continental = self._head.splitter.separator == b";"
        if comma and batch.COMMA not in seen and not continental:
            raise InputError(
                f"{name} line {comma.line}: the comma in {quoted(comma.text)} may be decimal or "
                "set off thousands, and no other number shows which. Save it with decimal points, "
                "and no marks for thousands."
            )
        if point and batch.POINT not in seen and continental:
            log.warning(
                "%s line %d: the point in %s is read as decimal. If it sets off thousands, as it "
                "may between semicolons, save the table without such marks.",
                *(name, point.line, quoted(point.text)),
            )

    def _check_whole(self) -> None:
        head, form = self._head, self._form
        if head.series and SERIES_END not in self._seen:
            raise InputError(
                f"{self._name} lacks its last line, {SERIES_END}, so it was cut short. Download it "
                "again."
            )
        if head.declared:
            rows, cols = head.declared
            skipped = len(form.options.skip_columns) and (form.layout.roles == IGNORED).sum()
            if rows != self.store.count or not 0 <= cols - len(form.data) <= skipped:
                raise InputError(
                    f"{self._name} declares a table of {rows} × {cols}, and holds one of "
                    f"{self.store.count} × {len(form.data)}. If it was not cut short, correct the "
                    "line that gives its size."
                )

    def _warn(self, source: TableSource) -> None:
        name, last = self._name, source.line_of(source.shape[0] - 1)
        if hashed := self._seen.get(batch.HASHED_NAME):
            log.warning(
                "%s line %d starts like a comment, but is a whole row, so it is read as one named "
                "%s. If it is a comment, remove it.",
                *(name, hashed.line, quoted(hashed.text)),
            )
        if commented := self._seen.get(batch.COMMENTED_ROW):
            log.warning(
                "%s line %d is a whole row, but starts like a comment, so it and any like it are "
                "left out. If %s is the name of a row, put it in quotes.",
                *(name, commented.line, quoted(commented.text)),
            )
        empty = self._seen.get(batch.EMPTY_ROW)
        if empty and self._form.names is None and source.line_of(0) < empty.line < last:
            log.warning(
                "%s line %d is empty, and is not counted as a row. If it is a row of missing "
                "values, write NA in it.",
                *(name, empty.line),
            )
        if self._last_byte.isdigit() and source.shape[0] > _TYPED_ROWS:
            log.warning(
                "%s has no line end after its last number. If it was cut short there, that number "
                "is wrong and rows are missing.",
                name,
            )
