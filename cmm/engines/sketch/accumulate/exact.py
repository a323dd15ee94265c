"""Exact values: of listed entries, or of a whole product that is small or sparse enough to hold."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmm.base.hashing import Hashes
from cmm.base.panel import Block, Panel, Sparse
from cmm.engines.sketch.accumulate.table import TableAccumulator
from cmm.passes.submatrix import Choice, Selected

#: Rounding errors are of either sign, so that a sum's stays within a few units of its terms' total.
_ROUNDING = 16 * 2.0**-53


class EntryAccumulator:
    """Finishes to the values at ``rows`` and ``cols``, and their rounding errors."""

    def __init__(self, rows: np.ndarray, cols: np.ndarray) -> None:
        self.rows, self.cols = rows, cols
        self.sums = np.zeros((2, len(rows)))

    @property
    def nbytes(self) -> int:
        return self.sums.nbytes

    def add(self, panel: Panel) -> None:
        if not len(self.rows):
            return
        from cmm.kernels import dots

        a = _by_rows(panel.a)
        b = a if panel.b is panel.a else _by_rows(panel.b)
        if len(a) == len(b):
            kernel = dots.dense_dots if len(a) == 1 else dots.sparse_dots
            kernel(*a, *b, self.rows, self.cols, self.sums)
        elif len(a) == 1:
            dots.mixed_dots(*a, *b, self.rows, self.cols, self.sums)
        else:
            dots.mixed_dots(*b, *a, self.cols, self.rows, self.sums)

    def merge(self, other: EntryAccumulator) -> None:
        self.sums += other.sums

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        return self.sums[0], self.sums[1] * _ROUNDING


def _by_rows(block: Block) -> tuple[np.ndarray, ...]:
    if not isinstance(block, Sparse):
        return (np.ascontiguousarray(block),)
    rows = block.to_scipy().tocsr()
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data.astype(np.float64)


class TooManyEntries(Exception):
    """A `SparseProduct` has outgrown its budget."""


class SparseProduct:
    """Finishes to the rows, columns and values of the product of sparse panels."""

    nbytes = 0  # the caller has budgeted for every thread

    def __init__(self, width: int, most: int | None) -> None:
        """``width`` is the product's. It may hold about ``most`` entries."""
        self.width, self.most = width, most or np.inf
        self.pieces = [(np.empty(0, np.int64), np.empty(0))]
        self.held = 0

    def add(self, panel: Panel) -> None:
        assert isinstance(panel.a, Sparse)
        assert isinstance(panel.b, Sparse)
        self._add(panel.a, panel.b)

    def merge(self, other: SparseProduct) -> None:
        self.pieces += other.pieces

    def finish(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        self._sum()
        keys, values = self.pieces[0]
        return keys // self.width, keys % self.width, values

    def _add(self, a: Sparse, b: Sparse) -> None:
        across, count = np.diff(b.indptr), a.shape[1]
        terms = int(np.diff(a.indptr) @ across)
        if terms > self.most / 4:
            if count == 1:
                raise TooManyEntries
            for half in ((0, count // 2), (count // 2, count)):
                self._add(a.columns(*half), b.columns(*half))
            return
        from cmm.kernels.dots import list_terms

        keys, values = np.empty(terms, np.int64), np.empty(terms)
        sides = [(x.indptr, x.indices, x.values.astype(np.float64, copy=False)) for x in (a, b)]
        list_terms(*sides[0], *sides[1], self.width, keys, values)
        self.pieces.append((keys, values))
        self.held += terms
        if self.held > self.most:
            self._sum()
            if self.held > 0.6 * self.most:
                raise TooManyEntries

    def _sum(self) -> None:
        keys, values = map(np.concatenate, zip(*self.pieces, strict=True))
        order = np.argsort(keys)
        keys = keys[order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        self.pieces = [(keys[starts], np.add.reduceat(values[order], starts))]
        self.held = len(starts)


def dense_block(rows: Choice, cols: Choice, memory: int, float32: bool) -> Selected:
    """Every entry in those rows and columns, row by row."""
    shape = len(rows), len(cols)
    return Selected(rows, cols, TableAccumulator(Hashes.one_to_one(shape), shape, memory, float32))


def covering(shape: tuple[int, int], symmetric: bool, cells: int) -> Iterator[tuple[range, range]]:
    """Blocks of at most ``cells`` entries that cover the matrix, or its upper triangle."""
    top = 0
    while top < shape[0]:
        left = top if symmetric else 0
        height = max(cells // (shape[1] - left), min(int(cells**0.5), 256), 1)
        rows = range(top, min(top + height, shape[0]))
        width = cells // len(rows)
        for start in range(left, shape[1], width):
            yield rows, range(start, min(start + width, shape[1]))
        top = rows.stop
