"""A band of a dense matrix, transposed into a temporary file."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from cmm.sources.scratch import Scratch

_BLOCK = 128


class TurnedBand:
    """Takes a band as slabs of indices × ks from top to bottom, and gives back any run of ks.

    Each slab is written k by k, so a run of ks is one read in each slab.
    """

    def __init__(self, slabs: Iterable[np.ndarray], dtype: np.dtype, file: Scratch) -> None:
        self._file, self._start, self._dtype = file, file.size, dtype
        self._heights: list[int] = []
        for slab in slabs:
            height, self._width = slab.shape
            self._heights.append(height)
            for start in range(0, self._width, _BLOCK):
                self._file.append(_transposed(slab[:, start : start + _BLOCK]).view(np.uint8))

    def read(self, start: int, stop: int) -> np.ndarray:
        """Columns ``start`` to ``stop`` of the band."""
        out = np.empty((stop - start, sum(self._heights)), self._dtype)
        top = 0
        for height in self._heights:
            offset = self._start + (top * self._width + start * height) * out.itemsize
            piece = self._file.read(offset, len(out) * height * out.itemsize).view(self._dtype)
            out[:, top : top + height] = piece.reshape(-1, height)
            top += height
        return out.T


def _transposed(block: np.ndarray) -> np.ndarray:
    """A C-contiguous ``block.T``, copied in pieces that stay in cache."""
    if block.flags.f_contiguous:
        return block.T
    out = np.empty(block.shape[::-1], block.dtype)
    step = _BLOCK**2 // len(out)
    for start in range(0, len(block), step):
        out[:, start : start + step] = np.ascontiguousarray(block[start : start + step]).T
    return out
