"""Buffers in which the columns of several panels are put side by side."""

from __future__ import annotations

import numpy as np

from cmm.base.panel import Block, Sparse, lines
from cmm.passes.blocks import column_of

#: The bytes in a cache line, and in a vector of the kernels.
VECTOR = 64
_HUGE_PAGE = 2**21


def aligned_zeros(count: int, dtype: np.dtype) -> np.ndarray:
    """A vector that starts on a cache line, and unless it is small, on huge pages of its own.

    NumPy asks for those from 4 MiB on, which the margins see to.
    """
    size = count * dtype.itemsize
    boundary = _HUGE_PAGE if size >= _HUGE_PAGE // 2 else VECTOR
    # The system gives a large array zeros for nothing. A small one's margins need none.
    large = size >= 2 * _HUGE_PAGE
    raw = (np.zeros if large else np.empty)(size + 2 * boundary, np.uint8)
    start = -raw.ctypes.data % boundary
    vector = raw[start : start + size].view(dtype)
    if not large:
        vector.fill(0)
    return vector


def pack(block: Block, out: np.ndarray, at: int, compiled: bool = True) -> None:
    """Copy a block into the columns from ``at`` of a C-contiguous array."""
    rows, width = block.shape
    if isinstance(block, Sparse):
        out[:, at : at + width] = 0
        places = block.indices * np.int64(out.shape[1]) + (column_of(block) + at)
        out.reshape(-1)[places] = block.values
    elif compiled:
        from cmm.kernels.pack import pack_columns, pack_rows

        flat, stride, by_rows = lines(block)
        copy = pack_rows if by_rows else pack_columns
        copy(flat, stride, rows, width, out.reshape(-1)[at:], out.shape[1])
    else:
        out[:, at : at + width] = block
