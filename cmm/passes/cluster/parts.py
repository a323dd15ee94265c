"""Reading an input that cannot be read by k: once, in parts, each of which stays on a worker."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, islice, pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from cmm.base.panel import Sparse
from cmm.base.progress import report
from cmm.base.runtime import Runtime
from cmm.passes.cluster.connection import Connection, Future
from cmm.passes.cluster.files import SharedFile
from cmm.sources.entries import Chunk
from cmm.sources.layouts.compressed import CompressedSource
from cmm.sources.market import ArraySource, CoordinateSource
from cmm.sources.market.header import Header
from cmm.sources.market.ranges import byte_range, parse_range
from cmm.sources.market.tally import Tally
from cmm.sources.pairing import Factor
from cmm.sources.source import Source

ENTRY_BYTES = 16
#: The entries of a part. Under the first, a task costs more than its work.
FEWEST, _MOST = 2**16, 2**23

Text = ArraySource | CoordinateSource


def needs_parts(factor: Factor) -> bool:
    """Whether to read any range of its ks is to read the whole input."""
    source = factor.source
    return isinstance(source, Text) or (
        isinstance(source, CompressedSource) and source.axis != factor.axis
    )


def even_cuts(whole: range, count: int) -> list[int]:
    """The bounds of ``count`` runs that are equally long."""
    return [whole.start + len(whole) * index // count for index in range(count + 1)]


def joined(chunks: Iterable[Chunk]) -> Chunk:
    nothing = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32)
    rows, cols, values = map(np.concatenate, zip(nothing, *chunks, strict=True))
    return rows, cols, values


@dataclass(eq=False)
class _Parsed:
    """Some lines of text. Those of an array have values alone."""

    chunk: Chunk
    tally: Tally
    #: For a file that is read from its start: whether it has ended, and held only integers.
    ending: tuple[bool, bool] = (False, False)

    def __sizeof__(self) -> int:
        """Dask goes by this in choosing what to move, and what to spill to disk."""
        return sum(array.nbytes for array in self.chunk)


class Reader:
    """Starts reading at once, so that several inputs are read side by side."""

    def __init__(
        self,
        connection: Connection,
        source: Source,
        file: SharedFile,
        runtime: Runtime,
        turn: tuple[int, int],
    ) -> None:
        """``turn`` is the place of a file that only one worker can read."""
        self._connection, self._source, self._file = connection, source, file
        self._runtime, self._turn = runtime, turn
        self._stored = source.file.header.stored if isinstance(source, Text) else source.entries
        self._size = max(min(runtime.memory // (8 * ENTRY_BYTES), _MOST), FEWEST)
        self._futures: list[Future] = []
        #: Whether the last part has been asked for.
        self._complete = True
        if isinstance(source, CompressedSource):
            self._spread(partial(_read_lines, file, runtime), range(source.shape[source.axis]))
        elif isinstance(source, Text) and (text := byte_range(source.file)) is not None:
            self._spread(partial(_parse, file.path, source.file.header, runtime.memory), text)
        else:
            self._complete = False
            self._futures.append(self._next_part())
        self._by_ranges = self._complete

    def _spread(self, read: Callable[[range], Any], whole: range) -> None:
        slots = min(len(self._connection.slots), self._stored // FEWEST + 1)
        count = slots * max(-(-self._stored // (self._size * slots)), 1)
        for index, ends in enumerate(pairwise(even_cuts(whole, count))):
            task = partial(read, range(*ends))
            self._futures.append(
                self._connection.submit("read", task, files=[self._file], place=(index, count))
            )

    def _next_part(self) -> Future:
        task = partial(_parse_on, self._file, self._runtime, self._size, len(self._futures))
        return self._connection.submit(
            "read", task, *self._futures[-1:], files=[self._file], place=self._turn
        )

    def advance(self, stage: str) -> bool:
        """Go a part further in a file that has no ranges. False once there is no more to do."""
        if self._complete:
            return False
        report(stage, min((len(self._futures) - 1) * self._size / max(self._stored, 1), 0.999))
        ending = self._connection.submit("ask", attrgetter("ending"), self._futures[-1], priority=1)
        self._complete, self._source.integer = self._connection.result(ending)
        if not self._complete:
            self._futures.append(self._next_part())
        return True

    def finish(self, stage: str) -> list[Future]:
        """The parts as chunks, in the file's order. Text has passed every check by then."""
        source, connection = self._source, self._connection
        if not isinstance(source, Text):
            return self._futures
        header, total, counts = source.file.header, Tally(), []
        asked = [
            connection.submit("ask", attrgetter("tally"), x, priority=1) for x in self._futures
        ]
        for tally in map(connection.result, asked):
            total += tally
            total.check(header, whole=False)
            counts.append(tally.entries)
            report(stage, min(total.entries / max(self._stored, 1), 0.999))
        if self._by_ranges:
            source.file.accept(total)
            source.integer = source.file.integer
        return [
            connection.submit("place", partial(_placed, header, before), future)
            for future, before in zip(self._futures, accumulate(counts, initial=0), strict=False)
        ]


def _read_lines(file: SharedFile, runtime: Runtime, lines: range) -> Chunk:
    with file.open(runtime) as source:
        assert isinstance(source, CompressedSource)
        axis, chunks = source.axis, []
        for ks, block in source.strips(axis, lines, runtime.memory // 2, runtime.memory // 16):
            assert isinstance(block, Sparse)
            places = np.repeat(ks.astype(np.int32), np.diff(block.indptr)), block.indices
            chunks.append((places[axis], places[1 - axis], block.values))
        return joined(chunks)


def _parse(path: str, header: Header, memory: int, text: range) -> _Parsed:
    blocks = list(parse_range(path, header, text, memory // 2))
    return _Parsed(joined(chunk for chunk, _ in blocks), sum((x for _, x in blocks), Tally()))


#: The rest of a file, for as long as this worker holds the part that came before.
_following: weakref.WeakKeyDictionary[_Parsed, Iterator[_Parsed]] = weakref.WeakKeyDictionary()


def _parse_on(
    file: SharedFile, runtime: Runtime, size: int, index: int, previous: _Parsed | None = None
) -> _Parsed:
    """A part of a compressed file. Only a worker that takes over has to start from the top."""
    rest = _following.pop(previous, None) if previous else None
    rest = rest or islice(_parts_of(file, runtime, size), index, None)
    part = next(rest)
    _following[part] = rest
    return part


def _parts_of(file: SharedFile, runtime: Runtime, size: int) -> Iterator[_Parsed]:
    """No part is referred to from here once it is given, or it would never be let go."""
    waiting: list[Chunk] = []

    def take(ended: bool) -> _Parsed:
        assert isinstance(source, Text)
        chunk = joined(waiting)
        waiting.clear()
        return _Parsed(chunk, Tally(entries=len(chunk[2])), (ended, source.file.integer))

    with file.open(runtime) as source:
        assert isinstance(source, Text)
        count = 0
        for chunk in source.file.chunks(runtime.memory // 2):
            waiting.append(chunk)
            count += len(chunk[2])
            if count >= size:
                count = 0
                yield take(False)
    yield take(True)


def _placed(header: Header, before: int, parsed: _Parsed) -> Chunk:
    """An array's values get their rows and columns, from how many values come before them."""
    values = parsed.chunk[2]
    if header.indices or not len(values):
        return parsed.chunk
    at, height = np.arange(before, before + len(values)), header.shape[0]
    if header.mirror:
        ends = np.cumsum(np.arange(height - (header.mirror < 0), 0, -1))
        cols = np.searchsorted(ends, at, "right")
        rows = height - (ends[cols] - at)
    else:
        cols, rows = np.divmod(at, height)
    return rows.astype(np.int32), cols.astype(np.int32), values
