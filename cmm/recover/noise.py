"""Error bars for the plain median. Needs NumPy only."""

from __future__ import annotations

import numpy as np

from cmm.recover.estimator import Estimator


class Noise:
    def __init__(self, estimator: Estimator) -> None:
        table = estimator.table
        random = np.random.default_rng(0)
        shape = len(table) * (1 + estimator.symmetric), 4096
        draws = random.choice(table.ravel(), shape) * random.choice([-1, 1], shape)
        width = np.quantile(np.abs(np.median(draws, 0)), 0.96)
        exact = estimator.hashes.is_one_to_one(estimator.shape)
        self._width = max(0.0 if exact else width, estimator.rounding)

    def errors(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The half-width of a 95% interval around each `Estimator.estimate`."""
        return np.full(len(rows), self._width)
