"""Copy some columns of a dense block into the rows of a buffer, in the buffer's precision."""

import numpy as np

from cmm.kernels.jit import borrowing
from cmm.kernels.vectors import copy_eight, lanes_of, prefetch, transpose

#: The cache lines that are fetched ahead.
_AHEAD = 48
#: The items that are fetched ahead in each of eight columns.
_COLUMN_AHEAD = 64
#: The rows of the buffer that are filled together from contiguous columns.
_BAND = 512


@borrowing
def pack_rows(
    flat: np.ndarray, stride: int, rows: int, width: int, out: np.ndarray, out_stride: int
) -> None:
    """The block's rows are contiguous, and start ``stride`` apart."""
    lanes, whole = lanes_of(flat), width & -8
    ahead = (1 + _AHEAD * lanes // (width + lanes)) * stride
    for i in range(rows):
        start, at = i * stride, i * out_stride
        prefetch(flat, start + ahead + width - 1)
        for k in range(0, whole, 8):
            prefetch(flat, start + ahead + k)
            copy_eight(out, at + k, flat, start + k)
        for k in range(whole, width):
            out[at + k] = flat[start + k]


@borrowing
def pack_columns(
    flat: np.ndarray, stride: int, rows: int, width: int, out: np.ndarray, out_stride: int
) -> None:
    """The block's columns are contiguous, and start ``stride`` apart."""
    height, whole = rows & -8, width & -8
    for top in range(0, height, _BAND):
        for k in range(0, whole, 8):
            for i in range(top, min(top + _BAND, height), 8):
                for column in range(k, k + 8):
                    prefetch(flat, column * stride + i + _COLUMN_AHEAD)
                transpose(out, i * out_stride + k, out_stride, flat, k * stride + i, stride)
    for i in range(0 if whole < width else height, rows):
        for k in range(whole if i < height else 0, width):
            out[i * out_stride + k] = flat[k * stride + i]
