"""The exact values of listed entries, from one pass."""

from __future__ import annotations

import numpy as np

from cmm.base.panel import Block, Panel, Sparse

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
