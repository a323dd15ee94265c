"""Ordered runs of entries in a temporary file, for an answer that is larger than memory."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmm.select.order import RECORD, joined, ordered
from cmm.sources.scratch import Scratch

#: Reading fewer entries of a run at a time would cost more than holding them.
_LEAST_READ = 64


class Runs:
    def __init__(self, by_row: bool) -> None:
        self._by_row, self._file = by_row, Scratch("the answer")
        self._spans: list[range] = []

    def add(self, run: np.ndarray) -> None:
        start = self._file.append(run.view(np.uint8)) // RECORD.itemsize
        self._spans.append(range(start, start + len(run)))

    def merged(self, capacity: int) -> Iterator[np.ndarray]:
        """All the entries in order, with about ``capacity`` of them in memory at a time."""
        step = max(capacity // len(self._spans), _LEAST_READ)
        unread = list(self._spans)
        heads = [np.empty(0, RECORD) for _ in unread]
        while True:
            for number, span in enumerate(unread):
                if span and len(heads[number]) < step / 2:
                    heads[number] = joined([heads[number], self._read(span[:step])])
                    unread[number] = span[step:]
            if not any(unread):
                yield ordered(joined(heads), self._by_row)
                return
            # Nothing that is unread comes before the earliest of the last entries read.
            lasts = joined([head[-1:] for head, span in zip(heads, unread, strict=True) if span])
            last = ordered(lasts, self._by_row)[0]
            counts = [int(self._up_to(head, last).sum()) for head in heads]
            ready = joined([head[:count] for head, count in zip(heads, counts, strict=True)])
            heads = [head[count:] for head, count in zip(heads, counts, strict=True)]
            yield ordered(ready, self._by_row)

    def _read(self, span: range) -> np.ndarray:
        size = RECORD.itemsize
        return self._file.read(span.start * size, len(span) * size).view(RECORD)

    def _up_to(self, entries: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Which entries are ``last`` or come before it."""
        keys = [(-np.abs(x["value"]), x["row"], x["col"]) for x in (entries, last)]
        before = np.ones(len(entries), bool)
        for key in (2, 0, 1) if self._by_row else (2, 1, 0):  # the least weighty first
            mine, limit = keys[0][key], keys[1][key]
            before = (mine < limit) | ((mine == limit) & before)
        return before
