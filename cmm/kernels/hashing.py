"""The hash of `cmm.base.hashing`, for kernels that meet their indices one at a time."""

import numpy as np

from cmm.kernels.jit import helper

_PRIME = np.uint64(2**31 - 1)
_BITS = np.uint64(31)


@helper
def _step(value: np.uint64, x: np.uint64, coefficient: np.uint64) -> np.uint64:
    """``value * x + coefficient`` modulo the prime, without a division."""
    total = np.uint64(np.uint32(value)) * x + coefficient
    total = (total & _PRIME) + (total >> _BITS)
    return min(total, total - _PRIME)


@helper
def cubic(c0: np.uint64, c1: np.uint64, c2: np.uint64, c3: np.uint64, index: int) -> int:
    """The hash value of an index. Coefficients come as scalars so that loops vectorise."""
    x = np.uint64(np.uint32(index))
    return np.int64(_step(_step(_step(c3, x, c2), x, c1), x, c0))  # type: ignore[return-value]
