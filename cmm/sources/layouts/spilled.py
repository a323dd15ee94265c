"""Changing CSR into CSC, or back, through a temporary file, for a matrix larger than memory.

Batches of entries are put in bins of ks and written. Each bin is then read back and ordered alone.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from cmm.base.panel import Sparse, frozen
from cmm.base.progress import report
from cmm.sources.layouts.lines import Piece
from cmm.sources.layouts.transposed import BYTES_PER_ENTRY, FEWEST_ENTRIES, LOW_BITS
from cmm.sources.scratch import Scratch

#: A larger batch or bin leaves the last cache, and gains nothing.
_AMPLE = 2**21
#: An even share of the entries is so many times less than a bin may hold, since some are fuller.
_SPARE = 8
#: A batch must have about so many entries for each bin, or a sort would cost less than the reads.
_SHORTEST_RUN = 2**8


class Spilled:
    """The entries of some pieces whose index is in ``span``, to be read along that index."""

    def __init__(self, name: str, entries: int, span: range, dtype: np.dtype, memory: int) -> None:
        self._name, self._entries, self._span = name, entries, span
        self._kinds = np.dtype(np.int32), np.dtype(np.uint16), dtype
        #: The entries that a batch or a bin may have. The last one may still be in use.
        self._room = max(memory // (2 * BYTES_PER_ENTRY), 1)
        even = min(self._room // _SPARE, _AMPLE // 2)
        self._shift = min(max((len(span) * even // max(entries, 1)).bit_length() - 1, 0), LOW_BITS)
        self._bins = (len(span) >> self._shift) + 1
        self._batch = min(self._room // 2, _AMPLE)
        #: Where each batch's run of each bin starts, in entries.
        self._bounds = np.empty((0, self._bins + 1), np.int64)
        self._files: list[Scratch] = []

    @property
    def pays(self) -> bool:
        """Whether it should beat a general sort."""
        many = self._entries >= FEWEST_ENTRIES and len(self._span) <= 4 * self._entries
        return many and self._batch >= _SHORTEST_RUN * self._bins

    def fill(self, pieces: Iterable[Piece]) -> bool:
        """Write all the entries, and say whether every bin fits in memory."""
        from cmm.kernels.transpose import partition

        self._files = [Scratch(f"regrouping {self._name}") for _ in self._kinds]
        span, stage, each, written, read = self._span, f"regrouping {self._name}", [], 0, 0
        for batch in _batches(pieces, self._batch):
            bounds, size = np.zeros(self._bins + 2, np.int64), len(batch[-1])
            binned = [np.empty(size, kind) for kind in self._kinds]
            partition(*map(frozen, batch), span.start, len(span), self._shift, bounds, *binned)
            for file, array in zip(self._files, binned, strict=True):
                file.append(array[: bounds[-1]])
            each.append(bounds[:-1] + written)
            written, read = written + bounds[-1], read + size
            report(stage, min(read / self._entries, 0.999))
        report(stage, 1)
        self._bounds = np.array(each, np.int64).reshape(-1, self._bins + 1)
        return bool(np.diff(self._bounds).sum(0).max() <= self._room)

    def pieces(self, length: int, size: int) -> Iterator[Piece]:
        """Runs of about ``size`` entries, in lines of that ``length``, of which none is empty."""
        for number in np.flatnonzero(np.diff(self._bounds).any(0)).tolist():
            indptr, indices, values = self._ordered(number)
            filled = np.flatnonzero(np.diff(indptr))
            block = Sparse((length, len(filled)), np.append(0, indptr[filled + 1]), indices, values)
            ks = filled + (self._span.start + (number << self._shift))
            firsts = np.flatnonzero(np.diff(block.indptr[:-1] // size, prepend=-1)).tolist()
            for first, last in zip(firsts, [*firsts[1:], len(ks)], strict=True):
                yield Piece(ks[first:last], block.columns(first, last))

    def _ordered(self, number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        from cmm.kernels.transpose import gather

        starts, stops = self._bounds[:, number : number + 2].T
        edges = np.append(0, np.cumsum(stops - starts))
        binned = [np.empty(edges[-1], kind) for kind in self._kinds]
        for file, array in zip(self._files, binned, strict=True):
            for start, first, last in zip(starts.tolist(), edges[:-1], edges[1:], strict=True):
                file.read_into(start * array.itemsize, array[first:last])
        out = np.zeros((1 << self._shift) + 1, np.int64), *map(np.empty_like, binned[::2])
        gather(edges[:1], edges[-1:], *binned, *out)
        return out[0], out[1], out[2]


def _batches(pieces: Iterable[Piece], size: int) -> Iterator[tuple[np.ndarray, ...]]:
    """The lines, pointers, indices and values of runs of pieces, with about ``size`` entries."""
    waiting: list[Piece] = []
    count = 0
    for piece in pieces:
        waiting.append(piece)
        if (count := count + len(piece.block.values)) >= size:
            yield _joined(waiting)
            waiting, count = [], 0
    if waiting:
        yield _joined(waiting)


def _joined(pieces: list[Piece]) -> tuple[np.ndarray, ...]:
    parts = ((ks, np.diff(block.indptr), block.indices, block.values) for ks, block in pieces)
    lines, lengths, indices, values = map(np.concatenate, zip(*parts, strict=True))
    return lines, np.append(0, lengths.cumsum()), indices, values
