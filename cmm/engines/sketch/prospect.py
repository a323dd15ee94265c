"""Whether a sketch is likely to beat the other engines by far, from sizes and a tiny sample.

It does where terms cancel: nearly all entries are far under the cut, though their rows and columns
are not small. Most jobs are ruled out by their sizes, and similarity data by 256 entries.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cmm.base import rates
from cmm.base.code import code_length
from cmm.engines.engine import Request
from cmm.measures.comparison import Comparison
from cmm.measures.vectors import Vectors
from cmm.passes.rows import Csr

#: A sketch may fail, so it must promise to be this many times as fast as the next engine.
_GAIN = 2.0
#: A job that takes fewer seconds of one core is over before a sketch is sized and searched.
_LEAST_SECONDS = 0.4
#: The rows and columns of a first sample, and of a second if that shows promise.
_SIDES = (16, 64)
#: This share of a sample may be large entries, and so many more by chance. The rest is background.
_LARGE, _BY_CHANCE = 1 / 128, 3
#: Probes can clear a row whose background has a norm of up to this share of the cut.
_QUIET = 1 / 4
#: Without a threshold the cut is unknown, and that norm must be this share of a row's norm times a
#: column's. Entries that are under the second share are not looked for.
_CANCELLED, _FAINTEST = 1e-3, 2.0**-30
#: Entries are looked for down to this share of the threshold, or they would disturb the probes.
_DEEPER = 1 / 8
#: The large entries that are assumed beside those that a sample shows, if there are as many rows.
_UNSEEN = 2**13
#: A typical sketch: its repetitions, and its copies in memory.
_DEPTH, _COPIES = 3, 4
#: Its buckets for each large entry. More make the pass slower, and the search quicker.
_BUCKETS_EACH = (16, 64, 256)
#: The cells of the pilot, and the readings of the inputs: to sketch, to probe and for values.
_PILOT_CELLS, _READINGS = 2**20, 3


class Prospect(NamedTuple):
    #: The magnitude from which entries are to be found.
    level: float
    #: Of one core: what it should take, and what the next engine would.
    seconds: float
    limit: float
    nbytes: int


def prospect(request: Request, limit: float) -> Prospect | None:
    which, job = request.which, request.product
    if not (job and request.miss and limit > _LEAST_SECONDS):
        return None
    comparison = request.comparison
    if not (comparison.count and (is_held(comparison) or job.rereadable)):
        return None
    if not which.delta and (which.per_row or not which.k):  # then rounding errors are wanted too
        return None
    scale = _typical(comparison.left) * _typical(comparison.right)
    for side in _SIDES:
        sizes = np.sort(np.abs(comparison.sample(side, request.seed)))
        background = sizes[: max(len(sizes) - int(_LARGE * len(sizes)) - _BY_CHANCE, 1)]
        row_norm = math.hypot(*background) * math.sqrt(len(comparison.right) / len(background))
        if not row_norm < (_QUIET * which.delta or _CANCELLED * scale):
            return None
    level = max(_DEEPER * which.delta, 2 * row_norm, _FAINTEST * scale)
    # A sample seldom meets a large entry. The sketch's sizing will count them.
    large = max(int(np.count_nonzero(sizes > level)) - 1, 0) * comparison.count / len(sizes)
    large += min(math.sqrt(comparison.count), _UNSEEN)
    reading = _READINGS * sum(source.reading_seconds for source in job.sources)
    if is_held(comparison):
        reading = _READINGS * rates.READ_ARRAY * sum(source.entries for source in job.sources)
    seconds = reading + _seconds(comparison, large)
    nbytes = int(8 * _COPIES * max(_DEPTH * _BUCKETS_EACH[0] * large, _PILOT_CELLS))
    if _GAIN * seconds > limit or nbytes > request.memory:
        return None
    return Prospect(level, seconds, limit, nbytes)


def is_held(comparison: Comparison) -> bool:
    """Whether all the inputs are in memory."""
    return comparison.in_memory and not (comparison.minus and comparison.minus.held is None)


def _typical(vectors: Vectors) -> float:
    return float(np.mean(vectors.weights))


def _seconds(comparison: Comparison, large: float) -> float:
    """Any pilot, the sketch, its search, and exact values for that many large entries."""
    from cmm.engines.sketch.recover import budget

    shape = len(comparison.left), len(comparison.right)
    a, b = _inner_counts(comparison.left), _inner_counts(comparison.right)

    def table(cells: int) -> float:
        by_transform = cells * rates.BATCH_MULTIPLY + (a + b) * rates.PACK_DENSE
        return float(np.minimum(a * b * rates.PILOT_TERM, by_transform).mean()) * comparison.width

    options = []
    for buckets in (math.ceil(each * large) for each in _BUCKETS_EACH):
        sketching, planes = _DEPTH * table(buckets), sum(map(code_length, shape))
        options.append(sketching + budget.scan_seconds(shape, buckets, _DEPTH, large))
        options.append(planes * sketching + budget.locator_seconds(shape, buckets, _DEPTH, _DEPTH))
    seconds = min(options)
    if comparison.left.is_sparse:  # dense factors are sketched at once
        seconds += rates.PILOT_ANALYSIS + table(_PILOT_CELLS)
    terms = float(a.mean()) * comparison.width / shape[0]
    rate = rates.VERIFY_SPARSE if comparison.left.is_sparse else rates.VERIFY_DENSE
    return seconds + large * (rates.VERIFY_PAIR + rate * terms)


def _inner_counts(vectors: Vectors) -> np.ndarray:
    """The entries at each inner index, or their mean alone where that is all that is at hand."""
    held = vectors.store.held
    if isinstance(held, Csr) and vectors.width <= len(held.indices):
        return np.bincount(held.indices, minlength=vectors.width).astype(np.float64)
    return np.array([vectors.lengths.sum() / vectors.width])
