"""Entries that no decoder could place, because another position has the very same cells."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmm.engines.sketch.recover import budget
from cmm.engines.sketch.recover.estimator import Estimator, distinct, entries_of
from cmm.engines.sketch.recover.scan import Scanner, Sieve
from cmm.engines.sketch.recover.support import Support


def twinned(estimator: Estimator, keys: np.ndarray, threads: int, memory: int) -> np.ndarray:
    """Whether each entry has such a twin. Only very few readings make it worth a look.

    A locator tells twins apart.
    """
    hashes, readings = estimator.hashes, estimator.readings
    in_line = sum(estimator.extent) * (hashes.tiles / hashes.buckets / 2) ** readings
    each = 2 * (estimator.entries * (0.5 / hashes.buckets) ** readings + in_line)
    if len(keys) * each < budget.FALSE_CHANCE / 2 or estimator.locator is not None:
        return np.zeros(len(keys), bool)
    # In a sketch of these entries alone, at unequal values, a twin reads as its entry does.
    table = np.zeros_like(estimator.table)
    Support.of(estimator, keys).subtract(table, np.random.default_rng(0).uniform(1, 2, len(keys)))
    scanner = Scanner(replace(estimator, table=table, low_rank=None), threads, memory)
    sieve, share = Sieve(2.0**-20, readings, 1), np.count_nonzero(table) / table.size
    listed = scanner.scan(sieve, share, max(memory // 256, 2**20))
    if listed is None:
        return np.ones(len(keys), bool)
    listed = distinct(listed, keys)
    cells = np.sort(estimator.locate(*entries_of(listed))[0], axis=0)
    _, group, sizes = np.unique(cells, axis=1, return_inverse=True, return_counts=True)
    return sizes[group.ravel()][np.searchsorted(listed, keys)] > 1
