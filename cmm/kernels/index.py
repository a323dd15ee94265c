"""The search of the index of `cmm.kernels.postings`.

A list is walked only as far as a pair could still reach its floor. Of the columns that it names,
either their sums so far or their masks tell which are worth computing.
"""

from typing import Any

import numpy as np

from cmm.kernels.bytewise import count_ones
from cmm.kernels.floors import push
from cmm.kernels.jit import borrowing, helper
from cmm.kernels.postings import (
    FEATURE_SHIFT,
    MASK_BITS,
    TAIL_SHIFT,
    TOP_CODE,
    arrange,
    bit_of,
    code,
    column,
)
from cmm.kernels.product import FLOOR, MEAN, SLACK
from cmm.kernels.vectors import prefetch

#: The candidates that may wait to be computed.
PENDING = 128
#: The column that a table has beside those of `cmm.kernels.product`, and the count of columns.
NORM, TABLE_WIDTH = 3, 4
#: What `search_rows` counts: lists and postings read, pairs computed, and the entries of those.
LISTS, VISITS, COMPUTED, COMPUTED_ENTRIES = range(4)
#: Clearing so many sums in order costs as much as clearing one that a posting names.
_IN_ORDER = 12

_u = np.uint64


@borrowing
def _by_sums(
    index: Any,
    q: np.uint64,
    limit: np.uint64,
    shares: tuple[np.float32, np.float32, np.float32, np.float32],
    least: np.uint64,
    sums: np.ndarray,
    pending: np.ndarray,
    waiting: int,
) -> tuple[np.uint64, int]:
    """Add the terms of the postings from ``q`` on that are under ``limit``, while there is room for
    the candidates among the columns from ``least`` on. It returns the next q, and how many wait.

    ``shares`` are the row's magnitude and tail at this feature; the sum that a candidate must have
    so far; and what it must be able to reach. A candidate's sum is left at minus infinity.
    """
    (postings, _, _, _, magnitudes), (size, tail, gap, needed) = index, shares
    while postings[q] < limit:
        posting = postings[q]
        j, q = column(posting), q + _u(1)
        before = sums[j]
        sums[j] = total = before + size * magnitudes[posting & _u(TOP_CODE)]
        theirs = magnitudes[~posting >> _u(TAIL_SHIFT) & _u(TOP_CODE)]
        if min(total - gap, before + tail * theirs - needed) >= 0:
            sums[j], pending[_u(waiting)] = -np.inf, j
            waiting += j >= least
            if waiting == PENDING:
                break
    return q, waiting


@borrowing
def _best_of(work: Any, k: int, length: int, best: np.ndarray) -> np.uint64:
    """The mask of a row's features after its kth. ``best[c]`` becomes the most that the magnitudes
    of the kth and of any c of those bits can add up to.
    """
    (_, order, sizes, _), bits, count = work, _u(0), 0
    if length - k > MASK_BITS:  # nearly every bit would be set
        best[0] = np.inf
        return bits
    masses = best[64:]
    for later in range(k + 1, length):
        masses[bit_of(order[later])] = 0
    for later in range(k + 1, length):
        masses[bit_of(order[later])] += sizes[later]
    for later in range(k + 1, length):
        bit = bit_of(order[later])
        if not bits >> bit & _u(1):
            bits, count = bits | _u(1) << bit, count + 1
            at = _u(count)
            while at > 1 and best[at - _u(1)] < masses[bit]:
                best[at], at = best[at - _u(1)], at - _u(1)
            best[at] = masses[bit]
    best[0] = sizes[k]
    for c in range(count):
        best[c + 1] += best[c]
    return bits


@borrowing
def _by_masks(
    index: Any,
    q: np.uint64,
    limit: np.uint64,
    bits: np.uint64,
    best: np.ndarray,
    needed: np.float32,
    least: np.uint64,
    seen: np.ndarray,
    stamp: int,
    pending: np.ndarray,
    waiting: int,
) -> tuple[np.uint64, int]:
    """As `_by_sums`, for the columns whose masks share enough of a row's ``bits`` to reach what is
    needed, were this their first feature in common. A candidate is ``seen`` with this ``stamp``.
    """
    postings, masks, _, _, magnitudes = index
    while postings[q] < limit:
        mask, q = masks[q], q + _u(1)
        if best[_u(count_ones(mask & bits))] * magnitudes[mask & _u(TOP_CODE)] >= needed:
            j = column(postings[q - _u(1)])
            pending[_u(waiting)] = j
            waiting += (j >= least) & (seen[j] != stamp)
            seen[j] = stamp
            if waiting == PENDING:
                break
    return q, waiting


@helper
def _dots(rows: Any, spread: np.ndarray, pending: np.ndarray, count: int, out: np.ndarray) -> int:
    """Of a spread row with the first ``count`` pending ones. It returns the entries of those."""
    (indptr, features, values), entries = rows, 0
    for w in range(count):
        start = indptr[_u(pending[w])]
        prefetch(features, start)
        prefetch(values, start)
        prefetch(values, start + 8)
        entries += indptr[_u(pending[w] + 1)] - start
    for w in range(count):
        total = 0.0
        for p in range(_u(indptr[_u(pending[w])]), _u(indptr[_u(pending[w] + 1)])):
            total += spread[np.uint32(features[p])] * values[p]
        out[w] = total
    return entries


@borrowing
def search_rows(
    left: Any,
    right: Any,
    index: Any,
    first: int,
    diagonal: int,
    triangle: bool,
    sign: int,
    table: np.ndarray,
    col_means: np.ndarray,
    col_norms: np.ndarray,
    bounds: tuple[float, float, float, bool],
    heap: np.ndarray,
    work: Any,
    state: Any,
    out: Any,
    enough: int,
) -> tuple[int, int]:
    """List entries as `cmm.kernels.product.multiply_rows` does, without the floors of columns.

    Row i never meets column i + ``diagonal``, nor in a ``triangle`` the ones before it. ``bounds``
    has the largest norm of a column; the rounding of a value, as a share of both norms; the share
    of the floor down to which lists are walked; and whether the means can raise a score. With a
    share of 1 it goes by masks. The sums and the spread row in ``state`` come and leave as zeros,
    and the last item of what is seen counts the rows.
    """
    (indptr, features, factors), (postings, masks, pointers, grades, _) = left, index
    (sums, seen, spread, stops, pending, dots, best, tally), (_, order, sizes, tails) = state, work
    (largest, rounding, reach, with_means), (rows, cols, values), count = bounds, out, 0
    up, down = (sign, sign) if sign else (1, -1)
    # Where floors rise, candidates are computed soon. Otherwise many wait for memory together.
    patience, masked = min(len(heap) or PENDING, PENDING // 2), reach == 1
    for i in range(first, len(indptr) - 1):
        if count >= enough:
            return i, count
        mean, slack, floor, norm = table[i, MEAN], table[i, SLACK], table[i, FLOOR], table[i, NORM]
        if norm == 0 or floor / norm / largest - rounding > 1:
            continue
        length = arrange(left, i, mean * with_means, 1 / norm, grades, work)
        for p in range(_u(indptr[i]), _u(indptr[i + 1])):
            spread[_u(features[p])] = factors[p]
        for k in range(length):
            stops[k] = pointers[order[k]]
            prefetch(postings, stops[k])
            prefetch(masks, stops[k] * masked)
        seen[-1] += 1
        own, begin = i + diagonal, count
        least = _u(max(own, 0) if triangle else 0)
        shrunk = max(1 - (length + 8) * 2.0**-23, 0.0)  # bounds are added in float32
        k = waiting = 0
        while k < length or waiting:
            needed = max(floor / norm / largest - rounding, 0.0)
            if k < length and tails[k] >= reach * needed:
                steps = TOP_CODE + 1 - (code(reach * needed / tails[k]) if needed else 0)
                limit = (_u(order[k]) << _u(FEATURE_SHIFT)) + _u(steps << TAIL_SHIFT)
                q, whole = _u(stops[k]), np.float32(needed * shrunk)
                if masked and postings[q] < limit:
                    bits = _best_of(work, k, length, best)
                    stops[k], waiting = _by_masks(
                        index, q, limit, bits, best, whole, least, seen, seen[-1], pending, waiting
                    )
                elif not masked:
                    # The walks leave out under reach·needed of a pair, and so must find the rest.
                    gap = np.float32((1 - reach) * needed * shrunk)
                    shares = np.float32(sizes[k]), np.float32(tails[k]), gap, whole
                    stops[k], waiting = _by_sums(
                        index, q, limit, shares, least, sums, pending, waiting
                    )
                tally[LISTS] += postings[q] < limit
                k += waiting < PENDING
                if waiting < patience:
                    continue
            else:
                length = k = min(k + 1, length)

            tally[COMPUTED] += waiting
            tally[COMPUTED_ENTRIES] += _dots(right, spread, pending, waiting, dots)
            for w in range(waiting):
                j = pending[w]
                value = dots[w] - mean * col_means[j] if len(col_means) else dots[w]
                score = max(up * value, down * value)
                if score + slack * largest < floor or j == own:
                    continue
                if not 0 < score + slack * col_norms[j] >= floor:
                    continue
                rows[count], cols[count], values[count] = i, j, value
                count += 1
                if 0 < len(heap) <= count - begin:
                    filling = len(heap) == count - begin
                    for rank in range(len(heap) * filling):
                        heap[rank] = 0
                    for at in range(begin if filling else count - 1, count):
                        score = max(up * values[at], down * values[at])
                        push(heap, score - slack * col_norms[cols[at]])
                    floor = max(floor, heap[0])
            waiting = 0

        visits = 0
        for k in range(length):
            visits += stops[k] - pointers[order[k]]
        tally[VISITS] += visits
        if not masked and visits * _IN_ORDER > len(sums):
            for place in range(len(sums)):
                sums[place] = 0
        elif not masked:
            for k in range(length):
                for walked in range(_u(pointers[order[k]]), _u(stops[k])):
                    sums[column(postings[walked])] = 0
        for p in range(_u(indptr[i]), _u(indptr[i + 1])):
            spread[_u(features[p])] = 0
        if floor > table[i, FLOOR]:
            table[i, FLOOR], end, count = floor, count, begin
            for at in range(begin, end):
                cols[count], values[count] = cols[at], values[at]
                count += max(up * values[at], down * values[at]) + slack * largest >= floor
    return len(indptr) - 1, count
