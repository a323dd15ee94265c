"""Pairs through a cascade: blocks of them through its first stage, and lists through its last."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cmm.engines.screen.cascade import Cascade
from cmm.engines.screen.folding import aligned
from cmm.engines.screen.part import cosine_cuts
from cmm.kernels.bytewise import HEADER, STRIP
from cmm.kernels.screen import COLUMNS, WORDS, recheck, sweep
from cmm.select.selector import Selector

#: The bytes of the columns in a block, which stay in the second level of cache.
_PANELS = 2**18
#: The survivors of the first stage that are listed at a time.
SURVIVORS = 2**15
#: A ``lead`` with which every pair of a block counts.
EVERY = 2**40


class Lists(NamedTuple):
    """Variables of each side, and the cosines that their signatures must reach."""

    rows: np.ndarray
    row_cuts: np.ndarray
    cols: np.ndarray
    #: Empty unless a pair also counts for its column's list.
    col_cuts: np.ndarray


class Sieve:
    """Threads may share it: each has its own buffers."""

    def __init__(self, cascade: Cascade, selector: Selector) -> None:
        self.cascade, self.selector = cascade, selector
        self._lines = cascade.stages[0].size // 2 + HEADER
        #: The most columns in a block.
        self.columns = int(np.clip(_PANELS // (2 * self._lines) // 64 * 64, 64, COLUMNS))
        self._local = threading.local()

    def cuts(self, floors: np.ndarray | float, weights: np.ndarray | float) -> np.ndarray:
        """What signatures must reach for those floors, given the products of the weights."""
        cosines = cosine_cuts(self.selector.comparison, floors, weights)
        return np.asarray(self.cascade.folding.cuts(cosines), np.float32)

    def _floors(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        part, selector = self.cascade.part, self.selector
        of_cols = selector.floors(cols + part.cols.start) if selector.both_ways else None
        return selector.floors(rows + part.rows.start), of_cols

    def lists(self, rows: np.ndarray, cols: np.ndarray) -> Lists:
        """With the cuts that hold for all the pairs of those rows and columns."""
        down, across = self.cascade.left.weights.take(rows), self.cascade.right.weights.take(cols)
        row_floors, col_floors = self._floors(rows, cols)
        row_cuts = self.cuts(row_floors, down * across.max())
        if col_floors is None:
            return Lists(rows, row_cuts, cols, row_cuts[:0])
        return Lists(rows, row_cuts, cols, self.cuts(col_floors, across * down.max()))

    def _buffers(self) -> tuple[np.ndarray, ...]:
        if not hasattr(self._local, "buffers"):
            words = aligned(STRIP * WORDS, np.uint64)
            self._local.buffers = (
                aligned(STRIP * self._lines, np.uint32),
                aligned(self.columns * self._lines, np.uint16),
                words.view(np.uint32),
                words,
                np.empty(len(words) + 1, np.uint16),
                np.empty((2, SURVIVORS), np.int32),
            )
        return self._local.buffers

    def first(
        self, lists: Lists, blocks: np.ndarray, lead: int, flood: int, flooded: np.ndarray
    ) -> Iterator[np.ndarray]:
        """The survivors' places in the lists, in batches that last until the next. See `sweep`."""
        cascade, (*buffers, found) = self.cascade, self._buffers()
        lowest = min(lists.row_cuts.min(), lists.col_cuts.min(initial=2))
        reach = math.sqrt(2 * max(cascade.stages[0].squares - float(lowest), 0))
        (a, a_terms), (b, b_terms) = cascade.left.signatures[0], cascade.right.signatures[0]
        sides = (a.view(np.uint16), a_terms, *lists[:2], b.view(np.uint16), b_terms, *lists[2:])
        settings = lead, self.selector.which.sign, reach, flood
        while len(blocks):
            done, count = sweep(*sides, blocks, *settings, *buffers, flooded, found)
            blocks = blocks[done:]
            if count:
                yield found[:, :count]

    def second(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Which of some pairs may reach their own floors, by the last stage."""
        cascade, (floors, others) = self.cascade, self._floors(rows, cols)
        floors = floors if others is None else np.minimum(floors, others)
        cuts = self.cuts(floors, cascade.left.weights.take(rows) * cascade.right.weights.take(cols))
        signatures = *cascade.left.signatures[-1], *cascade.right.signatures[-1]
        kept, squares = np.empty(len(rows), bool), cascade.stages[-1].squares
        recheck(*signatures, rows, cols, cuts, self.selector.which.sign, squares, kept)
        return np.flatnonzero(kept)

    def offer(self, rows: np.ndarray, cols: np.ndarray) -> None:
        part = self.cascade.part
        for first in range(0, len(rows), SURVIVORS):
            some = slice(first, first + SURVIVORS)
            self.selector.offer(rows[some] + part.rows.start, cols[some] + part.cols.start)
