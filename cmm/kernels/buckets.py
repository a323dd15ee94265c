"""Rows in buckets, by the signs of some of their random projections."""

import numpy as np

from cmm.kernels.jit import borrowing


@borrowing
def band_keys(seen: np.ndarray, first: int, bits: int, folded: bool, keys: np.ndarray) -> None:
    """From the column ``first`` on, a row has one projection for each band, ``bits`` times over.

    With ``folded`` it has one more, by which opposite rows get the same keys.
    """
    bands = keys.shape[1]
    for i in range(len(keys)):
        key = keys[i]
        for band in range(bands):
            key[band] = 0
        for bit in range(bits + folded):
            line = seen[i, first + bit * bands :]
            mask = np.uint16(1 << bit if bit < bits else (1 << bits) - 1)
            for band in range(bands):
                key[band] ^= mask if line[band] > 0 else np.uint16(0)


@borrowing
def fill_buckets(keys: np.ndarray, members: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    """Order ``members`` by their keys. ``edges`` comes as two zeros more than there are keys, and
    leaves with the bucket of key b between its items b and b + 1.
    """
    one = np.uint64(1)
    for at in range(len(keys)):
        edges[np.uint64(keys[at]) + one + one] += 1
    for at in range(1, len(edges)):
        edges[at] += edges[at - 1]
    for at in range(len(keys)):
        slot = np.uint64(keys[at]) + one
        out[np.uint64(edges[slot])] = members[at]
        edges[slot] += 1
