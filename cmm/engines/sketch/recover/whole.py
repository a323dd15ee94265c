"""The largest entries of a table that is the product itself. Its only noise is rounding."""

from __future__ import annotations

import math

import numpy as np

from cmm.base.hashing import COLS, ROWS
from cmm.engines.sketch.recover.estimator import Estimator
from cmm.engines.sketch.recover.request import Exact, Found, Request


def read_off(
    estimator: Estimator, request: Request, unfiltered: bool, exact: Exact | None
) -> Found:
    sizes = _magnitudes(estimator)
    level = request.delta
    if request.k and request.k < sizes.size:
        level = max(level, np.partition(sizes, -request.k, None)[-request.k])
    rounding: float | np.ndarray = estimator.rounding
    fine = request.tolerates(4 * estimator.rounding, level)
    if not fine:  # then each entry is held to its own, and a large one may be nothing else
        rounding = estimator.rounding_at(estimator.indices(ROWS)[:, None], estimator.indices(COLS))
        level = request.delta
        if request.k and request.k < sizes.size:
            level = max(level, np.partition(sizes - rounding, -request.k, None)[-request.k])
    listed = (sizes >= 0) & (sizes >= level - 4 * rounding)
    unseen = estimator.rounding * fine
    if exact or not unfiltered:
        blurred = listed & (sizes <= rounding / 2)
        worst = float(np.max(np.broadcast_to(rounding, sizes.shape), where=blurred, initial=0))
        worth = not request.tolerates(worst, level) and blurred.sum() <= request.most_verified
        if not (exact and worth):
            listed, unseen = listed & ~blurred, max(unseen, worst)
    i, j = np.nonzero(listed)
    rows, cols = estimator.indices(ROWS)[i], estimator.indices(COLS)[j]
    if exact:
        return request.answer(rows, cols, *exact(rows, cols), unseen)
    values, errors = estimator.estimate(rows, cols), estimator.rounding_at(rows, cols)
    return request.answer(rows, cols, values, errors, unseen, unfiltered)


def _magnitudes(estimator: Estimator) -> np.ndarray:
    """Of the live rows and columns. Where a symmetric matrix is not searched they are negative."""
    shape = estimator.shape
    product = estimator.table[0, : math.prod(shape)].reshape(shape)  # an empty one has a cell too
    if estimator.low_rank:
        left, right = estimator.low_rank
        product = product + left.astype(np.float64) @ right.T
    if estimator.extent != shape:
        product = product[np.ix_(estimator.indices(ROWS), estimator.indices(COLS))]
    sizes = np.abs(product)
    if estimator.symmetric:
        sizes[np.tri(len(sizes), dtype=bool)] = -1
    return sizes
