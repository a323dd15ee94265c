"""Freivalds' test on sparse columns. It shares nothing with the kernels whose work it checks."""

import numpy as np

from cmm.kernels.jit import borrowing

_u = np.uint64


@borrowing
def fold_columns(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    salt: int,
    height: int,
    out: np.ndarray,
) -> None:
    """Add each value, times its row's random weight, to its column's sum for that band of rows.

    The weights are those of `cmm.tools.fingerprint`, to the bit.
    """
    for column in range(len(indptr) - 1):
        for e in range(_u(indptr[column]), _u(indptr[column + 1])):
            x = _u(indices[e] + salt + 1) * _u(0x9E3779B97F4A7C15)
            x = (x ^ x >> _u(30)) * _u(0xBF58476D1CE4E5B9)
            x = (x ^ x >> _u(27)) * _u(0x94D049BB133111EB)
            bits = (x ^ x >> _u(31)) & _u(0x800FFFFFFFFFFFFF) | _u(0x3FF << 52 | 1)
            band = np.uint32(indices[e]) // np.uint32(height) if len(out) > 1 else np.uint32(0)
            out[band, column] += _u(bits).view(np.float64) * values[e]
