"""Tell true entries from ghosts: false ones that happen to share the cells of true ones.

Fitting a ghost empties cells as well as fitting a true entry does, so that a careless fit ends by
explaining noise and looking exact. An entry is admitted only if chance explains it badly, and if
no other candidate has as good a claim to its cells.
"""

from __future__ import annotations

import math

import numpy as np

from cmm.engines.sketch.recover.estimator import batches, middles
from cmm.engines.sketch.recover.support import Support, labels_of
from cmm.engines.sketch.recover.tails import Cells

#: A claim to a cell must be this many times as likely as all others together.
_LEAD = 4.0
#: The bins of the density are the floats that agree in all but these low bits: two an octave.
_SHIFT, _BINS = 51, 128


def log_odds(candidates: Support, table: np.ndarray, cells: Cells) -> np.ndarray:
    """How much likelier each candidate's readings are for a true entry than by chance.

    What a true entry's cells hold beside it is distributed like any cell. One reading only sets
    the value, so it is no evidence.
    """
    width = max(cells.deviation, cells.floor)
    one = np.float64(1).view(np.int64) >> _SHIFT
    edges = np.append(0, ((np.arange(_BINS) + one) << _SHIFT).view(np.float64))
    with np.errstate(over="ignore"):
        shares = -np.diff(np.append(1, cells.share_above(edges[1:] * width)))
    densities = np.log((shares + 0.5 / cells.count) / np.diff(edges))

    def density(values: np.ndarray) -> np.ndarray:
        bins = (np.abs(values).view(np.int64) >> _SHIFT) - (one - 1)
        return densities.take(bins, mode="clip")

    def peak(values: np.ndarray, least: np.ndarray | int) -> np.ndarray:
        """The density close by, if ``least`` cells are. Many are equal in a product of ±1."""
        order = np.argsort(np.abs(values))  # they are looked up far faster in order
        size, near = np.abs(values[order]), np.empty(len(values))
        near[order] = cells.share_above((size - 2) * width) - cells.share_above((size + 2) * width)
        return np.log(np.where(near * cells.count > least, near / 4, 1e-300))

    odds, count = np.empty(len(candidates.keys)), len(candidates.cells)
    for part in batches(len(odds), count, 2**17):
        readings = table.take(candidates.cells[:, part]) * candidates.signs[:, part] / width
        lower, upper = middles(readings)
        value = np.where(lower > 0, lower, upper)
        rest, common = readings - value, peak(value, 0)
        apart = np.abs(rest) > 4
        true, chance = (
            density(rest),
            np.maximum(density(readings), np.where(apart, -np.inf, common)),
        )
        # A rest that is a common value makes the reading an exact sum, however few cells hold it.
        usual = peak(rest[apart], 2 * count)
        least = np.where(usual > true[apart], 0, 2 * count)
        true[apart] = np.maximum(true[apart], usual)
        chance[apart] = np.maximum(chance[apart], peak(readings[apart], least))
        own = densities[0] - np.maximum(density(value), common)
        odds[part] = (true - chance).sum(0) - own
    return odds


def unrivalled(candidates: Support, odds: np.ndarray, size: int) -> np.ndarray:
    """Whether each candidate is clearly the likeliest in a third of its cells.

    True entries share cells too, so that none can be asked to win them all.
    """
    labels = labels_of(candidates.cells, size)
    best = np.full(labels.size, -np.inf)
    for row in labels:
        np.maximum.at(best, row, odds)
    weights = np.exp(odds - best[labels])
    totals = np.bincount(labels.ravel(), weights.ravel())[labels]
    wins = (weights * (1 + _LEAD) > totals * _LEAD).sum(0)
    return wins >= math.ceil(len(labels) / 3)
