"""The one place that selects: it takes entries with their values, and gives the answer in order."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cmm.select.order import RECORD, joined, ordered, ranks_in_row
from cmm.select.which import Which

if TYPE_CHECKING:
    from cmm.select.runs import Runs

#: Sorting takes about three times the entries' own size again.
_BYTES_PER_ENTRY = 4 * RECORD.itemsize
_LEAST_CAPACITY = 2**10
#: Fewer new entries than this are not worth a sort that only drops some.
_LEAST_SORT = 2**12


class Selection:
    """Threads may share it. What does not fit in ``memory`` goes to a temporary file."""

    def __init__(
        self, which: Which, memory: int, emit: Callable[[np.ndarray], None] | None = None
    ) -> None:
        """``emit`` takes each entry as it is found, unless the choice depends on later ones."""
        self.which, self.memory = which, memory
        #: No entry of a lower score is in the answer.
        self.floor = which.delta
        #: The entries above the floor that have come so far.
        self.seen = 0
        self._capacity = max(memory // _BYTES_PER_ENTRY, _LEAST_CAPACITY)
        self._ranked = bool(which.k or which.per_row)
        self._emit = None if self._ranked else emit
        self._pieces: list[np.ndarray] = []
        self._held = self._settled = 0
        self._runs: Runs | None = None
        self._lock = threading.Lock()

    @property
    def spilled(self) -> bool:
        return self._runs is not None

    def add(self, entries: np.ndarray) -> None:
        """Take records, each pair at most once. Rows and columns are the inputs' own indices."""
        scores = self.which.score(entries["value"])
        entries = entries.compress((scores > self.which.delta) & (scores >= self.floor))
        if not len(entries):
            return
        with self._lock:
            self.seen += len(entries)
            if self._emit:
                self._emit(entries)
                return
            self._pieces.append(entries)
            self._held += len(entries)
            worth_cutting = self._held > max(
                2 * self._settled, 2 * (self.which.k or 0), _LEAST_SORT
            )
            # A row's floor is the selector's to raise, so its entries can wait.
            if self._held > self._capacity or (self.which.k and worth_cutting):
                self._settle()

    def batches(self) -> Iterator[np.ndarray]:
        """The answer, once all entries have come. It may be drawn more than once."""
        self._settle()
        batches = self._cut(self._merged())
        return self._best_of_rows(batches) if self.which.per_row and self.which.k else batches

    def _settle(self) -> None:
        """Sort what is held, drop what cannot be in the answer, and spill a large rest."""
        entries = ordered(joined(self._pieces), bool(self.which.per_row))
        (entries,) = self._cut(iter([entries]))
        if len(entries) == self.which.k and not self.which.per_row:
            self.floor = max(self.floor, abs(float(entries["value"][-1])))
        if len(entries) > self._capacity // 2 and (self._runs or self._held > self._capacity):
            self._spill(entries)
            entries = entries[:0].copy()
        self._pieces, self._held, self._settled = [entries], len(entries), len(entries)

    def _spill(self, entries: np.ndarray) -> None:
        from cmm.select.runs import Runs

        self._runs = self._runs or Runs(bool(self.which.per_row))
        self._runs.add(entries)

    def _merged(self) -> Iterator[np.ndarray]:
        if not self._runs:
            return iter(self._pieces)
        self._spill(self._pieces.pop())
        self._held = 0
        return self._runs.merged(self._capacity // 2)

    def _cut(self, batches: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        """Of entries in order, the first of each row, or else the first k."""
        k, per_row = self.which.k, self.which.per_row
        last_row, taken = -1, 0
        for batch in batches:
            if per_row and len(batch):
                ranks = ranks_in_row(batch["row"]) + taken * (batch["row"] == last_row)
                last_row, taken = int(batch["row"][-1]), int(ranks[-1]) + 1
                yield batch.compress(ranks < per_row)
            elif k and not per_row:
                yield batch[: k - taken]
                if (taken := taken + len(batch)) >= k:
                    return
            else:
                yield batch

    def _best_of_rows(self, batches: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        """The k largest of the rows' lists, by row again."""
        for which in (replace(self.which, per_row=None), replace(self.which, k=None)):
            selection = Selection(which, self.memory // 2)
            for batch in batches:
                selection.add(batch)
            batches = selection.batches()
        return batches
