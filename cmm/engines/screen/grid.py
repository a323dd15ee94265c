"""The order of the variables, and the tiles that it cuts the pairs into.

Variables that are alike are put together. Their pairs then fall in a few tiles, which come first to
raise the floors, and go to the exact kernel as a whole if they are too many to screen. Where the
weights differ, the order is by weight instead. Either way some tiles can have no pair to try.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cmm.engines.screen.cascade import Cascade, Side
from cmm.engines.screen.sieve import Lists
from cmm.kernels.screen import COLUMNS, keep_near

#: Weights within this factor of each other are not worth ordering by.
_EVEN = 1.1
#: The points that choose the axis of a split.
_VOTERS = 256
#: What float32 may do to a distance between places, for each value of a row.
_ROUNDOFF = 2.0**-21


class Segments(NamedTuple):
    """One side's variables in order, without those that are in no pair, in runs of equal length."""

    order: np.ndarray
    #: For each run: the greatest weight, and the box that holds its places.
    heaviest: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Task(NamedTuple):
    """Some segments of rows, by number, against one of columns."""

    rows: np.ndarray
    col: int


class Grid:
    def __init__(self, cascade: Cascade, side: int = COLUMNS) -> None:
        self.side, self.triangle = side, cascade.part.triangle
        self._places, self._blur = cascade.left.places, (cascade.folding.width + 8) * _ROUNDOFF
        weights = [each.weights[each.weights > 0] for each in cascade.sides]
        self.by_weight = any(len(each) and each.max() > _EVEN * each.min() for each in weights)
        # Rows on disk are left in their order, to be read in long runs.
        by_place = not self.by_weight and cascade.part.comparison.in_memory
        segments = [self._segments(each, by_place) for each in cascade.sides]
        self.rows, self.cols = segments[0], segments[-1]
        #: For each segment of rows, the one of columns where its best pairs are likeliest.
        self.nearest = np.arange(len(self.rows.heaviest)) * (self.triangle and not self.by_weight)
        if by_place and not self.triangle and len(self.cols.order):
            rows, cols = ((each.low + each.high) / 2 for each in segments)
            self.nearest[:] = [np.square(cols - centre).sum(axis=1).argmin() for centre in rows]

    def _segments(self, side: Side, by_place: bool) -> Segments:
        order = np.flatnonzero(side.weights > 0)
        if self.by_weight:
            order = order[np.argsort(-side.weights[order], kind="stable")]
        elif by_place:
            _split(order, side.places, self.side)
        starts, places = np.arange(0, len(order), self.side), side.places.take(order, 0)
        heaviest = np.maximum.reduceat(side.weights[order], starts)
        boxes = (each.reduceat(places, starts) for each in (np.minimum, np.maximum))
        return Segments(order, heaviest, *boxes)

    def members(self, segments: Segments, numbers: np.ndarray | list[int]) -> np.ndarray:
        side = self.side
        return np.concatenate([segments.order[at * side : (at + 1) * side] for at in numbers])

    def near_tasks(self, longest: int) -> Iterator[Task]:
        for col in np.unique(self.nearest).tolist() if len(self.cols.order) else ():
            yield from self._tasks(np.flatnonzero(self.nearest == col), col, longest)

    def far_tasks(self, col: int, longest: int) -> Iterator[Task]:
        """In a triangle, the rows of a tile come after its columns."""
        rows = np.arange(col if self.triangle else 0, len(self.nearest))
        return self._tasks(rows[self.nearest[rows] != col], col, longest)

    def _tasks(self, rows: np.ndarray, col: int, longest: int) -> Iterator[Task]:
        if self.triangle and len(rows) and rows[0] == col:
            yield Task(rows[:1], col)
            rows = rows[1:]
        for first in range(0, len(rows), longest):
            yield Task(rows[first : first + longest], col)

    def near(self, lists: Lists, col: int, sign: int) -> Lists:
        """Without the rows that are too far from the box of those columns to reach a cut."""
        box, col_cut = (self.cols.low[col], self.cols.high[col]), lists.col_cuts.min(initial=2)
        count = keep_near(self._places, *box, self._blur, sign, float(col_cut), *lists[:2])
        return lists._replace(rows=lists.rows[:count], row_cuts=lists.row_cuts[:count])


def _split(order: np.ndarray, places: np.ndarray, side: int) -> None:
    """Arrange ``order`` as a k-d tree, whose leaves are runs of ``side``."""
    if len(order) <= side:
        order.sort()
        return
    axis = places.take(order[:: -(-len(order) // _VOTERS)], 0).var(axis=0).argmax()
    middle = -(-len(order) // side) // 2 * side
    order[:] = order[np.argpartition(places[order, axis], middle)]
    _split(order[:middle], places, side)
    _split(order[middle:], places, side)
