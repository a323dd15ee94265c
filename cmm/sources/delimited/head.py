"""The start of a file of delimited text: what it declares, and its first rows."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

from cmm.base.errors import InputError
from cmm.base.reading import ReadOptions
from cmm.sources.delimited.blocks import TOO_MANY_FIELDS
from cmm.sources.delimited.foreign import refuse_other_text, without_numbers
from cmm.sources.delimited.splitting import (
    COMMENT,
    MAX_FIELDS,
    MAX_LINE,
    SEPARATORS,
    guess_splitter,
)
from cmm.sources.tables.cells import NUMBER, Kind, text_of
from cmm.sources.tables.layout import judge
from cmm.sources.tables.sample import SAMPLE_ROWS, Row, usual_rows
from cmm.sources.tables.stored import is_utf8
from cmm.sources.text import count_lines, line_end

#: Once the head is this long, a few rows will do to judge by.
_AMPLE_BYTES, _FEWEST_ROWS = 2**24, 3
#: The start of a line that holds something, other than a comment or GEO's metadata.
_CONTENT = re.compile(rb"[ \t,;|]*+[^#%!\s]")
_SERIES_BEGIN = re.compile(rb"!series_matrix_table_begin[^\r\n]*(?:\r\n?|\n)")
#: The version; then the rows and columns of data and, from 1.3, those that describe them.
_GCT = re.compile(
    rb"#1\.[23][\t ,;]*(?:\r\n?|\n)((?:[0-9]{1,10}[\t ,;]*+){2}|(?:[0-9]{1,10}[\t ,;]*+){4})"
    rb"(?:\r\n?|\n)"
)


class Head:
    """Takes the first blocks of a file. `body` is what is left of them once the data starts."""

    def __init__(self, blocks: Iterator[bytearray], name: str, options: ReadOptions) -> None:
        self._name, self._blocks, self._text, self._more = name, blocks, b"", True
        self._read_on(SAMPLE_ROWS)
        self._text = self._text.removeprefix(b"\xef\xbb\xbf")
        #: The shape that the file gives for its matrix, and whether it must end as GEO's do.
        self.declared: tuple[int, int] | None = None
        self.series = False
        start = annotations = described = 0
        if gct := _GCT.match(self._text):
            sizes = list(map(int, re.findall(rb"[0-9]+", gct[1])))
            rows, cols, annotations, described = [*sizes, 1, 0][:4]
            start, self.declared = gct.end(), (rows, cols)
            self._read_on(SAMPLE_ROWS + described)
        elif begin := _SERIES_BEGIN.search(self._text):
            start, self.series = begin.end(), True
        else:
            refuse_other_text(list(islice(self._lines(0), SAMPLE_ROWS)), name, options)
        self.splitter = guess_splitter(self._lines(start))
        self.format = f"table, {SEPARATORS[self.splitter.separator]}"
        if start:
            self.format = "GEO series matrix" if self.series else "GCT"
            options = replace(options, header=True, row_names=True)
        self._judge(start, described, annotations, options)

    def _judge(self, start: int, described: int, annotations: int, options: ReadOptions) -> None:
        """``described`` rows after the first describe the columns."""
        found = list(islice(self._rows(start, options), SAMPLE_ROWS + described))
        ends = [following for _, following in found[: 1 + described][-1:] + found[1 + described :]]
        rows = [row for row, _ in found[:1] + found[1 + described :]]
        if not usual_rows(rows):
            raise without_numbers(self._name, rows, self.series)
        if not start and options.header is not True and (sizes := _sizes(rows)):
            self.declared, start, options = sizes, ends[0], replace(options, header=False)
            rows, ends = rows[1:], ends[1:]
        self.layout = judge(rows, self._name, options, annotations)
        start = ends[self.layout.start - 1] if self.layout.start else start
        #: Whether the header is in UTF-8.
        self.utf8 = not self.layout.headings or is_utf8(
            b"".join(rows[self.layout.start - 1].whole())
        )
        #: How many lines come before the data.
        self.lines = count_lines(self._text, start)
        self._start = start

    def body(self, size: int) -> Iterator[bytes]:
        """All the text from the data on, in runs of whole lines of about ``size`` bytes."""
        text, at = self._text, self._start
        self._text = b""
        while at < len(text):
            following = line_end(text, min(at + size, len(text)))[1]
            yield text[at:following]
            at = following
        del text
        yield from map(bytes, self._blocks)

    def _read_on(self, wanted: int) -> None:
        """Take blocks until they hold so many lines that are no remarks, or enough bytes."""
        parts = [self._text]
        size, count = len(self._text), _count_content(self._text, wanted)
        while self._more and count <= (wanted if size < _AMPLE_BYTES else _FEWEST_ROWS):
            if size > MAX_LINE and not count:
                raise InputError(
                    f"{self._name} has only comments and blank lines in its first "
                    f"{MAX_LINE >> 20} MiB, the most that cmm looks through. Remove them."
                )
            if size > MAX_LINE and count > 1:
                break
            parts.append(bytes(next(self._blocks, b"")))
            self._more, size = bool(parts[-1]), size + len(parts[-1])
            count += _count_content(parts[-1], wanted)
        self._text = b"".join(parts)

    def _lines(self, at: int) -> Iterator[bytes]:
        while at < len(self._text):
            stop, following = line_end(self._text, at)
            yield self._text[at:stop]
            at = following

    def _rows(self, at: int, options: ReadOptions) -> Iterator[tuple[Row, int]]:
        """The rows that are not empty, each with the offset of its end.

        Of a run of comments, only the last can be part of the table, and those that end as its
        rows do.
        """
        text, line = self._text, count_lines(self._text, at) + 1
        while at < len(text):
            comment = bool(COMMENT.match(text, at))
            if comment:
                stop, following = line_end(text, at)
                whole = partial(self.splitter.fields, text[at:stop])
            elif record := self.splitter.record(text, at, self._more):
                following, whole = record.following, partial(self.splitter.fields, text, at)
                if len(record.fields) > MAX_FIELDS:
                    raise InputError(f"{self._name} line {line}: {TOO_MANY_FIELDS}")
                del record
            else:
                return
            height = count_lines(text[at:following])
            passed = comment and COMMENT.match(text, following) and not self._ends_as_row(at, stop)
            if not passed and (row := Row.of(line, whole, options.missing_value, comment)):
                yield replace(row, height=height), following
            line, at = line + height, following

    def _ends_as_row(self, start: int, stop: int) -> bool:
        """Whether a line ends in a field that is a number. Between spaces, remarks do so too."""
        mark = self.splitter.separator
        last = self._text.rfind(mark, start, stop) if mark != b" " else -1
        return last >= 0 and bool(NUMBER.fullmatch(text_of(self._text[last + 1 : stop])))


def _count_content(text: bytes, wanted: int) -> int:
    """How many lines hold something, up to one more than are wanted."""
    at = count = 0
    while at < len(text) and count <= wanted:
        count += bool(_CONTENT.match(text, at))
        at = line_end(text, at)[1]
    return count


def _sizes(rows: list[Row]) -> tuple[int, int] | None:
    """The shape on the first line of word2vec's text, in which each row is a word and a vector."""
    first = rows[0]
    if first.kinds != (Kind.WHOLE, Kind.WHOLE) or len(rows) < 2 or len("".join(first.cells)) > 20:
        return None
    count, length = map(int, first.cells)
    return (count, length) if length > 1 and rows[1].filled == length + 1 else None
