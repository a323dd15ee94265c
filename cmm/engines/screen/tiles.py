"""A task's tiles through the cascade, and the rows that flood it to the exact kernel."""

from __future__ import annotations

import math

import numpy as np

from cmm.base import rates
from cmm.engines.screen.floods import Floods, flood_seconds
from cmm.engines.screen.grid import Grid, Task
from cmm.engines.screen.plan import survivor_seconds, verify_seconds
from cmm.engines.screen.sieve import EVERY, Lists, Sieve
from cmm.kernels.bytewise import PANEL

#: So few survivors in a row are never a flood.
_TRICKLE = 8
#: If this share of a diagonal tile's rows flood, so would the rest, which have fewer pairs.
_MOST = 1 / 3


class Tiles:
    """Threads may share it."""

    def __init__(self, sieve: Sieve, grid: Grid, floods: Floods) -> None:
        self.sieve, self.grid, self.floods = sieve, grid, floods
        cascade, comparison = sieve.cascade, sieve.selector.comparison
        self._exact, self._verify = flood_seconds(comparison), verify_seconds(comparison)
        self._units = comparison.width * rates.UNIT
        #: The share of a row's pairs beyond which rechecking them costs more than the exact kernel.
        self._flood = min(self._exact / survivor_seconds(cascade.stages[-1].size), 0.5)

    def search(self, task: Task) -> int:
        """It returns the number of tiles."""
        grid, sieve = self.grid, self.sieve
        numbers = task.rows
        if grid.by_weight and not sieve.selector.which.per_row:
            weights = grid.rows.heaviest[numbers] * grid.cols.heaviest[task.col]
            numbers = numbers[sieve.cuts(sieve.selector.floor, weights) <= 1]
        if not len(numbers):
            return len(task.rows)
        rows, cols = grid.rows.members(numbers), grid.cols.members([task.col])
        lists, diagonal = sieve.lists(rows, cols), grid.triangle and numbers[0] == task.col
        if not diagonal:
            lists = grid.near(lists, task.col, sieve.selector.which.sign)
        if len(lists.rows):
            self._search(lists, diagonal)
        return len(task.rows)

    def _search(self, lists: Lists, diagonal: bool) -> None:
        sieve, rows, cols = self.sieve, lists.rows, lists.cols
        step = math.ceil(len(cols) / math.ceil(len(cols) / sieve.columns) / PANEL) * PANEL
        lefts = range(0, len(cols), step)
        blocks = np.array([(0, len(rows), at, min(at + step, len(cols))) for at in lefts])
        flood = int(self._flood * min(len(cols), step)) + _TRICKLE
        flooded, found = np.zeros(len(rows), bool), [np.empty((2, 0), np.int64)]
        # A row's survivors may cost as much to verify as it would in the exact kernel.
        allowed = (len(cols) * self._exact + self._units) / self._verify + _TRICKLE
        counts, spare = np.zeros(len(rows), np.int64), len(cols) * self._units / self._verify
        for places in sieve.survivors(lists, blocks, 0 if diagonal else EVERY, flood, flooded):
            if places.shape[1] > allowed or len(found) > 1:
                counts += np.bincount(places[0], minlength=len(rows))
                if np.maximum(counts - allowed, 0).sum() > spare:
                    flooded |= counts > allowed
                    places = places.compress(~flooded[places[0]], 1)
            found.append(places.copy())
        i, j = np.concatenate(found, axis=1)
        if diagonal and flooded.mean() > _MOST:
            flooded[:] = True
        if flooded.any():
            kept = ~(flooded[i] | flooded[j] if diagonal else flooded[i])
            i, j = i[kept], j[kept]
            self._give_up(rows[flooded], cols[~flooded] if diagonal else cols, diagonal)
        sieve.offer(rows.take(i), cols.take(j))

    def _give_up(self, rows: np.ndarray, cols: np.ndarray, among: bool) -> None:
        part = self.sieve.cascade.part
        if among:
            self.floods.add(rows + part.rows.start, None)
        if len(cols):
            self.floods.add(rows + part.rows.start, cols + part.cols.start)
