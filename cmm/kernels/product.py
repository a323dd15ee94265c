"""The sparse product, a row at a time, with the entries that cannot be wanted dropped on the way.

Both factors are (indptr, indices, values). The right one has a *list* for each feature: the
columns that have it, rising. Every sum is taken in the order of the left row's entries.
"""

from typing import Any

import numpy as np

from cmm.kernels.floors import push
from cmm.kernels.jit import borrowing, helper
from cmm.kernels.vectors import prefetch

#: The columns of a table with a row for each left row. See `multiply_rows`.
MEAN, SLACK, FLOOR = range(3)
#: A row of so few terms is added up by sorting, and touches no array of all the columns.
FEW = 24
#: With a term for one column in so many, to read all the sums costs less than to list them.
CROWDED = 3
#: The sums that are tested as vectors before any is looked at alone.
_RUN = 32
#: How many entries ahead a list is asked for, to hide the wait for memory.
_AHEAD = 12
#: A sum that has had no term is -0.0, which no term leaves behind once 0.0 has been added to it.
_UNTOUCHED = -(2**63)

_u = np.uint64


@borrowing
def number_features(indices: np.ndarray, table: np.ndarray, count: int, out: np.ndarray) -> int:
    """Number the indices through a hash table of (index + 1, number), whose size is a power of 2.

    New ones get the numbers from ``count`` on, and the next is returned. If ``count`` is negative
    they all get 0 instead.
    """
    mask = _u(len(table) - 1)
    for e in range(len(indices)):
        key = np.int64(indices[e]) + 1
        at = (_u(key) * _u(0x9E3779B97F4A7C15) >> _u(32)) & mask
        while table[at, 0] != key and table[at, 0] != 0:
            at = (at + _u(1)) & mask
        if table[at, 0] == 0 and count >= 0:
            table[at, 0], table[at, 1] = key, count
            count += 1
        out[e] = table[at, 1]
    return count


@borrowing
def find_peaks(features: np.ndarray, values: np.ndarray, peaks: np.ndarray) -> None:
    """Raise each feature's peak to the largest of its magnitudes."""
    for e in range(len(features)):
        peaks[np.uint32(features[e])] = max(peaks[np.uint32(features[e])], abs(values[e]))


@helper
def _first_from(cols: np.ndarray, start: int, stop: int, least: int) -> int:
    size = stop - start
    while size > 1:
        half = size >> 1
        start += half * (cols[_u(start + half - 1)] < least)
        size -= half
    return start + (size > 0 and cols[_u(start)] < least)


@helper
def _add_up(cols: np.ndarray, values: np.ndarray, first: int, end: int) -> int:
    """Put a few terms in the order of their columns, and add those of one. It returns their end."""
    for unplaced in range(first + 1, end):
        at, col, term = _u(unplaced), cols[_u(unplaced)], values[_u(unplaced)]
        while at > first and cols[at - _u(1)] > col:
            cols[at], values[at] = cols[at - _u(1)], values[at - _u(1)]
            at -= _u(1)
        cols[at], values[at] = col, term
    last = first
    for each in range(first + 1, end):
        at = _u(each)
        if cols[at] == cols[_u(last)]:
            values[_u(last)] += values[at]
        else:
            last += 1
            cols[_u(last)], values[_u(last)] = cols[at], values[at]
    return min(last + 1, end)


@helper
def _collect(
    sums: np.ndarray,
    least: int,
    sign: int,
    slack: float,
    floor: float,
    col_floors: np.ndarray,
    cols: np.ndarray,
    values: np.ndarray,
    end: int,
) -> int:
    """List the sums that come within ``slack`` of a floor, and clear them all."""
    up, down = (sign, sign) if sign else (1, -1)
    bits = sums.view(np.int64)
    for start in range(least, len(sums), _RUN):
        stop, hits = min(start + _RUN, len(sums)), 0
        if len(col_floors):
            for j in range(_u(start), _u(stop)):
                hits += max(up * sums[j], down * sums[j]) + slack >= min(floor, col_floors[j])
        else:
            for j in range(_u(start), _u(stop)):
                hits += max(up * sums[j], down * sums[j]) + slack >= floor
        if hits:
            for j in range(_u(start), _u(stop)):
                cols[_u(end)], values[_u(end)] = j, sums[j]
                end += bits[j] != _UNTOUCHED
    for j in range(_u(least), _u(len(sums))):
        sums[j] = -0.0
    return end


@borrowing
def multiply_rows(
    left: Any,
    lists: Any,
    minus: Any,
    first: int,
    diagonal: int,
    sign: int,
    table: np.ndarray,
    col_means: np.ndarray,
    col_norms: np.ndarray,
    col_floors: np.ndarray,
    largest: float,
    peaks: np.ndarray,
    heap: np.ndarray,
    sums: np.ndarray,
    starts: np.ndarray,
    out: Any,
    enough: int,
) -> tuple[int, int]:
    """From row ``first`` on, list (rows, columns, values) in ``out``, until there are ``enough``.

    Row i meets the columns above i + ``diagonal``. An entry is its terms, less the row's MEAN times
    the column's, less that of ``minus``, if that has rows. It is listed if its score, plus the
    row's SLACK times the column's norm, is positive and reaches the row's FLOOR or the column's.
    No norm is above ``largest``. The column arrays may be empty. A row's floor rises to the least
    of its ``len(heap)`` best scores. Where only its terms and its own floor count, ``peaks`` may
    have each list's largest magnitude, by which a row that cannot reach the floor is passed over.

    ``sums`` has a -0.0 for each column, and ``starts`` room for a row. It returns the next row and
    the count. Rows of at most `FEW` terms, and `CROWDED` ones, come in the order of their columns.
    """
    (indptr, features, factors), (pointers, members, entries) = left, lists
    (minus_indptr, minus_cols, minus_values), (rows, cols, values) = minus, out
    up, down = (sign, sign) if sign else (1, -1)
    bits, last, count = sums.view(np.int64), len(features) - 1, 0
    for i in range(first, len(indptr) - 1):
        if count >= enough:
            return i, count
        begin, finish, least = indptr[i], indptr[i + 1], max(i + diagonal + 1, 0)
        taken = range(minus_indptr[i], minus_indptr[i + 1]) if len(minus_indptr) else range(0, 0)
        mean, slack, floor = (
            (table[i, 0], table[i, 1], table[i, 2]) if len(table) else (0.0, 0.0, 0.0)
        )
        terms, end, most = len(taken), count, 0.0
        if len(peaks):
            for p in range(begin, finish):
                prefetch(peaks, features[_u(min(p + 2 * _AHEAD, last))])
                most += abs(factors[_u(p)]) * peaks[np.uint32(features[_u(p)])]
            if most + slack * largest < floor:
                continue
        for p in range(begin, finish):
            prefetch(pointers, features[_u(min(p + 2 * _AHEAD, last))])
            coming = pointers[_u(features[_u(min(p + _AHEAD, last))])]
            prefetch(members, coming)
            prefetch(entries, coming)
            start, stop = pointers[_u(features[_u(p)])], pointers[_u(features[_u(p)] + 1)]
            start = _first_from(members, start, stop, least) if least else start
            starts[_u(p - begin)] = start
            terms += stop - start

        if len(col_means) or (terms > FEW and terms * CROWDED > len(sums) - least):
            for p in range(begin, finish):
                factor, coming = factors[_u(p)], starts[_u(min(p + 2, finish - 1) - begin)]
                prefetch(members, coming)
                prefetch(entries, coming)
                for q in range(_u(starts[_u(p - begin)]), _u(pointers[_u(features[_u(p)] + 1)])):
                    sums[np.uint32(members[q])] += factor * entries[q] + 0.0
            for j in range(_u(least), _u(len(col_means))):
                sums[j] += 0.0 - mean * col_means[j]
            for p in taken:
                sums[minus_cols[p]] -= minus_values[p]
            end = _collect(sums, least, sign, slack * largest, floor, col_floors, cols, values, end)
        elif terms > FEW:
            for p in range(begin, finish):
                factor = factors[_u(p)]
                for q in range(_u(starts[_u(p - begin)]), _u(pointers[_u(features[_u(p)] + 1)])):
                    col = np.uint32(members[q])
                    cols[_u(end)] = col
                    end += bits[col] == _UNTOUCHED
                    sums[col] += factor * entries[q] + 0.0
            for p in taken:
                cols[end] = minus_cols[p]
                end += bits[minus_cols[p]] == _UNTOUCHED
                sums[minus_cols[p]] -= minus_values[p]
            for at in range(_u(count), _u(end)):
                values[at], sums[np.uint32(cols[at])] = sums[np.uint32(cols[at])], -0.0
        else:
            for p in range(begin, finish):
                factor = factors[_u(p)]
                for q in range(_u(starts[_u(p - begin)]), _u(pointers[_u(features[_u(p)] + 1)])):
                    cols[_u(end)], values[_u(end)] = members[q], factor * entries[q]
                    end += 1
            for p in taken:
                cols[end], values[end] = minus_cols[p], -minus_values[p]
                end += 1
            end = _add_up(cols, values, count, end)

        ranked = 0 < len(heap) < end - count
        for rank in range(len(heap) if ranked else 0):
            heap[rank] = 0
        for at in range(_u(count), _u(end if ranked else count)):
            score = max(up * values[at], down * values[at])
            if score > heap[0]:
                push(heap, score - (slack * col_norms[cols[at]] if slack else 0.0))
        floor = max(floor, heap[0]) if ranked else floor
        for at in range(_u(count), _u(end)):
            col, value = np.uint32(cols[at]), values[at]
            score = max(up * value, down * value)
            needed = min(floor, col_floors[col]) if len(col_floors) else floor
            if score + slack * largest >= needed:
                high = score + slack * col_norms[col] if slack else score
                if high >= needed and high > 0:
                    rows[_u(count)], cols[_u(count)], values[_u(count)] = i, col, value
                    count += 1
    return len(indptr) - 1, count
