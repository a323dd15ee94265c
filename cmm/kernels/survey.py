"""One read of a block: each column's nonzeros, squares and largest magnitude, and a checksum.

The largest magnitude is kept as its bits, which order like the values and put NaN on top.
"""

import numpy as np

from cmm.kernels.jit import helper, reduction
from cmm.kernels.vectors import lanes_of, prefetch

_MAGNITUDE = np.uint64(2**63 - 1)
_ONE, _HALF = np.uint64(1), np.uint64(32)
#: The rows that are read together, and the items at the start of each that are fetched ahead.
_BAND, _FETCHED = 4, 64


@helper
def _bits(value: float) -> np.uint64:
    return np.float64(value + 0.0).view(np.uint64)  # adding 0 turns -0 into 0


@helper
def _row_key(index: int) -> np.uint64:
    """`cmm.passes.survey.keys` of one row."""
    x = np.uint64(2 * index + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (x ^ (x >> np.uint64(31))) | np.uint64(1)


@helper
def _survey_band(
    flat: np.ndarray,
    first: int,
    stride: int,
    height: int,
    row_keys: np.ndarray,
    column_keys: np.ndarray,
    counts: np.ndarray,
    squares: np.ndarray,
    tops: np.ndarray,
) -> np.uint64:
    """A constant number of rows together, so that each column's sums are written only once."""
    checksum = np.uint64(0)
    for k in range(len(counts)):
        total = np.uint64(0)
        count, square, top = counts[k], squares[k], np.int64(tops[k])
        for i in range(first, first + height):
            value = np.float64(flat[np.uint64(i * stride + k)])
            bits = _bits(value)
            total += (bits ^ (bits >> _HALF)) * row_keys[np.uint64(i)]
            count += bits != 0
            square += value * value
            top = max(top, np.int64(bits & _MAGNITUDE))
        counts[k], squares[k], tops[k] = count, square, top
        checksum += total * column_keys[k]
    return checksum


@reduction
def survey_rows(
    flat: np.ndarray,
    stride: int,
    row_keys: np.ndarray,
    column_keys: np.ndarray,
    counts: np.ndarray,
    squares: np.ndarray,
    tops: np.ndarray,
) -> np.uint64:
    """A dense block whose rows are contiguous and start ``stride`` apart."""
    width, lanes, rows = len(counts), lanes_of(flat), len(row_keys)
    checksum, whole = np.uint64(0), rows - rows % _BAND
    for i in range(0, whole, _BAND):
        if stride > width:
            for r in range(i + _BAND, i + 2 * _BAND):
                for k in range(0, min(width, _FETCHED), lanes):
                    prefetch(flat, r * stride + k)
        checksum += _survey_band(
            flat, i, stride, _BAND, row_keys, column_keys, counts, squares, tops
        )
    for i in range(whole, rows):
        checksum += _survey_band(flat, i, stride, 1, row_keys, column_keys, counts, squares, tops)
    return checksum


@reduction
def survey_columns(
    flat: np.ndarray,
    stride: int,
    row_keys: np.ndarray,
    column_keys: np.ndarray,
    counts: np.ndarray,
    squares: np.ndarray,
    tops: np.ndarray,
) -> np.uint64:
    """A dense block whose columns are contiguous and start ``stride`` apart."""
    checksum = np.uint64(0)
    for k in range(len(counts)):
        start, total = np.uint64(k * stride), np.uint64(0)
        count, square, top = 0, 0.0, np.int64(0)
        for i in range(len(row_keys)):
            value = np.float64(flat[start + np.uint64(i)])
            bits = _bits(value)
            total += (bits ^ (bits >> _HALF)) * row_keys[i]
            count += bits != 0
            square += value * value
            top = max(top, np.int64(bits & _MAGNITUDE))
        counts[k], squares[k], tops[k] = count, square, top
        checksum += total * column_keys[k]
    return checksum


@reduction
def survey_sparse(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    bins: np.ndarray,
    column_keys: np.ndarray,
    counts: np.ndarray,
    squares: np.ndarray,
    tops: np.ndarray,
) -> np.uint64:
    """``bins`` gains the nonzeros and squares of the rows, modulo its length, a power of two."""
    checksum, mask = np.uint64(0), np.uint64(len(bins) - 1)
    for k in range(len(counts)):
        total = top = np.uint64(0)
        count, square = 0, 0.0
        for at in range(np.uint64(indptr[k]), np.uint64(indptr[k + 1])):
            value = np.float64(values[at])
            bits = _bits(value)
            total += (bits ^ (bits >> _HALF)) * _row_key(indices[at])
            count += bits != 0
            square += value * value
            top = max(top, bits & _MAGNITUDE)
            bins[np.uint64(indices[at]) & mask, 0] += bits != 0
            bins[np.uint64(indices[at]) & mask, 1] += value * value
        counts[k], squares[k], tops[k] = count, square, top
        checksum += total * column_keys[k]
    return checksum


@reduction
def least_magnitude(flat: np.ndarray, stride: int, count: int, length: int) -> float:
    """The smallest that is not zero, in ``count`` contiguous lines that start ``stride`` apart."""
    least = _bits(np.inf) - _ONE
    for line in range(count):
        for at in range(np.uint64(line * stride), np.uint64(line * stride + length)):
            least = min(least, (_bits(np.float64(flat[at])) & _MAGNITUDE) - _ONE)  # 0 wraps around
    return np.uint64(least + _ONE).view(np.float64)
