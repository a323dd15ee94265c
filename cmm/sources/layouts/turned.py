"""A band of a dense matrix that is read from top to bottom, and given back from left to right."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from cmm.sources.scratch import Scratch


class TurnedBand:
    """Takes slabs of indices × ks, and keeps them in a file cut at the given runs of ks.

    The part of a slab that lies in one run is contiguous there, so it takes one read.
    """

    def __init__(self, slabs: Iterable[np.ndarray], runs: list[range], file: Scratch) -> None:
        self._file, self._start, self._runs = file, file.size, runs
        self._heights: list[int] = []
        first = runs[0].start
        for slab in slabs:
            self._dtype = slab.dtype
            self._heights.append(len(slab))
            for ks in runs:
                part = np.ascontiguousarray(slab[:, ks.start - first : ks.stop - first])
                file.append(part.view(np.uint8))
            del slab, part

    def __iter__(self) -> Iterator[tuple[range, np.ndarray]]:
        """Each run, with its columns at their full length."""
        return ((ks, self._read(ks)) for ks in self._runs)

    def _read(self, ks: range) -> np.ndarray:
        out = np.empty((sum(self._heights), len(ks)), self._dtype)
        first, last = self._runs[0].start, self._runs[-1].stop
        top = 0
        for height in self._heights:
            before = top * (last - first) + height * (ks.start - first)
            part = out[top : top + height].view(np.uint8)
            self._file.read_into(self._start + before * out.itemsize, part)
            top += height
        return out
