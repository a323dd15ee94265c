"""Ordered runs of entries in a temporary file, for an answer that is larger than memory."""

from __future__ import annotations

import heapq
from bisect import bisect_left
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
        """All the entries in order, with about ``capacity`` of them in memory at a time.

        A run's next piece is read when its first entry is the earliest that is still unread, so
        runs that hardly overlap cost no more than one.
        """
        step = max(capacity // (2 * len(self._spans)), _LEAST_READ)
        queue = [(self._key(self._read(span[:1])[0]), span) for span in self._spans if span]
        heapq.heapify(queue)
        held = np.empty(0, RECORD)
        while queue:
            pieces, count = [held], 0
            while queue and count < max(capacity // 2, len(held)):
                span = heapq.heappop(queue)[1]
                piece = self._read(span[: step + 1])
                if len(piece) > step:
                    heapq.heappush(queue, (self._key(piece[step]), span[step:]))
                pieces.append(piece[:step])
                count += len(pieces[-1])
            held = ordered(joined(pieces), self._by_row)
            ready = bisect_left(held, queue[0][0], key=self._key) if queue else len(held)
            yield held[:ready]
            held = held[ready:]

    def _read(self, span: range) -> np.ndarray:
        size = RECORD.itemsize
        return self._file.read(span.start * size, len(span) * size).view(RECORD)

    def _key(self, entry: np.void) -> tuple[int, float, int, int]:
        """What `ordered` goes by. No two entries have the same."""
        value, _, row, col, _ = entry.item()
        return row * self._by_row, -abs(value), row, col
