"""A complete answer by a sketch: it finds the entries, and independent probes vouch for each row.

Rows that the probes cannot clear are multiplied out. So a poor sketch costs time, never an entry.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from cmm.base.errors import log
from cmm.engines import exact
from cmm.engines.engine import GiveUp, Request
from cmm.engines.sketch.probes import as_matrix, subtracted, suspects
from cmm.engines.sketch.prospect import Prospect, is_held
from cmm.engines.sketch.recover.request import Found
from cmm.engines.sketch.recover.search import search
from cmm.engines.sketch.sizing.fixed import FixedSizes
from cmm.engines.sketch.sizing.forecast import size_sketch
from cmm.measures.comparison import Comparison
from cmm.passes.job import Job
from cmm.passes.threads import in_order, runs
from cmm.select.order import records
from cmm.select.selection import Selection
from cmm.select.which import Which

#: The probes of each round. A few clear the rows that cancel, and many those with a background.
_ROUNDS = (4, 48)
#: The candidates that a thread computes at a time, from inputs in memory.
_BATCH = 2**10


def run(request: Request, prospect: Prospect, selection: Selection) -> None:
    comparison = request.comparison
    found = _find(request, prospect)
    cut = cut_of(request.which, found.values)
    if not cut:  # the answer would go down to the rounding errors
        raise GiveUp
    shape = len(comparison.left), len(comparison.right)
    matrix = csr_array((found.values, (found.rows, found.cols)), shape)
    rows, random = np.arange(shape[0]), np.random.default_rng([request.seed, *shape])
    for count in _ROUNDS:
        # Multiplying a row out costs about what one more probe does.
        if len(rows) > count and 8 * count * (sum(shape) + comparison.width) < request.memory / 4:
            probes, miss = random.normal(size=(shape[1], count)), request.miss / len(_ROUNDS)
            rows = suspects(comparison, rows, matrix, cut, probes, miss, request.threads)
    if len(rows) > shape[0] / 2:
        log.info("the sketch cannot vouch for its answer, so another engine takes over.")
        raise GiveUp
    kept = ~np.isin(found.rows, rows)
    i, j = comparison.left.ids[found.rows[kept]], comparison.right.ids[found.cols[kept]]
    selection.add(records(i, j, found.values[kept], found.errors[kept], comparison.width))
    if len(rows):
        rest = replace(request, read=partial(comparison.block, rows, range(shape[1])), product=None)
        exact.propose(rest, np.inf).run(selection)


def cut_of(which: Which, values: np.ndarray) -> float:
    """No entry of a lower magnitude is wanted, given that there are entries with those values."""
    if which.per_row or not which.k or which.k > len(values):
        return which.delta
    return max(which.delta, float(np.partition(which.score(values), -which.k)[-which.k]))


def _find(request: Request, prospect: Prospect) -> Found:
    """Entries with their exact values, by their positions in the comparison."""
    comparison, job = request.comparison, request.product
    assert job
    if not is_held(comparison):
        found = _search(request, prospect, job, comparison.left.ids, comparison.right.ids)
        rows = np.searchsorted(comparison.left.ids, found.rows)
        return found._replace(rows=rows, cols=np.searchsorted(comparison.right.ids, found.cols))
    a, b = (as_matrix(x.store, range(len(x))) for x in (comparison.left, comparison.right))
    c = subtracted(comparison, range(len(comparison.left))) if comparison.minus else None
    resources: Any = {"threads": request.threads, "memory": request.memory}
    with Job.product(a, b, c, False, True, resources) as held:
        return _search(request, prospect, held, *map(np.arange, held.shape))


def _search(
    request: Request, prospect: Prospect, job: Job, row_ids: np.ndarray, col_ids: np.ndarray
) -> Found:
    """``row_ids`` and ``col_ids`` are the job's indices of the comparison's rows and columns."""
    # Without a threshold, entries are looked for far under the rounding of float32.
    precision = None if request.which.delta else "double"
    fixed = FixedSizes.of({"seed": request.seed, "deflate": 0, "precision": precision}, hashed=True)
    blueprint = size_sketch(job, fixed, "product", prospect.level, verified=True)
    seconds = (blueprint.forecast.seconds + blueprint.forecast.search_seconds) * request.threads
    if not blueprint.made and (blueprint.shortfall > 1 or seconds > prospect.limit):
        log.info("a sketch would not pay here, so another engine takes over.")
        raise GiveUp

    def values(rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        result, present = np.zeros((2, len(rows))), np.isin(rows, row_ids) & np.isin(cols, col_ids)
        at = np.searchsorted(row_ids, rows[present]), np.searchsorted(col_ids, cols[present])
        result[:, present] = _values(request.comparison, *at, request.threads)
        return result[0], result[1]

    answers = blueprint.answers(job)
    estimator = answers.searchable(job.runtime)
    resources: Any = {"threads": request.threads, "memory": request.memory}
    return search(estimator, None, prospect.level, exact=values, fit=answers.fitted, **resources)


def _values(comparison: Comparison, rows: np.ndarray, cols: np.ndarray, threads: int) -> np.ndarray:
    """The values and errors that every engine gives. Rows on disk are best read at one go."""

    def compute(run: range) -> np.ndarray:
        part = slice(run.start, run.stop)
        return np.array(comparison.values(rows[part], cols[part])[:2])

    batches = runs(len(rows), _BATCH if is_held(comparison) else len(rows))
    return np.hstack([np.empty((2, 0)), *in_order(compute, batches, threads)])
