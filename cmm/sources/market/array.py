"""Matrix Market files that list every value, column after column."""

from __future__ import annotations

import threading
from collections.abc import Iterator

import numpy as np

from cmm.base import rates
from cmm.sources.layouts.dense import DenseSource
from cmm.sources.layouts.raw import RawSource
from cmm.sources.market.file import MarketFile
from cmm.sources.market.pieces import MarketPieces
from cmm.sources.scratch import Scratch
from cmm.sources.source import Source, Strip

_FLOAT = np.dtype(np.float64)


class ArraySource(Source):
    """Columns stream straight through. For anything else the values are stored first."""

    dense = True
    dtype = _FLOAT

    def __init__(self, file: MarketFile) -> None:
        self.file, header = file, file.header
        self.name, self.location, self.format = header.name, file.stream.path, file.format
        self.shape, self.integer = header.shape, file.integer
        self.entries = self.shape[0] * self.shape[1]
        self._kept = False
        self._stored: DenseSource | None = None
        self._storing = threading.Lock()

    @property
    def reading_seconds(self) -> float:
        return self.entries * rates.READ_TEXT

    def strips(self, axis: int, span: range, memory: int, strip_bytes: int) -> Iterator[Strip]:
        in_order = (axis == 1 or 1 in self.shape) and not self.file.header.mirror
        if in_order and self.entries and not (self._kept or self._stored):
            yield from self._stream(axis, span, memory, strip_bytes)
            return
        with self._storing:
            self._stored = stored = self._stored or self._store(memory // 2)
        yield from stored.strips(axis, span, memory // 2, strip_bytes)

    def _values(self, memory: int) -> _Values:
        def pieces() -> Iterator[np.ndarray]:
            for _, _, values in self.file.chunks(memory):
                self.integer = self.file.integer
                yield values

        return _Values(pieces())

    def _stream(self, axis: int, span: range, memory: int, strip_bytes: int) -> Iterator[Strip]:
        length, values = self.shape[1 - axis], self._values(memory // 2)
        width = max(min(strip_bytes, memory // 4) // (length * _FLOAT.itemsize), 1)
        values.skip(span.start * length)
        for start in range(span.start, span.stop, width):
            stop = min(start + width, span.stop)
            block = values.take((stop - start) * length).reshape(-1, length).T
            yield Strip(np.arange(start, stop), block)
        values.finish()

    def _store(self, memory: int) -> DenseSource:
        pieces = self._padded(self._values(memory), max(memory // 32, 1))
        stored: DenseSource
        if self.entries * _FLOAT.itemsize <= memory:
            held = bytearray()  # it grows with what arrives, and seldom by copying
            for piece in pieces:
                held += piece.data
            stored = _Held(self.name, np.frombuffer(held).reshape(self.shape, order="F"))
        else:
            with Scratch(f"regrouping {self.name}") as scratch:
                for piece in pieces:
                    scratch.append(piece)
                stored = RawSource(self.name, scratch.duplicate(), 0, self.shape, _FLOAT, True)
        mirror = self.file.header.mirror
        stored = _Mirrored(stored, mirror) if mirror else stored
        if self._kept:
            stored.keep()
        return stored

    def _padded(self, values: _Values, step: int) -> Iterator[np.ndarray]:
        """Every value in order, with zeros for a triangle that the file leaves out."""
        if mirror := self.file.header.mirror:
            for column in range(self.shape[1]):
                above = column + (mirror < 0)
                yield np.concatenate([np.zeros(above), values.take(self.shape[0] - above)])
        else:
            for start in range(0, self.entries, step := min(step, 2**17)):
                yield values.take(min(step, self.entries - start))
        values.finish()

    def keep(self) -> None:
        self._kept = True

    def pieces(self) -> MarketPieces:
        return MarketPieces(self, self.file)

    def close(self) -> None:
        if self._stored:
            self._stored.close()
            self._stored = None
        self.file.stream.close()


class _Values:
    """The values of one pass, so many at a time. A pass that has too few raises its own error."""

    def __init__(self, pieces: Iterator[np.ndarray]) -> None:
        self._pieces, self._rest = pieces, np.empty(0)

    def _parts(self, count: int) -> Iterator[np.ndarray]:
        while count > len(self._rest):
            yield self._rest
            count -= len(self._rest)
            self._rest = next(self._pieces)
        part, self._rest = self._rest[:count], self._rest[count:]
        yield part

    def take(self, count: int) -> np.ndarray:
        return np.concatenate(list(self._parts(count)))

    def skip(self, count: int) -> None:
        for _ in self._parts(count):
            pass

    def finish(self) -> None:
        """Read to the end: a value too many or too few anywhere has moved all those after it."""
        for _ in self._pieces:
            pass


class _Held(DenseSource):
    def __init__(self, name: str, array: np.ndarray) -> None:
        super().__init__(name, array.shape, _FLOAT, (1, 1))
        self._array = array

    def read(self, rows: slice, cols: slice) -> np.ndarray:
        return self._array[rows, cols]


class _Mirrored(DenseSource):
    """The whole of a matrix, from storage that holds its lower triangle under zeros."""

    def __init__(self, lower: DenseSource, mirror: int) -> None:
        side = max(lower.tile)
        super().__init__(lower.name, lower.shape, _FLOAT, (side, side))
        self._lower, self._mirror = lower, mirror

    def read(self, rows: slice, cols: slice) -> np.ndarray:
        box = self._mirror * self._lower.read(cols, rows).T
        below = np.arange(rows.start, rows.stop)[:, None] >= np.arange(cols.start, cols.stop)
        np.copyto(box, self._lower.read(rows, cols), where=below)
        return box

    def close(self) -> None:
        super().close()
        self._lower.close()
