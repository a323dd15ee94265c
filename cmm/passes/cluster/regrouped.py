"""The entries that were regrouped to one range of k, as a source that is read in that range."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cmm.passes.cluster.parts import pieces_of
from cmm.passes.cluster.shuffle import Axes
from cmm.sources.entries import EntrySource
from cmm.sources.layouts.dense import DenseSource
from cmm.sources.pairing import Factor
from cmm.sources.pieces import Chunk
from cmm.sources.source import Source


@dataclass(frozen=True)
class Regrouped:
    """What the entries alone do not tell of their matrix."""

    name: str
    location: str | None
    shape: tuple[int, int]
    dtype: np.dtype
    dense: bool
    mirror: int
    axes: Axes

    @classmethod
    def of(cls, factor: Factor) -> Regrouped:
        x = factor.source
        mirror = pieces_of(x).mirror
        axes = (0, 1) if mirror else (factor.axis,)
        return cls(x.name, x.location, x.shape, x.dtype, x.dense, mirror, axes)

    def source(self, chunk: Chunk, span: range) -> Source:
        return (_Lines if self.dense else _Entries)(self, chunk, span)


class _Entries(EntrySource):
    def __init__(self, matrix: Regrouped, chunk: Chunk, span: range) -> None:
        super().__init__()
        self.name, self.shape, self.dtype = matrix.name, matrix.shape, matrix.dtype
        self.mirror, self._chunk = matrix.mirror, chunk
        # As if every range were like this one, so that its panels come out the right size.
        self.entries = len(chunk[2]) * self.shape[matrix.axes[0]] // max(len(span), 1)
        self.keep()  # sort first: a restart would tell the user of disorder in a mere part

    def chunks(self, memory: int) -> Iterator[Chunk]:
        rows, cols, values = self._chunk
        step = min(max(memory // 64, 1), 2**17)
        for start in range(0, len(values), step):
            part = slice(start, start + step)
            yield rows[part], cols[part], values[part]


class _Lines(DenseSource):
    """Holds the rows in ``span``, or the columns. With a mirror, either gives the other."""

    def __init__(self, matrix: Regrouped, chunk: Chunk, span: range) -> None:
        super().__init__(matrix.name, matrix.shape, matrix.dtype, (1, 1))
        self._axis, self._span, self._mirror = matrix.axes[0], span, matrix.mirror
        self._lines = np.zeros((len(span), self.shape[1 - self._axis]), matrix.dtype)
        for axis, sign in zip(matrix.axes, (1, matrix.mirror), strict=False):
            own = (chunk[axis] >= span.start) & (chunk[axis] < span.stop)
            self._lines[chunk[axis][own] - span.start, chunk[1 - axis][own]] = sign * chunk[2][own]

    def read(self, rows: slice, cols: slice) -> np.ndarray:
        ks, across = (cols, rows) if self._axis else (rows, cols)
        if not self._span.start <= ks.start <= ks.stop <= self._span.stop:
            assert self._mirror
            return self._mirror * self.read(cols, rows).T
        box = self._lines[ks.start - self._span.start : ks.stop - self._span.start, across]
        return box.T if self._axis else box
