"""The pairs that defeat the screen, which go to the exact kernel."""

from __future__ import annotations

import threading
from collections import defaultdict

import numpy as np

from cmm.engines.exact.dense import pair_seconds
from cmm.engines.exact.tiles import Multiplier, Tile, precision
from cmm.measures.comparison import Comparison
from cmm.passes.threads import run_all, runs
from cmm.select.selector import Selector

#: BLAS is at full speed on a tile of this side.
_SIDE = 1024
#: The bytes for each value of a tile's rows and columns: as read, as units, and again in float64.
_BYTES_PER_VALUE = 40
#: Rows of more samples than the first make its tiles smaller. With the second more, a pair costs
#: twice what it does in the exact engine, which holds the unit vectors.
_LONG, _LONGER = 2048, 12_000


def flood_seconds(comparison: Comparison) -> float:
    """What one pair of a flood costs."""
    return pair_seconds(comparison) * (1 + min(max(comparison.width - _LONG, 0) / _LONGER, 1))


class Floods:
    """Threads may share it. Rows on disk wait for `drain`, to be read a few times only."""

    def __init__(self, selector: Selector, memory: int, threads: int) -> None:
        self.comparison, self._multiplier = selector.comparison, Multiplier(selector)
        self._memory, self._threads, self._dtype = memory, threads, precision(self.comparison)
        share = memory // 2 // threads
        fitting = min(share // (self.comparison.width * _BYTES_PER_VALUE), (share / 24) ** 0.5)
        self._side = int(np.clip(fitting, 16, _SIDE))
        self._waiting: dict[bytes, list[np.ndarray]] = defaultdict(list)
        self._lock = threading.Lock()
        self._held = 0
        #: The pairs that have come here.
        self.count = 0

    @property
    def full(self) -> bool:
        return self._held > self._memory // 8

    def add(self, rows: np.ndarray, cols: np.ndarray | None) -> None:
        """All the pairs of some rows and columns, or without ``cols``, those among the rows."""
        rows = np.sort(rows).astype(np.int64)
        with self._lock:
            self.count += len(rows) * (len(rows) // 2 if cols is None else len(cols))
        if cols is None:
            for run in runs(len(rows), self._side):
                some = rows[run.start : run.stop]
                units = self.comparison.left.units(some, self._dtype)
                self._multiplier.multiply(Tile(some, some, units, units))
                self._multiply(rows[: run.start], some)
        elif self.comparison.in_memory:
            self._multiply(rows, np.sort(cols).astype(np.int64))
        else:
            with self._lock:
                self._waiting[np.sort(cols).astype(np.int64).tobytes()].append(rows)
                self._held += rows.nbytes + 8 * len(cols)

    def _multiply(
        self, rows: np.ndarray, cols: np.ndarray, held: tuple[np.ndarray, np.ndarray] | None = None
    ) -> None:
        """``held`` is some rows that include these, and their unit vectors."""
        left, right = self.comparison.left, self.comparison.right
        for across in runs(len(cols) if len(rows) else 0, self._side):
            j = cols[across.start : across.stop]
            b = right.units(j, self._dtype)
            for down in runs(len(rows), self._side):
                i = rows[down.start : down.stop]
                a = held[1][np.searchsorted(held[0], i)] if held else left.units(i, self._dtype)
                self._multiplier.multiply(Tile(i, j, a, b))

    def drain(self) -> None:
        """Hold as many of the waiting rows as fit, and let their columns go past."""
        if not self._waiting:
            return
        groups = [
            (np.sort(np.concatenate(pieces)), np.frombuffer(cols, np.int64))
            for cols, pieces in self._waiting.items()
        ]
        self._waiting, self._held = defaultdict(list), 0
        distinct = np.unique(np.concatenate([rows for rows, _ in groups]))
        height = self._memory // 2 // (self.comparison.width * self._dtype.itemsize)
        for run in runs(len(distinct), max(height, self._side)):
            self._multiply_band(distinct[run.start : run.stop], groups)

    def _multiply_band(self, band: np.ndarray, groups: list[tuple[np.ndarray, np.ndarray]]) -> None:
        units = np.empty((len(band), self.comparison.width), self._dtype)

        def read(run: range) -> None:
            self.comparison.left.units(band[run.start : run.stop], out=units[run.start : run.stop])

        def multiply(group: tuple[np.ndarray, np.ndarray]) -> None:
            rows, cols = group
            self._multiply(rows[(rows >= band[0]) & (rows <= band[-1])], cols, (band, units))

        run_all(read, runs(len(band), self._side), self._threads)
        run_all(multiply, groups, self._threads)
