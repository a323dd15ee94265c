"""What an engine feeds: it takes candidate pairs, and says what score is still worth offering."""

from __future__ import annotations

import threading
from typing import NamedTuple

import numpy as np

from cmm.measures.comparison import Comparison, Values
from cmm.passes.threads import run_all, runs
from cmm.select.order import records
from cmm.select.selection import Selection
from cmm.select.which import Which

#: A waiting candidate, with the room to filter it and to compute its value.
_BYTES_PER_CANDIDATE = 128
_LEAST_WAITING = 2**10
#: The candidates in one task of `Selector.finish`, where rows are in memory.
_TASK = 2**13


class _Waiting(NamedTuple):
    rows: np.ndarray
    cols: np.ndarray
    #: An upper bound on each score. Infinity marks a pair that the heaps have not been told of.
    high: np.ndarray


class Selector:
    """Threads may share it. Pairs are named by their positions in the comparison.

    An engine must offer every pair whose score is at or above its floor, and no pair twice. In a
    symmetric comparison it offers a pair one way round only, either way. Floors only ever rise, so
    one that was read earlier is safe to use. Values are computed here, never by the engine.
    """

    def __init__(self, comparison: Comparison, which: Which, selection: Selection) -> None:
        self.comparison, self.which, self._selection = comparison, which, selection
        self._capacity = max(selection.memory // 2 // _BYTES_PER_CANDIDATE, _LEAST_WAITING)
        self._waiting: list[_Waiting] = []
        self._count = 0
        self._lock = threading.Lock()
        k, per_row = self.which.k, self.which.per_row
        owners, depth = (len(comparison.left), per_row) if per_row else (1, k or 0)
        most = len(comparison.right) if per_row else min(comparison.count, self._capacity * 8)
        # A heap that can never fill, or that would not fit, is left out.
        self._heaps = np.zeros((owners, depth)) if 0 < depth <= most else None
        self._floors = np.full(owners, selection.floor)
        #: The pairs whose exact value has been computed.
        self.verified = 0
        #: Whether a pair counts for the list of its column as well as that of its row.
        self.both_ways = bool(per_row) and comparison.symmetric

    @property
    def floor(self) -> float:
        """The lowest floor of any pair."""
        return float(self._floors.min(initial=np.inf))

    def floors(self, rows: range | np.ndarray) -> np.ndarray:
        """The floor of each row's pairs, as a new array.

        With ``per_row`` in a symmetric comparison, a pair's is the lower of its two variables'.
        """
        if not self.which.per_row:
            return np.full(len(rows), self._floors[0])
        at = slice(rows.start, rows.stop) if isinstance(rows, range) else rows
        return self._floors[at].copy()

    def take_one_way(self) -> None:
        """From now on, each row of a symmetric comparison is offered the pairs for its own list."""
        self.both_ways = False

    def offer(
        self,
        rows: np.ndarray,
        cols: np.ndarray,
        low: np.ndarray | None = None,
        high: np.ndarray | None = None,
    ) -> None:
        """Take candidates, some thousands at a time. The arrays may be reused afterwards.

        ``low`` and ``high`` are bounds on their scores that cannot fail. With them the floors rise
        at once, and most candidates for ``k`` or ``per_row`` are dropped without being computed.
        """
        rows, cols = rows.astype(np.int64), cols.astype(np.int64)
        if low is None or high is None:
            batch, patient = _Waiting(rows, cols, np.full(len(rows), np.inf)), False
        else:
            self._raise(rows, cols, low)
            batch = self._alive(_Waiting(rows, cols, np.minimum(high, np.finfo(float).max)))
            patient = self._heaps is not None
        if not patient and self.comparison.in_memory:
            self._verify(batch)
            return
        with self._lock:
            self._waiting.append(batch)
            self._count += len(batch.rows)
            if self._count <= self._capacity:
                return
            batch = self._drain()
            if len(batch.rows) <= self._capacity // 2:
                self._waiting, self._count = [batch], len(batch.rows)
                return
        self._verify(batch)

    def finish(self, threads: int) -> None:
        """Once the engine has offered all."""
        for run in runs(len(self.comparison.left), _TASK) if self.comparison.mirrored else ():
            each = np.arange(run.start, run.stop)
            diagonal = self.comparison.values(each, each)
            self._pass_on(each, each, self.which.score(diagonal.values), diagonal)
        self.settle(threads, "verifying")

    def settle(self, threads: int, stage: str = "") -> None:
        """Compute the candidates that wait, which raises the floors. No thread may be offering."""
        batch = self._drain()
        count = len(batch.rows)
        step = _TASK if self.comparison.in_memory else -(-count // threads)

        def verify(run: range) -> None:
            self._verify(_Waiting(*(array[run.start : run.stop] for array in batch)))

        run_all(verify, runs(count, step), threads, stage * (count > _TASK))

    def _drain(self) -> _Waiting:
        nothing = _Waiting(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        pieces = [nothing, *map(self._alive, self._waiting)]
        self._waiting, self._count = [], 0
        return _Waiting(*map(np.concatenate, zip(*pieces, strict=True)))

    def _alive(self, batch: _Waiting) -> _Waiting:
        floors = self.floors(batch.rows)
        if self.both_ways:
            floors = np.minimum(floors, self.floors(batch.cols))
        kept = np.flatnonzero(batch.high >= floors)
        return _Waiting(*(array[kept] for array in batch))

    def _raise(self, rows: np.ndarray, cols: np.ndarray, scores: np.ndarray) -> None:
        if self._heaps is None:
            return
        from cmm.kernels.floors import raise_floors

        scores = np.ascontiguousarray(scores, np.float64)
        owners = rows if self.which.per_row else np.zeros_like(rows)
        with self._lock:
            raise_floors(owners, scores, self._heaps, self._floors)
            if self.both_ways:
                raise_floors(cols, scores, self._heaps, self._floors)

    def _verify(self, batch: _Waiting) -> None:
        rows, cols, high = batch
        if not len(rows):
            return
        if self.comparison.symmetric and (self.both_ways or not self.which.per_row):
            rows, cols = np.minimum(rows, cols), np.maximum(rows, cols)
        found = self.comparison.values(rows, cols)
        scores = self.which.score(found.values)
        self._raise(rows, cols, np.where(high == np.inf, scores, 0))
        self._pass_on(rows, cols, scores, found)
        if self.both_ways or self.comparison.mirrored:
            self._pass_on(cols, rows, scores, found)
        with self._lock:
            self.verified += len(rows)
            if not self.which.per_row:
                self._floors[0] = max(self._floors[0], self._selection.floor)

    def _pass_on(
        self, rows: np.ndarray, cols: np.ndarray, scores: np.ndarray, found: Values
    ) -> None:
        kept = np.flatnonzero(scores >= self.floors(rows))
        i, j = self.comparison.left.ids[rows[kept]], self.comparison.right.ids[cols[kept]]
        if self.comparison.one_set and not self.which.per_row:
            i, j = np.minimum(i, j), np.maximum(i, j)
        self._selection.add(records(i, j, *(array[kept] for array in found)))
