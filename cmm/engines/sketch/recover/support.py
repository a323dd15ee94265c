"""Some entries with their cells, and the least-squares fit of their values to a table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmm.engines.sketch.recover.estimator import Estimator, entries_of, median

_MOST_STEPS = 100


class Support(NamedTuple):
    #: Sorted, from `keys_of`.
    keys: np.ndarray
    #: As `Estimator.locate` gives them.
    cells: np.ndarray
    signs: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, estimator: Estimator, keys: np.ndarray) -> Support:
        """Those entries, each at the median of its readings."""
        cells, signs = estimator.locate(*entries_of(keys))
        return cls(keys, cells, signs, median(estimator.table.take(cells) * signs))

    def take(self, which: np.ndarray) -> Support:
        """The entries at those positions."""
        return Support(*(array.take(which, -1) for array in self))

    def joined(self, other: Support) -> Support:
        both = Support(*(np.concatenate(pair, -1) for pair in zip(self, other, strict=True)))
        return both.take(np.argsort(both.keys, kind="stable"))

    def find(self, keys: np.ndarray) -> np.ndarray:
        """The position of each key, or -1."""
        if not len(self.keys):
            return np.full(len(keys), -1)
        at = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[at] == keys, at, -1)

    def read(self, table: np.ndarray) -> np.ndarray:
        return table.take(self.cells) * self.signs

    def subtract(self, table: np.ndarray, values: np.ndarray) -> None:
        """Take the entries, at those values, out of a contiguous table."""
        for cells, signs in zip(self.cells, self.signs, strict=True):
            np.subtract.at(table.reshape(-1), cells, values * signs)


def labels_of(cells: np.ndarray, size: int) -> np.ndarray:
    """Equal labels for equal cells, all under ``cells.size``, without a sort."""
    scratch = np.empty(size, np.int32 if cells.size < 2**31 else np.int64)
    scratch[cells.ravel()] = np.arange(cells.size, dtype=scratch.dtype)
    return scratch.take(cells).astype(np.intp)


def least_squares(support: Support, residual: np.ndarray, tolerance: float) -> np.ndarray:
    """The change of values that leaves least of ``residual``, by conjugate gradients.

    Entries meet only in the cells that they share, which are few, so a step looks at no others.
    """
    readings, count = support.cells.shape
    gradient = (support.read(residual) / readings).sum(0)
    scale = np.abs(gradient).max(initial=0)
    if scale <= tolerance:
        return gradient
    labels = labels_of(support.cells, residual.size).ravel()
    crowded = np.bincount(labels) > 1
    shared = np.flatnonzero(crowded[labels])
    cell, entry = (np.cumsum(crowded) - 1)[labels[shared]], shared % count
    signs = support.signs.ravel()[shared].astype(np.float64)
    alone = readings - np.bincount(entry, minlength=count)

    gradient /= scale
    change, direction = np.zeros(count), gradient.copy()
    square = np.square(gradient).sum()
    for _ in range(_MOST_STEPS):
        sums = np.bincount(cell, direction[entry] * signs)
        image = (np.bincount(entry, sums[cell] * signs, count) + alone * direction) / readings
        curvature = (direction * image).sum()
        if curvature <= 1e-9 * square:  # the cells cannot tell these entries apart
            break
        change += square / curvature * direction
        gradient -= square / curvature * image
        if np.abs(gradient).max() <= max(tolerance / scale, 1e-17):
            break
        square, before = np.square(gradient).sum(), square
        direction = gradient + square / before * direction
    return change * scale
