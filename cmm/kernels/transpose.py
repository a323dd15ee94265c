"""A sparse transposition in two steps that each stay in cache: into bins of ks, then within one."""

import numpy as np

from cmm.kernels.jit import kernel


@kernel
def partition(
    lines: np.ndarray,
    indptr: np.ndarray,
    ks: np.ndarray,
    values: np.ndarray,
    first: int,
    count: int,
    shift: int,
    bounds: np.ndarray,
    out_lines: np.ndarray,
    out_low: np.ndarray,
    out_values: np.ndarray,
) -> None:
    """Order by bin, stably, the entries of a piece whose k is among ``count`` from ``first``.

    ``bounds`` has two items more than there are bins. It comes as zeros after the place to start
    writing at, and leaves with bin b between items b and b + 1.
    """
    one, two, bits = np.uint64(1), np.uint64(2), np.uint64(shift)
    for at in range(len(ks)):
        k = np.uint64(ks[at] - first)
        if k < np.uint64(count):
            bounds[(k >> bits) + two] += 1
    for at in range(1, len(bounds)):
        bounds[at] += bounds[at - 1]
    mask = (one << bits) - one
    for line in range(len(lines)):
        number = lines[line]
        for entry in range(np.uint64(indptr[line]), np.uint64(indptr[line + 1])):
            k = np.uint64(ks[entry] - first)
            if k < np.uint64(count):
                slot = (k >> bits) + one
                to = np.uint64(bounds[slot])
                bounds[slot] += 1
                out_lines[to] = number
                out_low[to] = k & mask
                out_values[to] = values[entry]


@kernel
def gather(
    starts: np.ndarray,
    stops: np.ndarray,
    lines: np.ndarray,
    low: np.ndarray,
    values: np.ndarray,
    indptr: np.ndarray,
    out_indices: np.ndarray,
    out_values: np.ndarray,
) -> None:
    """Order by k, stably, one bin, which lies in a run of each piece.

    ``indptr`` has one item more than the bin has ks. It comes as zeros after the place to start
    writing at, and leaves as the bin's pointers.
    """
    ends = indptr[1:]
    for run in range(len(starts)):
        for at in range(np.uint64(starts[run]), np.uint64(stops[run])):
            ends[low[at]] += 1
    total = indptr[0]
    for k in range(len(ends)):
        ends[k], total = total, total + ends[k]
    for run in range(len(starts)):
        for at in range(np.uint64(starts[run]), np.uint64(stops[run])):
            to = np.uint64(ends[low[at]])
            ends[low[at]] += 1
            out_indices[to] = lines[at]
            out_values[to] = values[at]
