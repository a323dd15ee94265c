"""Narrow a product to some of its rows and columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from cmm.base.panel import Block, Panel, Sparse, lines
from cmm.passes.accumulator import Accumulator

#: Sorted, distinct indices, or a range of them.
Choice = np.ndarray | range


class Selected:
    """Feeds ``inner`` the submatrix at ``rows`` and ``cols``, numbered from 0."""

    def __init__(self, rows: Choice, cols: Choice, inner: Accumulator) -> None:
        self.rows, self.cols, self.inner = rows, cols, inner

    @property
    def nbytes(self) -> int:
        return self.inner.nbytes

    def add(self, panel: Panel) -> None:
        a = take_rows(panel.a, self.rows)
        same = panel.a is panel.b and self.rows is self.cols
        self.inner.add(Panel(panel.ks, a, a if same else take_rows(panel.b, self.cols)))

    def merge(self, other: Selected) -> None:
        self.inner.merge(other.inner)

    def finish(self) -> Any:
        return self.inner.finish()


def take_rows(block: Block, rows: Choice) -> Block:
    """Those rows of a block. A dense one that is picked by indices comes out row-major."""
    if len(rows) == block.shape[0] and isinstance(block, Sparse):
        return block
    if isinstance(block, Sparse):
        return _take_sparse(block, rows)
    if isinstance(rows, range):
        return block[rows.start : rows.stop]
    flat, stride, by_rows = lines(block)
    if by_rows:
        return block[rows]
    from cmm.kernels.dots import gather_across

    out = np.empty((len(rows), block.shape[1]), block.dtype)
    gather_across(flat, stride, rows, out)
    return out


def _take_sparse(block: Sparse, rows: Choice) -> Sparse:
    if isinstance(rows, range):
        place = block.indices - np.int32(rows.start)
        kept = (place >= 0) & (place < len(rows))
    elif block.shape[0] <= 16 * len(block.indices):
        lookup = np.full(block.shape[0], -1, np.int32)
        lookup[rows] = np.arange(len(rows))
        place = lookup[block.indices]
        kept = place >= 0
    else:
        place = np.searchsorted(rows, block.indices).astype(np.int32)
        kept = np.append(rows, -1)[place] == block.indices
    at = np.flatnonzero(kept)
    shape = len(rows), block.shape[1]
    return Sparse(shape, np.searchsorted(at, block.indptr), place[at], block.values[at])
