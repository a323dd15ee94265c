"""Exact entries of a product: gather the rows involved, and take their dot products.

Each ``*_dots`` adds to ``sums[0]`` the dot product of row ``rows[e]`` of a with row ``cols[e]``
of b, and to ``sums[1]`` the magnitudes of its terms, which bound its rounding error.
"""

import numpy as np

from cmm.kernels.jit import kernel, reduction


@kernel
def gather_across(flat: np.ndarray, stride: int, rows: np.ndarray, out: np.ndarray) -> None:
    """Some rows of a column-major block, as a row-major one, a cache line's width at a time."""
    width = out.shape[1]
    for first in range(0, width, 16):
        last = min(first + 16, width)
        for i in range(len(rows)):
            row = rows[i]
            for k in range(first, last):
                out[np.uint64(i), np.uint64(k)] = flat[np.uint64(k * stride + row)]


@reduction
def dense_dots(
    a: np.ndarray, b: np.ndarray, rows: np.ndarray, cols: np.ndarray, sums: np.ndarray
) -> None:
    for entry in range(len(rows)):
        left, right = a[rows[entry]], b[cols[entry]]
        total = size = 0.0
        for k in range(len(left)):
            term = np.float64(left[k]) * np.float64(right[k])
            total += term
            size += abs(term)
        sums[0, entry] += total
        sums[1, entry] += size


@kernel
def mixed_dots(
    a: np.ndarray,
    indptr: np.ndarray,
    ks: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    cols: np.ndarray,
    sums: np.ndarray,
) -> None:
    """b is compressed by rows."""
    for entry in range(len(rows)):
        for at in range(indptr[cols[entry]], indptr[cols[entry] + 1]):
            term = a[rows[entry], ks[at]] * values[at]
            sums[0, entry] += term
            sums[1, entry] += abs(term)


@kernel
def sparse_dots(
    a_indptr: np.ndarray,
    a_ks: np.ndarray,
    a_values: np.ndarray,
    b_indptr: np.ndarray,
    b_ks: np.ndarray,
    b_values: np.ndarray,
    rows: np.ndarray,
    cols: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Both are compressed by rows, in increasing k."""
    for entry in range(len(rows)):
        p, p_end = a_indptr[rows[entry]], a_indptr[rows[entry] + 1]
        q, q_end = b_indptr[cols[entry]], b_indptr[cols[entry] + 1]
        while p < p_end and q < q_end:
            left, right = a_ks[p], b_ks[q]
            if left == right:
                term = a_values[p] * b_values[q]
                sums[0, entry] += term
                sums[1, entry] += abs(term)
            p += left <= right
            q += right <= left
