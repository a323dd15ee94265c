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
from cmm.kernels.bytewise import HEADER, ROW, STRIP
from cmm.kernels.screen import COLUMNS, MASKS, recheck, sweep
from cmm.select.selector import Selector

#: The bytes of the columns in a block, which stay in the second level of cache.
_PANELS = 2**18
#: The survivors of the first stage that are listed at a time.
SURVIVORS = 2**15
#: Fewer candidates than this are not worth a call of the selector.
_OFFER = 2**9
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
        self.uneven = not selector.comparison.measure.normalised
        self._local, self._lock = threading.local(), threading.Lock()
        self._waiting: list[tuple[np.ndarray, np.ndarray]] = []
        self._held = 0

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
        if not self.uneven and not self.selector.which.per_row:
            cuts = np.full(len(rows), self.cuts(self.selector.floor, 1.0))
            return Lists(rows, cuts, cols, cuts[:0])
        down, across = self.cascade.left.weights.take(rows), self.cascade.right.weights.take(cols)
        row_floors, col_floors = self._floors(rows, cols)
        row_cuts = self.cuts(row_floors, down * across.max())
        if col_floors is None:
            return Lists(rows, row_cuts, cols, row_cuts[:0])
        return Lists(rows, row_cuts, cols, self.cuts(col_floors, across * down.max()))

    def _buffers(self) -> tuple[np.ndarray, ...]:
        if not hasattr(self._local, "buffers"):
            self._local.buffers = (
                aligned(STRIP * ROW, np.uint32),
                aligned(self.columns * self._lines, np.uint16),
                aligned(MASKS, np.uint32),
                np.empty((2, MASKS + 1), np.uint16),
                np.empty((2, SURVIVORS), np.int64),
            )
        return self._local.buffers

    def survivors(
        self, lists: Lists, blocks: np.ndarray, lead: int, flood: int, flooded: np.ndarray
    ) -> Iterator[np.ndarray]:
        """The places in the lists of pairs that pass all stages. A batch lasts until the next.

        The arguments are those of `sweep`.
        """
        cascade, (*buffers, found) = self.cascade, self._buffers()
        lowest = min(lists.row_cuts.min(), lists.col_cuts.min(initial=2))
        reach = math.sqrt(2 * max(cascade.stages[0].squares - float(lowest), 0))
        (a, a_terms), (b, b_terms) = cascade.left.signatures[0], cascade.right.signatures[0]
        sides = (a.view(np.uint16), a_terms, *lists[:2], b.view(np.uint16), b_terms, *lists[2:])
        settings = lead, self.selector.which.sign, reach, flood
        while len(blocks):
            done, count = sweep(*sides, blocks, *settings, *buffers, flooded, found)
            blocks = blocks[done:]
            if count and len(cascade.stages) > 1:
                count = self._recheck(lists, found, count)
            if count:
                yield (
                    self._by_own_weights(lists, found[:, :count])
                    if self.uneven
                    else found[:, :count]
                )

    def _recheck(self, lists: Lists, found: np.ndarray, count: int) -> int:
        cascade, sign = self.cascade, self.selector.which.sign
        sides = *cascade.left.signatures[-1], *lists[:2], *cascade.right.signatures[-1], *lists[2:]
        return recheck(*sides, sign, cascade.stages[-1].squares, found, count)

    def _by_own_weights(self, lists: Lists, places: np.ndarray) -> np.ndarray:
        """The cuts of the lists are those of the heaviest partners. Each pair now has its own."""
        rows, cols = lists.rows.take(places[0]), lists.cols.take(places[1])
        floors, others = self._floors(rows, cols)
        weights = self.cascade.left.weights.take(rows) * self.cascade.right.weights.take(cols)
        cuts = self.cuts(floors if others is None else np.minimum(floors, others), weights)
        found = np.tile(np.arange(len(rows)), (2, 1))
        count = self._recheck(Lists(rows, cuts, cols, cuts[:0]), found, len(rows))
        return places.take(found[0, :count], 1)

    def offer(self, rows: np.ndarray, cols: np.ndarray) -> None:
        """They may wait for others, until `flush`."""
        with self._lock:
            self._waiting.append((rows, cols))
            self._held += len(rows)
        if self._held > _OFFER:
            self.flush()

    def flush(self) -> None:
        with self._lock:
            waiting, self._waiting, self._held = self._waiting, [], 0
        if waiting:
            part, (rows, cols) = self.cascade.part, map(np.concatenate, zip(*waiting, strict=True))
            for first in range(0, len(rows), SURVIVORS):
                some = slice(first, first + SURVIVORS)
                self.selector.offer(rows[some] + part.rows.start, cols[some] + part.cols.start)
