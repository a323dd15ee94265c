"""A stable radix sort of (key, value) pairs, from the keys' highest bits down."""

import numpy as np
from numba import uint64 as u64

from cmm.kernels.jit import borrowing, helper

#: Scattering to more buckets than this at once misses the cache.
_MOST_BITS = 10
#: Buckets up to this long are left for insertion.
_SHORT = 24


@helper
def _scatter(
    keys: np.ndarray,
    values: np.ndarray,
    count: int,
    new_keys: np.ndarray,
    new_values: np.ndarray,
    start: int,
    ends: np.ndarray,
) -> int:
    """Put the first pairs in buckets from ``start`` on. Returns how many may be unsorted inside."""
    least = most = keys[0]
    for i in range(count):
        least, most = min(least, keys[u64(i)]), max(most, keys[u64(i)])
    shift = 0
    while (most - least) >> shift >= min(2 * count, len(ends)):
        shift += 1
    buckets = ((most - least) >> shift) + 1
    for bucket in range(buckets):
        ends[u64(bucket)] = 0
    for i in range(count):
        ends[u64((keys[u64(i)] - least) >> shift)] += 1
    for bucket in range(buckets):
        ends[u64(bucket)], start = start, start + ends[u64(bucket)]
    for i in range(count):
        home = u64((keys[u64(i)] - least) >> shift)
        at = u64(ends[home])
        ends[home] += 1
        new_keys[at], new_values[at] = keys[u64(i)], values[u64(i)]
    return buckets if shift else 0


@borrowing
def _sort(
    keys: np.ndarray,
    values: np.ndarray,
    new_keys: np.ndarray,
    new_values: np.ndarray,
    spare_keys: np.ndarray,
    spare_values: np.ndarray,
    ends: np.ndarray,
    waiting: np.ndarray,
) -> None:
    start = top = 0
    buckets = _scatter(keys, values, len(keys), new_keys, new_values, 0, ends[: 1 << _MOST_BITS])
    while True:
        for bucket in range(buckets):
            if ends[u64(bucket)] - start > _SHORT:
                waiting[u64(top)], waiting[u64(top + 1)] = start, ends[u64(bucket)]
                top += 2
            start = ends[u64(bucket)]
        if not top:
            break
        top -= 2
        start, count = waiting[u64(top)], waiting[u64(top + 1)] - waiting[u64(top)]
        for i in range(count):
            spare_keys[u64(i)] = new_keys[u64(start + i)]
            spare_values[u64(i)] = new_values[u64(start + i)]
        room = len(ends) if count <= len(ends) else 1 << _MOST_BITS
        buckets = _scatter(
            spare_keys, spare_values, count, new_keys, new_values, start, ends[:room]
        )
    for i in range(1, len(keys)):
        key, value, at = new_keys[u64(i)], new_values[u64(i)], i
        while at and new_keys[u64(at - 1)] > key:
            new_keys[u64(at)], new_values[u64(at)] = new_keys[u64(at - 1)], new_values[u64(at - 1)]
            at -= 1
        new_keys[u64(at)], new_values[u64(at)] = key, value


def radix_sort(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """New arrays, in order of key. There is at least one key, and all are non-negative int64."""
    given = [np.ascontiguousarray(array).view() for array in (keys, values)]
    for array in given:
        array.flags.writeable = False  # one signature for all
    new, spare = ([np.empty_like(array) for array in given] for _ in range(2))
    # Waiting buckets do not overlap. Of that room and the spare, little is ever touched.
    waiting = np.empty(2 * (len(keys) // _SHORT + 1), np.int64)
    _sort(*given, *new, *spare, np.empty(2**14, np.int64), waiting)
    return new[0], new[1]
