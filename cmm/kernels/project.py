"""A dense block's transpose times a test matrix, given as its layers' weights and shifts.

A block arrives as its memory, ``flat``, in which its contiguous lines start ``stride`` apart.
"""

import numpy as np

from cmm.kernels.jit import borrowing, helper


@borrowing
def project_rows(
    flat: np.ndarray, stride: int, weights: np.ndarray, shifts: np.ndarray, out: np.ndarray
) -> None:
    """Each line is a row of the block. ``out`` is the result transposed."""
    width = len(out)
    for i in range(weights.shape[1]):
        line = flat[i * stride :]
        for layer in range(len(weights)):
            target, weight = out[(i + shifts[layer, i // width]) % width], weights[layer, i]
            for k in range(len(target)):
                target[k] += weight * line[k]


@helper
def _add_weighted(target: np.ndarray, line: np.ndarray, weights: np.ndarray, count: int) -> None:
    for at in range(count):
        target[at] += weights[at] * line[at]


@borrowing
def project_columns(
    flat: np.ndarray, stride: int, weights: np.ndarray, shifts: np.ndarray, out: np.ndarray
) -> None:
    """Each line is a column of the block."""
    rows, width = weights.shape[1], out.shape[1]
    for k in range(len(out)):
        for run in range(shifts.shape[1]):
            start = run * width
            line, count = flat[k * stride + start :], min(width, rows - start)
            for layer in range(len(weights)):
                own, shift = weights[layer][start:], shifts[layer, run]
                before = min(count, width - shift)  # those that do not wrap around
                _add_weighted(out[k][shift:], line, own, before)
                _add_weighted(out[k], line[before:], own[before:], count - before)
