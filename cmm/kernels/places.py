"""`cmm.base.hashing.Hashes.places` for a run of indices, vectorised."""

import numpy as np

from cmm.kernels.hashing import cubic
from cmm.kernels.jit import borrowing


@borrowing
def find_places(
    polynomial: np.ndarray, tiles: int, size: int, indices: np.ndarray, out: np.ndarray
) -> None:
    """Fill the three uint32 rows of ``out`` with the group, the offset, and 1 for a minus sign."""
    c0, c1, c2, c3 = polynomial[0], polynomial[1], polynomial[2], polynomial[3]
    groups, offsets, minus = out[0], out[1], out[2]
    inverse = 1 / size
    for at in range(len(indices)):
        value = cubic(c0, c1, c2, c3, indices[at])
        rest = np.int32(value >> 1)
        groups[at] = np.uint64(np.uint32(rest)) * np.uint64(np.uint32(tiles)) >> np.uint64(30)
        # Adding a half keeps the quotient away from whole numbers, so that rounding cannot tip it.
        offsets[at] = rest - np.int32((rest + 0.5) * inverse) * size
        minus[at] = value & 1
