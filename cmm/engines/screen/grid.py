"""The order of the variables, and the tiles that it cuts the pairs into.

Variables that are alike are put together. Their pairs then fall in a few tiles, which come first to
raise the floors, and go to the exact kernel as a whole if they are too many to screen. Where the
weights differ, the order is by weight instead. Either way some tiles can have no pair to try.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmm.engines.screen.boxes import arrange, boxes
from cmm.engines.screen.cascade import Cascade, Side
from cmm.engines.screen.sieve import Lists
from cmm.engines.screen.twins import surplus
from cmm.kernels.screen import keep_near
from cmm.select.which import Which

#: Weights within this factor of each other are not worth ordering by.
_EVEN = 1.1
#: What float32 may do to a distance between places, for each value of a row.
_ROUNDOFF = 2.0**-21


class Segments(NamedTuple):
    """One side's variables in order, without those that are in no pair, in runs."""

    order: np.ndarray
    edges: np.ndarray
    #: For each run: the greatest weight, and the box that holds its places.
    heaviest: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def members(self, numbers: np.ndarray | list[int]) -> np.ndarray:
        return np.concatenate([self.order[self.edges[at] : self.edges[at + 1]] for at in numbers])


class Task(NamedTuple):
    """Some segments of rows, by number, against one of columns."""

    rows: np.ndarray
    col: int


class Grid:
    def __init__(self, cascade: Cascade, which: Which, side: int) -> None:
        self.side, self.triangle = side, cascade.part.triangle
        self._places, self._blur = cascade.left.places, (cascade.folding.width + 8) * _ROUNDOFF
        weights = [each.weights[each.weights > 0] for each in cascade.sides]
        self.by_weight = any(len(each) and each.max() > _EVEN * each.min() for each in weights)
        # Rows on disk are left in their order, to be read in long runs.
        self._by_place = not self.by_weight and cascade.part.comparison.in_memory
        sides = [self._segments(cascade, each, which) for each in cascade.sides]
        (self.rows, _), (self.cols, across) = sides[0], sides[-1]
        down = len(self.rows.heaviest)
        #: The segments of columns. In a triangle, the last of the rows' may not be among them.
        self.across = across
        self.tiles = down * self.across - self.triangle * self.across * (self.across - 1) // 2
        #: For each segment of rows, the one of columns where its best pairs are likeliest.
        self.nearest = np.zeros(down, np.intp)
        if self.triangle and not self.by_weight:
            self.nearest[: self.across] = np.arange(self.across)
        elif self._by_place and self.across:
            rows, cols = ((each.low + each.high) / 2 for each in (self.rows, self.cols))
            self.nearest[:] = [np.square(cols - centre).sum(axis=1).argmin() for centre in rows]

    def _segments(self, cascade: Cascade, side: Side, which: Which) -> tuple[Segments, int]:
        """Surplus twins are in nobody's list. If they have lists themselves, they come last.

        It also gives the number of segments before them.
        """
        wanted, k = side.weights > 0, which.per_row or which.k
        spare = surplus(side, k) if k else np.zeros_like(wanted)
        order = self._ordered(side, np.flatnonzero(wanted & ~spare))
        starts = leading = np.arange(0, len(order), self.side)
        if which.per_row and (side is cascade.left or cascade.part.comparison.symmetric):
            first, order = len(order), np.append(order, np.flatnonzero(spare))
            starts = np.append(leading, np.arange(first, len(order), self.side))
        places = side.places.take(order, 0)
        heaviest = np.maximum.reduceat(side.weights[order], starts)
        segments = Segments(order, np.append(starts, len(order)), heaviest, *boxes(places, starts))
        return segments, len(leading if self.triangle else starts)

    def _ordered(self, side: Side, members: np.ndarray) -> np.ndarray:
        if self.by_weight:
            return members[np.argsort(-side.weights[members], kind="stable")]
        if self._by_place:
            arrange(members, side.places, self.side)
        return members

    @cached_property
    def _numbers(self) -> list[np.ndarray]:
        """The segment of each row, and of each column."""
        found = []
        for order, edges, *_ in (self.rows, self.cols):
            found.append(np.zeros(order.max(initial=0) + 1, np.int32))
            found[-1][order] = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        return found

    def searched(self, rows: np.ndarray, cols: np.ndarray, finished: int) -> np.ndarray:
        """Which pairs are in the near tiles, or in the first so many segments of columns."""
        down, across = self._numbers[0][rows], self._numbers[1][cols]
        if self.triangle:
            down, across = np.maximum(down, across), np.minimum(down, across)
        return (across < finished) | (self.nearest[down] == across)

    def near_tasks(self, longest: int) -> Iterator[Task]:
        for col in np.unique(self.nearest).tolist() if self.across else ():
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
