"""Sparse factors that are few enough to hold."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from cmm.base.panel import Block, Panel, Sparse
from cmm.engines.sketch.accumulate.exact import TooManyEntries
from cmm.passes.blocks import lengths, select


class Held(NamedTuple):
    """One side: a SciPy matrix with a row for each k, whose column c stands for ``names[c]``."""

    matrix: Any
    names: np.ndarray


class Gather:
    """Finishes to both sides' nonzeros, without the ks that give no term.

    Beyond ``most`` entries it raises `TooManyEntries`, whose argument is the fuller side.
    """

    nbytes = 0  # the caller has budgeted for every thread

    def __init__(self, shape: tuple[int, int], most: float) -> None:
        self.shape, self.most = shape, most
        self.panels: list[Panel] = []
        self.entries = np.zeros(2, np.int64)

    def add(self, panel: Panel) -> None:
        panel = _useful(panel)
        a, b = _nonzeros(panel.a), _nonzeros(panel.b)
        if len(a.values) and len(b.values):
            self._keep([Panel(panel.ks, a, b)], (len(a.values), len(b.values)))

    def merge(self, other: Gather) -> None:
        self._keep(other.panels, other.entries)

    def finish(self) -> tuple[Held, Held]:
        self.panels.sort(key=lambda panel: panel.ks[0])
        sides = [panel.a for panel in self.panels], [panel.b for panel in self.panels]
        self.panels = []
        return _joined(sides[0], self.shape[0]), _joined(sides[1], self.shape[1])

    def _keep(self, panels: list[Panel], entries: Any) -> None:
        self.panels += panels
        self.entries += entries
        if self.entries.sum() > self.most:
            raise TooManyEntries(int(self.entries.argmax()))


def _useful(panel: Panel) -> Panel:
    both = (lengths(panel.a) > 0) & (lengths(panel.b) > 0)
    return panel if both.all() else select(panel, both)


def _nonzeros(block: Block) -> Sparse:
    """Always a copy, since a view would hold on to all that was read with it."""
    if isinstance(block, Sparse):
        kept = block.values != 0
        if kept.all():
            return Sparse(block.shape, block.indptr, block.indices.copy(), block.values.copy())
        indptr = np.searchsorted(np.flatnonzero(kept), block.indptr)
        return Sparse(block.shape, indptr, block.indices[kept], block.values[kept])
    ks, rows = np.divmod(np.flatnonzero(block.T != 0), block.shape[0])
    indptr = np.searchsorted(ks, np.arange(block.shape[1] + 1))
    return Sparse(block.shape, indptr, rows.astype(np.int32), block[rows, ks])


def _joined(blocks: list[Any], count: int) -> Held:
    from scipy.sparse import csr_array

    indptr = np.cumsum(np.concatenate([[0], *map(lengths, blocks)]), dtype=np.int32)
    indices = np.concatenate([np.empty(0, np.int32), *(block.indices for block in blocks)])
    values = np.concatenate([np.empty(0), *(block.values for block in blocks)])
    blocks.clear()
    if count <= 2 * len(indices):
        index = np.arange(count, dtype=np.int32)
    else:
        index, inverse = np.unique(indices, return_inverse=True)
        indices = inverse.astype(np.int32)
    return Held(csr_array((values, indices, indptr), (len(indptr) - 1, len(index))), index)
