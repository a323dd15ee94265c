"""Rounding for each entry, where the table is the product itself.

The terms of entry (i, j) have magnitudes that sum to at most the norm of row i times that of
column j. So one variable in large units blurs its own entries, and no others.
"""

from __future__ import annotations

import math

import numpy as np

from cmm.base.panel import Block, Panel, Sparse
from cmm.passes.survey import Totals, rounding_rates
from cmm.store.contents import Design, RoundingDetail

Squares = tuple[np.ndarray, np.ndarray]

#: A magnitude under this may add nothing to a sum of squares.
_UNSQUARED = 1e-150
#: It stands for a norm whose square overflows, since a file holds only finite numbers.
_HUGE = 1e300


class LineSquares:
    """Finishes to the squared norms of A's rows and of B's columns."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.squares = np.zeros(shape[0]), np.zeros(shape[1])

    @property
    def nbytes(self) -> int:
        return sum(side.nbytes for side in self.squares)

    def add(self, panel: Panel) -> None:
        a = _squares(panel.a)
        self._add((a, a if panel.b is panel.a else _squares(panel.b)))

    def merge(self, other: LineSquares) -> None:
        self._add(other.squares)

    def finish(self) -> Squares:
        return self.squares

    def _add(self, more: Squares) -> None:
        for mine, theirs in zip(self.squares, more, strict=True):
            mine += theirs


def _squares(block: Block) -> np.ndarray:
    if isinstance(block, Sparse):
        return np.bincount(block.indices, np.square(block.values, dtype=np.float64), block.shape[0])
    return np.einsum("ik,ik->i", block, block, dtype=np.float64)


def detail_of(design: Design, totals: Totals, squares: Squares | None) -> RoundingDetail:
    """What a pass has learnt."""
    if squares is None:
        return RoundingDetail(totals.least_term)
    relative, underflow = rounding_rates(totals, design.hashes, design.float32)
    unsquared = _UNSQUARED * math.sqrt(totals.longest)
    norms = (np.minimum(np.sqrt(side) + unsquared, _HUGE) for side in squares)
    rows, cols = (math.sqrt(relative) * side + math.sqrt(underflow) for side in norms)
    return RoundingDetail(totals.least_term, (rows, cols))


def detail_of_outer(factor: np.ndarray, rounding: float) -> RoundingDetail:
    """For ``factor @ factor.T``, whose largest entry has that bound, as a term of other sums."""
    norms = np.linalg.norm(factor, axis=1)
    norms *= math.sqrt(rounding) / (norms.max(initial=0) or 1)
    return RoundingDetail(math.inf, (norms, norms))
