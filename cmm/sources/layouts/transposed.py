"""Changing CSR into CSC, or back, in memory. It is several times as fast as a general sort."""

from __future__ import annotations

import threading
from collections.abc import Iterable

import numpy as np

from cmm.base.panel import frozen
from cmm.sources.layouts.lines import Piece
from cmm.sources.layouts.vectors import Vector

#: Under this many entries, loading the kernels takes longer than they save.
FEWEST_ENTRIES = 2**19
#: An entry in its bin and in the result; then a k's pointer.
BYTES_PER_ENTRY, _BYTES_PER_K = 27, 8
_BIN_BITS, LOW_BITS = 7, 16


def worth_transposing(entries: int, ks: int, memory: int) -> bool:
    """Whether the entries fit, and are many enough to pay for the kernels and the pointers."""
    fits = entries * BYTES_PER_ENTRY + ks * _BYTES_PER_K <= memory
    return fits and entries >= FEWEST_ENTRIES and ks <= 4 * entries


class Transposed:
    """The entries of some pieces whose index is in ``span``, compressed along that index.

    They are put in bins at once. A bin is ordered when it is first read, so that the strips'
    consumers can start early.
    """

    def __init__(self, pieces: Iterable[Piece], entries: int, span: range, dtype: np.dtype) -> None:
        from cmm.kernels.transpose import partition

        self._span = span
        self._shift = min(max(len(span).bit_length() - _BIN_BITS, 0), LOW_BITS)
        bins = (len(span) >> self._shift) + 1
        self._binned = [np.empty(entries, kind) for kind in (np.int32, np.uint16, dtype)]
        bounds, total = [], 0
        for lines, block in pieces:
            bounds.append(np.zeros(bins + 2, np.int64))
            bounds[-1][0] = total
            held = map(frozen, (lines, block.indptr, block.indices, block.values))
            partition(*held, span.start, len(span), self._shift, bounds[-1], *self._binned)
            total = bounds[-1][-1]
        self._bounds = np.array(bounds, np.int64).reshape(-1, bins + 2).T.copy()
        self._indptr = np.zeros(len(span) + 1, np.int64)
        self._result = np.empty(total, np.int32), np.empty(total, dtype)
        self._done = 0
        self._lock = threading.Lock()

    def vectors(self) -> tuple[Vector, Vector, Vector]:
        """The pointers, which may be read within the span alone, the indices and the values."""
        pointers = Vector("indptr", self._span.stop + 1, self._indptr.dtype, lambda: self._pointers)
        return pointers, Vector.of("indices", self._result[0]), Vector.of("data", self._result[1])

    def _pointers(self, start: int, stop: int) -> np.ndarray:
        from cmm.kernels.transpose import gather

        start, stop = start - self._span.start, stop - self._span.start
        with self._lock:
            while (first := self._done << self._shift) < stop - 1:
                indptr = self._indptr[first : first + (1 << self._shift) + 1]
                starts, stops = self._bounds[self._done : self._done + 2]
                gather(starts, stops, *self._binned, indptr, *self._result)
                self._done += 1
            if first >= len(self._span):
                self._binned.clear()
        return self._indptr[start:stop]
