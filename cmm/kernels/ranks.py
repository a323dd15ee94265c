"""Mean ranks, from sorted values."""

import numpy as np

from cmm.kernels.jit import kernel


@kernel
def mean_ranks(
    indptr: np.ndarray, order: np.ndarray, ordered: np.ndarray, width: int, out: np.ndarray
) -> None:
    """``ordered`` is each row's values, rising, and ``order`` says where each came from.

    A row of under ``width`` values lacks its zeros. Ranks count from that of 0, so that zeros stay
    zeros and sparse rows stay sparse.
    """
    for row in range(len(indptr) - 1):
        start, stop = indptr[row], indptr[row + 1]
        absent = width - (stop - start)
        below, zeros = 0, absent
        for at in range(start, stop):
            below += ordered[at] < 0
            zeros += ordered[at] == 0
        origin = below + (zeros - 1) / 2
        first = start
        while first < stop:
            value, last = ordered[first], first + 1
            while last < stop and ordered[last] == value:
                last += 1
            rank = (first + last - 1) / 2 - start + absent * (value > 0) - origin
            for at in range(first, last):
                out[order[at]] = rank if np.isfinite(value) else value
            first = last
