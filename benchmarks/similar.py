"""What the benchmarks of `cmm.pairs` on dense data share: the peers, and the float64 answer.

It imports nothing of cmm, so that a peer's whole process pays only for NumPy.
"""

import numpy as np

#: The rows of one of the peer's blocks.
BLOCK = 2048


def unit_rows(x, centred):
    unit = x - x.mean(axis=1, keepdims=True, dtype=np.float64).astype(np.float32) if centred else x
    norms = np.sqrt(np.einsum("ij,ij->i", unit, unit))[:, None]
    scale = np.divide(1, norms, np.zeros_like(norms), where=norms > 0)
    return np.multiply(unit, scale, out=unit if centred else None)


def numpy_pairs(x, delta=None, k=None, centred=False):
    """What a careful NumPy user would write: normalise, float32 blocks of one triangle, threshold.

    With ``k``, the threshold rises to the kth largest so far. It gives rows and columns.
    """
    unit, cut = unit_rows(x, centred), delta or 0
    found = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.float32))]
    for top in range(0, len(unit), BLOCK):
        band = unit[top : top + BLOCK]
        for left in range(top, len(unit), BLOCK):
            square = band @ unit[left : left + BLOCK].T
            at = np.flatnonzero(np.abs(square, out=square) > cut)
            i, j = np.divmod(at, square.shape[1])
            upper = i + top < j + left
            found.append((i[upper] + top, j[upper] + left, square.flat[at[upper]]))
            if k and len((held := [*map(np.concatenate, zip(*found, strict=True))])[2]) > k:
                best = np.argpartition(held[2], -k)[-k:]
                found, cut = [tuple(array[best] for array in held)], held[2][best].min()
    return np.concatenate([each[0] for each in found]), np.concatenate([each[1] for each in found])


def scale_up(some, count):
    """From the time of `numpy_pairs` on ``some`` rows to that on ``count``.

    The blocks on the diagonal count in full, which errs in the peer's favour.
    """
    return count * (count + BLOCK) / (some * (some + BLOCK))


def faiss_neighbours(x, count):
    """FAISS's flat index. It gives rows and columns, without each row itself."""
    import faiss

    unit = unit_rows(x, False)
    index = faiss.IndexFlatIP(unit.shape[1])
    index.add(unit)
    cols = index.search(unit, count + 1)[1]
    rows = np.broadcast_to(np.arange(len(unit))[:, None], cols.shape)
    return rows[rows != cols], cols[rows != cols]


def float64_values(x, rows, cols, centred=False):
    """The cosines or correlations of some pairs, the slow and obvious way."""
    values = np.empty(len(rows))
    for start in range(0, len(rows), 1024):
        a, b = (x[at[start : start + 1024]].astype(np.float64) for at in (rows, cols))
        if centred:
            a, b = a - a.mean(axis=1, keepdims=True), b - b.mean(axis=1, keepdims=True)
        squares = np.einsum("ij,ij->i", a, a) * np.einsum("ij,ij->i", b, b)
        values[start : start + 1024] = np.einsum("ij,ij->i", a, b) / np.sqrt(squares)
    return values
