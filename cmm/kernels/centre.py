"""Shift and scale the variables of a dense block, and take their moments on the way.

A block arrives as its memory, ``flat``, in which its contiguous lines start ``stride`` apart.
``out`` has a line for each of its ``count``, or a single one if only the moments are wanted.
"""

import numpy as np

from cmm.kernels.jit import kernel, reduction


@reduction
def centre_rows(
    flat: np.ndarray,
    stride: int,
    count: int,
    shift: np.ndarray,
    scale: np.ndarray,
    out: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Each line is a variable. ``moments`` gains their sums and sums of squares."""
    for i in range(count):
        line, target = flat[i * stride :], out[min(i, len(out) - 1)]
        offset, factor = shift[i], scale[i]
        total = squares = 0.0
        for k in range(len(target)):
            value = (line[k] - offset) * factor
            target[k] = value
            total += value
            squares += value * value
        moments[0, i] += total
        moments[1, i] += squares


@kernel
def centre_columns(
    flat: np.ndarray,
    stride: int,
    count: int,
    shift: np.ndarray,
    scale: np.ndarray,
    out: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Each line is a sample."""
    totals, squares = moments[0], moments[1]
    for k in range(count):
        line, target = flat[k * stride :], out[min(k, len(out) - 1)]
        for i in range(len(target)):
            value = (line[i] - shift[i]) * scale[i]
            target[i] = value
            totals[i] += value
            squares[i] += value * value
