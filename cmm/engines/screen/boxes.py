"""Variables in boxes, by their *places*: their coordinates on the leading principal axes."""

from __future__ import annotations

import numpy as np

from cmm.kernels.screen import keep_near

#: The points that choose the axis of a split.
_VOTERS = 256
#: The box of fewer points is much smaller than that of all the variables around them.
_LEAST_LEAF = 16


def arrange(order: np.ndarray, places: np.ndarray, leaf: int) -> None:
    """Arrange ``order`` as a k-d tree, whose leaves are runs of that length."""
    if len(order) <= leaf:
        order.sort()
        return
    axis = places.take(order[:: -(-len(order) // _VOTERS)], 0).var(axis=0).argmax()
    middle = -(-len(order) // leaf) // 2 * leaf
    order[:] = order[np.argpartition(places[order, axis], middle)]
    arrange(order[:middle], places, leaf)
    arrange(order[middle:], places, leaf)


def boxes(places: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The low and the high corner around each run of places."""
    return np.minimum.reduceat(places, starts), np.maximum.reduceat(places, starts)


def share_near(rows: np.ndarray, cols: np.ndarray, leaves: float, cut: float, sign: int) -> float:
    """From samples of places, the share of rows that can reach a cut in one of so many boxes."""
    order, leaf = np.arange(len(cols)), max(int(len(cols) / leaves), _LEAST_LEAF)
    arrange(order, cols, leaf)
    counts = [
        keep_near(rows, *box, 0.0, sign, 2.0, np.arange(len(rows)), np.full(len(rows), cut, "f4"))
        for box in zip(*boxes(cols[order], np.arange(0, len(cols), leaf)), strict=True)
    ]
    return max(float(np.mean(counts)), 1) / len(rows)
