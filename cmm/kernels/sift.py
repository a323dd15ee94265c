"""Pick the candidates out of a tile of rounded dot products, while it is in cache."""

import numpy as np

from cmm.kernels.jit import kernel

#: The entries that are tested as vectors before any is looked at alone.
_RUN = 64


@kernel
def sift(
    tile: np.ndarray,
    first: int,
    upper: bool,
    sign: int,
    slack: float,
    row_weights: np.ndarray,
    col_weights: np.ndarray,
    row_floors: np.ndarray,
    col_floors: np.ndarray,
    places: np.ndarray,
    bounds: np.ndarray,
) -> tuple[int, int]:
    """From row ``first`` on, list the entries that could reach the floor of their row or column.

    An entry of the tile is within ``slack`` of the dot product of two unit vectors. ``places``
    gets rows and columns, and ``bounds`` low and high scores. With ``upper``, only entries above
    the diagonal count. It returns the next row, once another might not fit, and the count.
    """
    height, width = tile.shape
    up, down = (sign, sign) if sign else (1, -1)
    count = 0
    for i in range(first, height):
        if count + width > places.shape[1]:
            return i, count
        weight, floor, line = row_weights[i], row_floors[i], tile[i]
        if weight == 0:
            continue
        for start in range(i + 1 if upper else 0, width, _RUN):
            stop = min(start + _RUN, width)
            hits = 0
            for j in range(np.uint64(start), np.uint64(stop)):
                value = np.float64(line[j])
                high = (max(up * value, down * value) + slack) * (weight * col_weights[j])
                hits += (high >= floor) | (high >= col_floors[j])
            if not hits:
                continue
            for k in range(start, stop):
                value, scale = np.float64(line[k]), weight * col_weights[k]
                score = max(up * value, down * value)
                high = (score + slack) * scale
                if col_weights[k] > 0 and (high >= floor or high >= col_floors[k]):
                    places[0, count], places[1, count] = i, k
                    bounds[0, count], bounds[1, count] = (score - slack) * scale, high
                    count += 1
    return height, count
