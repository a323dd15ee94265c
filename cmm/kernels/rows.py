"""Variables as rows: their moments, their unit vectors, and their dot products in float64.

A variable x stands for the vector ``x·scale - mean - rest``. The scale is a power of two, which
keeps squares in range and rounds nothing. ``rest`` is what rounding left out of a large mean. Each
variable has a row of ``moments``, with those three and the sum of the vector's squares.
"""

import math

import numpy as np

from cmm.kernels.jit import borrowing, helper, kernel, reduction

SCALE, MEAN, REST, SQUARES = range(4)


@kernel
def turn(flat: np.ndarray, stride: int, out: np.ndarray) -> None:
    """A column-major block into a row-major one, in squares that stay in the first cache."""
    height, width = out.shape
    for left in range(0, width, 16):
        right = min(left + 16, width)
        for i in range(height):
            for k in range(left, right):
                out[np.uint64(i), np.uint64(k)] = flat[np.uint64(k * stride + i)]


@helper
def _describe(x: np.ndarray, width: int, centred: bool, moments: np.ndarray) -> None:
    """``x`` holds some of ``width`` values, and the others are 0. The scale is NaN on failure."""
    size = total = 0.0
    differing = 0
    first = x[0] if len(x) == width else 0
    for k in range(len(x)):
        size += abs(np.float64(x[k]))
        total += np.float64(x[k])
        differing += x[k] != first
    if 1e-290 < size < 1e290:  # the same by its bits, which a short row notices
        scale = np.int64(2045 - (np.float64(size).view(np.int64) >> 52) << 52).view(np.float64)
    else:
        power = min(-math.frexp(size)[1], 1000)
        scale = np.float64(math.ldexp(1.0, power) if size < np.inf else np.nan)
    mean = rest = 0.0
    if centred and not differing:
        mean = first * scale
    elif centred:
        mean = total * scale / width
        for k in range(len(x)):
            rest += np.float64(x[k]) * scale - mean
        rest = (rest - (width - len(x)) * mean) / width
    moments[SCALE], moments[MEAN], moments[REST] = scale, mean, rest


@reduction
def dense_moments(block: np.ndarray, centred: bool, moments: np.ndarray) -> None:
    """All but the squares, which `dense_dots` gives, so that twins have a cosine of exactly 1."""
    for i in range(len(block)):
        _describe(block[i], block.shape[1], centred, moments[i])


@borrowing
def sparse_moments(
    indptr: np.ndarray, values: np.ndarray, width: int, centred: bool, moments: np.ndarray
) -> None:
    """The squares are added as `sparse_dots` would, so that twins have a cosine of exactly 1."""
    for i in range(len(indptr) - 1):
        x = values[indptr[i] : indptr[i + 1]]
        _describe(x, width, centred, moments[i])
        scale, mean, rest, total = moments[i, SCALE], moments[i, MEAN], moments[i, REST], 0.0
        for k in range(len(x)):
            total += (np.float64(x[k]) * scale - mean) * (np.float64(x[k]) * scale - mean)
        moments[i, SQUARES] = total + (width - len(x)) * (mean * mean) - width * (rest * rest)


@kernel
def dense_units(block: np.ndarray, moments: np.ndarray, out: np.ndarray) -> None:
    """Each vector over its norm. One that has none gives zeros."""
    for i in range(len(block)):
        scale, mean, rest, squares = moments[i]
        gain = 1 / math.sqrt(squares) if squares > 0 else 0.0
        x, unit = block[i], out[i]
        for k in range(len(x)):
            unit[k] = (np.float64(x[k]) * scale - mean - rest) * gain


@kernel
def sparse_units(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    moments: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(len(out)):
        scale, mean, rest, squares = moments[i]
        gain = 1 / math.sqrt(squares) if squares > 0 else 0.0
        unit, blank = out[i], (-mean - rest) * gain
        for k in range(len(unit)):
            unit[k] = blank
        for at in range(indptr[i], indptr[i + 1]):
            unit[indices[at]] = (np.float64(values[at]) * scale - mean - rest) * gain


@reduction
def dense_dots(
    a: np.ndarray,
    b: np.ndarray,
    rows: np.ndarray,
    cols: np.ndarray,
    a_moments: np.ndarray,
    b_moments: np.ndarray,
    out: np.ndarray,
) -> None:
    """Of row ``rows[e]`` of a and ``cols[e]`` of b. The moments have a row for each e."""
    for e in range(len(rows)):
        x, y = a[rows[e]], b[cols[e]]
        x_scale, x_mean = a_moments[e, SCALE], a_moments[e, MEAN]
        y_scale, y_mean = b_moments[e, SCALE], b_moments[e, MEAN]
        total = 0.0
        for k in range(len(x)):
            total += (np.float64(x[k]) * x_scale - x_mean) * (np.float64(y[k]) * y_scale - y_mean)
        out[e] = total


@kernel
def sparse_dots(
    a_indptr: np.ndarray,
    a_indices: np.ndarray,
    a_values: np.ndarray,
    b_indptr: np.ndarray,
    b_indices: np.ndarray,
    b_values: np.ndarray,
    width: int,
    rows: np.ndarray,
    cols: np.ndarray,
    a_moments: np.ndarray,
    b_moments: np.ndarray,
    out: np.ndarray,
) -> None:
    """It walks the union of two rows, so that a large mean is taken off before it can cancel."""
    for e in range(len(rows)):
        p, p_end = a_indptr[rows[e]], a_indptr[rows[e] + 1]
        q, q_end = b_indptr[cols[e]], b_indptr[cols[e] + 1]
        x_scale, x_mean = a_moments[e, SCALE], a_moments[e, MEAN]
        y_scale, y_mean = b_moments[e, SCALE], b_moments[e, MEAN]
        total, unseen = 0.0, width
        while p < p_end and q < q_end:
            left, right = a_indices[np.uint64(p)], b_indices[np.uint64(q)]
            x = np.float64(a_values[np.uint64(p)]) * (x_scale * (left <= right))
            y = np.float64(b_values[np.uint64(q)]) * (y_scale * (right <= left))
            total += (x - x_mean) * (y - y_mean)
            p += left <= right
            q += right <= left
            unseen -= 1
        for at in range(p, p_end):
            total -= (np.float64(a_values[at]) * x_scale - x_mean) * y_mean
        for at in range(q, q_end):
            total -= (np.float64(b_values[at]) * y_scale - y_mean) * x_mean
        out[e] = total + (unseen - (p_end - p) - (q_end - q)) * (x_mean * y_mean)
