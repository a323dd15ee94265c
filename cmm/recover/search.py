"""The largest entries, and how far the answer can be trusted."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cmm.recover.estimator import Estimator
from cmm.recover.refit import blocks, refit

Exact = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Found(NamedTuple):
    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    complete: bool
    resolution: float
    buckets_needed: int | None


def search(
    estimator: Estimator,
    k: int | None,
    delta: float | None,
    *,
    unfiltered: bool = False,
    exact: Exact | None = None,
    threads: int,
    memory: int,
) -> Found:
    fit = refit(estimator, threads=threads, memory=memory)
    rows, cols, values = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    noise = float(fit.errors(np.zeros(1, int), np.zeros(1, int))[0])
    floor = 0 if unfiltered else max((1 if exact else 4) * noise, estimator.rounding)
    for i, j in blocks(estimator):
        v = fit.estimate(i, j)
        keep = np.abs(v) > max(floor, (delta or 0) - (2 * noise if exact else 0))
        rows, cols, values = (np.r_[a, b[keep]] for a, b in ((rows, i), (cols, j), (values, v)))
        top = np.argsort(-np.abs(values), kind="stable")[: 10**5]
        rows, cols, values = rows[top], cols[top], values[top]
    values, errors = exact(rows, cols) if exact else (values, fit.errors(rows, cols))
    top = np.lexsort((cols, rows, -np.abs(values)))
    top = top[np.abs(values[top]) > np.maximum(delta or 0, errors[top] if exact else 0)][:k]
    resolution = floor + 2 * noise
    wanted = abs(values[top[-1]]) if len(top) == k and k else delta or 0
    complete = bool(wanted >= resolution or noise <= estimator.rounding)
    needed = None
    if wanted and not complete:
        needed = 1 << int(estimator.hashes.buckets * (resolution / wanted) ** 2).bit_length()
    return Found(rows[top], cols[top], values[top], errors[top], complete, resolution, needed)
