"""The making of an inverted index. docs/index.md gives the method.

The features of a row are taken from the rarest to the commonest, and its *tail* at a feature is its
norm from there on. The mean of a centred row is one more feature, the last of all.

The index is one sorted array of *postings*, closed by `END`. From the top bit down, a posting holds
a feature, the tail there (the largest first), the column, and the magnitude of its value. Tails and
magnitudes are shares of the largest norm, rounded up to a *code*.

A posting may have a *mask*: a bit for each later feature of its column, by a hash, and under those
the code of the largest magnitude from the posting's own on.
"""

import math
from typing import Any

import numpy as np

from cmm.kernels.jit import borrowing, helper

FEATURE_BITS, COLUMN_BITS, CODE_BITS = 24, 18, 11
FEATURE_SHIFT, TAIL_SHIFT = 64 - FEATURE_BITS, COLUMN_BITS + CODE_BITS
TOP_CODE, MASK_BITS = 2**CODE_BITS - 1, 64 - CODE_BITS
END = np.uint64(2**64 - 1)
#: A code is the leading bits of a float64: 64 steps to each power of two, from 2^-30 on.
_DROPPED_BITS, _FIRST_CODE = 46, (1023 - 30) << 6
#: What each code stands for.
MAGNITUDES = ((np.arange(TOP_CODE + 1) + _FIRST_CODE) << _DROPPED_BITS).view("f8").astype("f4")
#: Features are ordered by a grade under this, and then by index. Grade 0 is in no column.
GRADES = 64

_u = np.uint64


@helper
def code(share: float) -> int:
    leading = int(np.float64(share).view(np.int64) >> _DROPPED_BITS)
    return min(max(leading - _FIRST_CODE + 1, 0), TOP_CODE)


@helper
def column(posting: np.uint64) -> np.uint64:
    return posting >> _u(CODE_BITS) & _u(2**COLUMN_BITS - 1)


@helper
def bit_of(feature: int) -> np.uint64:
    """Its place in a mask."""
    return _u(CODE_BITS) + (
        (_u(feature) * _u(0x9E3779B97F4A7C15) >> _u(32)) * _u(MASK_BITS) >> _u(32)
    )


@borrowing
def arrange(rows: Any, i: int, mean: float, gain: float, grades: np.ndarray, work: Any) -> int:
    """Put a row's features in order, with their magnitudes and tails, and return their count."""
    (indptr, features, values), (places, order, sizes, tails) = rows, work
    for grade in range(GRADES):
        places[grade] = 0
    lowest, highest = GRADES, 0
    for p in range(_u(indptr[i]), _u(indptr[i + 1])):
        grade = grades[_u(features[p])]
        places[grade] += 1
        lowest, highest = min(lowest, grade), max(highest, grade)
    count = 0
    for grade in range(_u(max(lowest, 1)), _u(highest + 1)):
        places[grade], count = count, count + places[grade]
    places[0] = count
    for p in range(_u(indptr[i]), _u(indptr[i + 1])):
        grade = grades[_u(features[p])]
        at = _u(places[grade])
        order[at], sizes[at] = features[p], abs(values[p]) * gain
        places[grade] += 1
    if mean != 0:
        order[count], sizes[count] = len(grades), abs(mean) * gain
        count += 1
    squares = 0.0
    for k in range(count - 1, -1, -1):
        squares += sizes[_u(k)] * sizes[_u(k)]
        tails[_u(k)] = math.sqrt(squares)
    return count


@borrowing
def post_rows(
    rows: Any,
    start: int,
    stop: int,
    means: np.ndarray,
    norms: np.ndarray,
    largest: float,
    least: float,
    grades: np.ndarray,
    work: Any,
    out: np.ndarray,
) -> int:
    """Write the postings whose tail is a share of ``least`` or more, and return their count.

    ``out`` has a row for them and one for their masks.
    """
    (_, order, sizes, tails), count = work, 0
    for j in range(start, stop):
        if norms[j] == 0 or norms[j] < least * largest:
            continue
        length = arrange(rows, j, means[j] if len(means) else 0.0, 1 / largest, grades, work)
        later, peak = _u(0), 0.0
        for k in range(length - 1, -1, -1):
            peak = max(peak, sizes[k])
            low = (TOP_CODE - code(tails[k])) << TAIL_SHIFT | j << CODE_BITS | code(sizes[k])
            out[0, _u(count)] = _u(order[k]) << _u(FEATURE_SHIFT) | _u(low)
            out[1, _u(count)] = later | _u(code(peak))
            count += tails[k] >= least
            later |= _u(1) << bit_of(order[k])
    return count


@borrowing
def point_to(postings: np.ndarray, pointers: np.ndarray) -> None:
    """Turn zeros into where each feature's postings start."""
    for q in range(len(postings) - 1):
        pointers[(postings[q] >> _u(FEATURE_SHIFT)) + _u(1)] = q + 1
    for feature in range(1, len(pointers)):
        pointers[feature] = max(pointers[feature], pointers[feature - 1])
