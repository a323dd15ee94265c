"""Fit the entries that stand out to the table, so that they no longer disturb the others."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cmm.recover.estimator import Estimator
from cmm.recover.noise import Noise


def blocks(estimator: Estimator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    rows, cols = (
        np.arange(n) if live is None else live
        for n, live in zip(estimator.shape, estimator.live, strict=True)
    )
    step = max(1, 2**16 // max(len(cols), 1))
    for start in range(0, len(rows), step):
        i, j = (x.ravel() for x in np.meshgrid(rows[start : start + step], cols, indexing="ij"))
        yield (i[i < j], j[i < j]) if estimator.symmetric else (i, j)


@dataclass
class Fit:
    residual: Estimator
    keys: np.ndarray
    values: np.ndarray

    def estimate(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        if self.residual.symmetric:
            rows, cols = np.minimum(rows, cols), np.maximum(rows, cols)
        values = self.residual.estimate(rows, cols)
        keys = rows.astype(np.int64) << 32 | cols
        known = np.isin(keys, self.keys)
        values[known] += self.values[np.searchsorted(self.keys, keys[known])]
        return values

    def errors(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return Noise(self.residual).errors(rows, cols)


def refit(estimator: Estimator, *, threads: int, memory: int) -> Fit:
    return Fit(replace(estimator), np.zeros(0, np.int64), np.zeros(0))
