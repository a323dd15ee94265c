"""A Matrix Market file in pieces: ranges of its bytes or, if it is compressed, runs of entries."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial

import numpy as np

from cmm.sources.market.file import MarketFile
from cmm.sources.market.header import Header
from cmm.sources.market.ranges import byte_range, parse_range
from cmm.sources.market.tally import Tally
from cmm.sources.pieces import Chunk, Piece, Pieces, joined
from cmm.sources.source import Source


class MarketPieces(Pieces):
    """A receipt is a tally, and whether the values may still be integers."""

    def __init__(self, source: Source, file: MarketFile) -> None:
        self._source, self._file = source, file
        self.stored, self.mirror = file.header.stored, file.header.mirror
        self.extent = byte_range(file)

    def read(self, part: range, memory: int) -> Piece:
        assert self._file.stream.path
        blocks = list(parse_range(self._file.stream.path, self._file.header, part, memory))
        tally = sum((more for _, more in blocks), Tally())
        return Piece(joined(chunk for chunk, _ in blocks), (tally, True))

    def in_order(self, size: int, memory: int) -> Generator[Piece, None, None]:
        """This pass makes the checks itself."""
        waiting: list[Chunk] = []

        def take(last: bool) -> Piece:
            chunk = joined(waiting)
            waiting.clear()
            return Piece(chunk, (Tally(entries=len(chunk[2])), self._file.integer), last)

        count = 0
        for chunk in self._file.chunks(memory):
            waiting.append(chunk)
            count += len(chunk[2])
            if count >= size:
                count = 0
                yield take(False)
        yield take(True)

    def accept(self, receipts: Iterable[tuple[Tally, bool]]) -> Iterator[Callable[[Piece], Chunk]]:
        file, total = self._file, Tally()
        for tally, integer in receipts:
            yield partial(_placed, file.header, total.entries)
            total += tally
            total.check(file.header, whole=False)
            file.integer &= integer
        if self.extent is not None:
            file.accept(total)
        self._source.integer = file.integer


def _placed(header: Header, before: int, piece: Piece) -> Chunk:
    """An array's values get their rows and columns, from how many values come before them."""
    values = piece.chunk[2]
    if header.indices or not len(values):
        return piece.chunk
    at, height = np.arange(before, before + len(values)), header.shape[0]
    if header.mirror:
        ends = np.cumsum(np.arange(height - (header.mirror < 0), 0, -1))
        cols = np.searchsorted(ends, at, "right")
        rows = height - (ends[cols] - at)
    else:
        cols, rows = np.divmod(at, height)
    return rows.astype(np.int32), cols.astype(np.int32), values
