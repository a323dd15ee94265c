"""The largest entries, and how far that answer can be trusted.

The refit only cleans the table. What is claimed rests on the residual alone: a last listing of it
finds every entry whose tested magnitude exceeds a level, an entry is significant if noise would
lift none of the entries tried so high, and the resolution is the level plus what noise may hide.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmm.engines.sketch.recover import budget
from cmm.engines.sketch.recover.ambiguity import ambiguous
from cmm.engines.sketch.recover.estimator import Estimator, distinct, entries_of
from cmm.engines.sketch.recover.listing import Test, all_entries, list_entries
from cmm.engines.sketch.recover.refit import Fit, improved
from cmm.engines.sketch.recover.request import Exact, Found, Request
from cmm.engines.sketch.recover.support import Support
from cmm.engines.sketch.recover.verdict import judge
from cmm.engines.sketch.recover.whole import read_off

#: The chance of a miss that an exact pass aims at, where candidates are cheap.
_RARE_MISS = 1e-6
#: Normal noise takes no entry of a million this many error bars away. Only outliers go further.
_OUTLIER = 3.0
#: An outlier spoils an answer if it may lie this share of the cut beyond it, on the other side.
_BLUR = 0.25


def search(
    estimator: Estimator,
    k: int | None,
    delta: float | None,
    *,
    unfiltered: bool = False,
    exact: Exact | None = None,
    fit: Fit | None = None,
    threads: int,
    memory: int,
) -> Found:
    """At most ``k`` entries with |value| > ``delta``, largest first, that noise cannot explain.

    ``unfiltered`` keeps those that it can, too. ``exact`` gives true values and their rounding
    errors; it is called once, with candidates from a lower level. ``fit`` is the table's `refit`,
    if that is at hand.
    """
    negligible = estimator.least_term if delta is None else 0.0
    request = Request(k, delta or 0.0, negligible, threads, memory)
    if estimator.low_rank and not all(factor.any() for factor in estimator.low_rank):
        estimator = replace(estimator, low_rank=None)
    if estimator.hashes.is_one_to_one(estimator.shape):
        return read_off(estimator, request, unfiltered, exact)
    if exact:
        return _verified(estimator, request, exact, fit)
    return _estimated(fit or improved(Fit.empty(estimator), threads, memory), request, unfiltered)


def _estimated(fit: Fit, request: Request, unfiltered: bool) -> Found:
    test = Test(fit, fit.mean)
    threshold = test.threshold()
    margin = test.margin(_RARE_MISS).worst
    least = fit.noise.cells.floor if unfiltered else threshold.pooled
    if unfiltered:  # an even number of readings needs only half for a large median
        test = test._replace(lenient=True)
    wanted = max(request.delta, test.surely_reached(request.k, request.delta))
    level = max(least, wanted - (0 if test.mean or unfiltered else margin))
    most = request.most_listed
    listing = list_entries(test, level, wanted, most, request.threads, request.memory)

    rows, cols = entries_of(listing.keys)
    values, sizes = fit.assess(rows, cols, fit.mean)
    significant = sizes > threshold.at(rows, cols)
    disputed = _disputed(fit, listing.keys, significant, threshold.pooled, request)
    significant &= ~disputed
    best = request.best(values, significant | unfiltered)
    wanted = request.wanted(values[best])
    errors, doubt = _errors(fit, rows, cols, np.abs(values), best, wanted)
    errors = np.maximum(errors, np.abs(values[best]) * disputed[best])
    # A level that was set by the request hides nothing: what falls under it was not asked for.
    reach = max(threshold.worst, listing.level if listing.level > level else 0)
    rivalled = 2.5 * np.abs(values[disputed]).max(initial=0)  # twins may split a value
    true = np.abs(values) * significant
    verdict = judge(test, listing, max(reach, rivalled), true, request, wanted, doubt)
    if rivalled > reach and verdict.obstacle == "noise":
        verdict = verdict._replace(obstacle="ambiguity")
    return Found(rows[best], cols[best], values[best], errors, *verdict)


def _disputed(
    fit: Fit, keys: np.ndarray, significant: np.ndarray, threshold: float, request: Request
) -> np.ndarray:
    """Which significant entries the table could do without. The fit has cleared its own."""
    unfitted = significant & (fit.support.find(keys) < 0)
    if fit.residual.low_rank:  # what it gives an entry does not rest on the table
        rest = replace(fit.residual, low_rank=None).estimate(*entries_of(keys[unfitted]))
        unfitted[unfitted] = np.abs(rest) > threshold
    if not unfitted.any():
        return unfitted
    both = Support.of(fit.residual, distinct(keys[unfitted], fit.support.keys))
    both = both._replace(values=fit.estimate(*entries_of(both.keys)))
    doubtful = both.keys[ambiguous(fit.residual, both, request.threads, request.memory)]
    return significant & np.isin(keys, doubtful)


def _errors(
    fit: Fit, rows: np.ndarray, cols: np.ndarray, sizes: np.ndarray, best: np.ndarray, cut: float
) -> tuple[np.ndarray, float]:
    """The error bars of the ``best`` entries, and how large one may be that is on the wrong side
    of the cut.

    A 95% bar does not hold for an entry that was picked for being large. Where a few cells are far
    noisier than the rest, the largest estimates are just those whose cells were spoilt.
    """
    light_tails = fit.mean and fit.residual.readings > 2  # the mean of two is their median
    if light_tails or fit.noise.cells.clean or not len(rows):
        return fit.errors(rows[best], cols[best]), 0.0
    errors = fit.errors(rows, cols)
    ranges = fit.noise.ranges(rows, cols, budget.FALSE_CHANCE / len(rows))
    outlier = ranges > _OUTLIER * errors
    wrong_side = sizes + ranges > (1 + _BLUR) * cut
    wrong_side[best] = (sizes - ranges)[best] < (1 - _BLUR) * cut
    doubt = float((sizes + ranges)[outlier & wrong_side].max(initial=0))
    return np.where(outlier, ranges, errors)[best], doubt


def _verified(estimator: Estimator, request: Request, exact: Exact, refitted: Fit | None) -> Found:
    most = request.most_verified
    # The chance for each entry and sign that gives few false candidates, and the most.
    few, many = (
        min(count, most * 0.6) / 2 / max(estimator.entries, 1)
        for count in (budget.FEW_CANDIDATES, most)
    )
    fit = Fit.empty(estimator)
    test = Test.best(fit, few)
    if request.delta < test.chance_level(few).pooled + test.margin(1e-4).worst or (
        fit.noise.cells.deviation <= fit.noise.cells.floor or estimator.locator is not None
    ):
        fit = refitted or improved(fit, request.threads, request.memory)
        test = Test.best(fit, few)

    wanted = max(request.delta, test.surely_reached(request.k, request.delta))
    comfortable, lowest = test.chance_level(few).pooled, test.chance_level(many).pooled
    needed = wanted - test.margin(budget.MISS_CHANCE / 10).worst
    margin = test.margin(_RARE_MISS)
    settled = fit.noise.cells.clean and request.tolerates(fit.noise.cells.floor, wanted)
    if needed < comfortable and estimator.entries <= most and not settled:
        rows, cols = entries_of(all_entries(estimator))  # the table is no help, and they are few
        return request.answer(rows, cols, *exact(rows, cols))
    hopeless = wanted - test.margin(budget.MISS_CHANCE).worst < lowest
    reach = comfortable if hopeless else min(comfortable, max(needed, lowest))
    level = max(reach, min(needed, wanted - margin.pooled))
    listing = list_entries(test, level, wanted, 4 * most, request.threads, request.memory)
    rows, cols = entries_of(listing.keys)
    sizes = fit.assess(rows, cols, test.mean)[1]
    if request.k and request.k <= len(sizes):
        wanted = max(wanted, np.partition(sizes - margin.at(rows, cols), -request.k)[-request.k])
    kept = (sizes > listing.level) & (sizes + margin.at(rows, cols) >= wanted)
    if listing.level > level:
        reach = listing.level
    room = max(most, len(fit.support.keys))
    if kept.sum() > room:
        reach = float(np.partition(sizes[kept], -room - 1)[-room - 1])
        kept &= sizes > reach
    listing = listing._replace(keys=listing.keys[kept])

    rows, cols = entries_of(listing.keys)
    values, errors = exact(rows, cols)
    best = request.best(values, np.abs(values) > errors)
    # What was left out for lying under the expected cut is hidden, if the true one is lower.
    cut = request.wanted(values[best])
    doubt = wanted if (1 + _BLUR) * cut < wanted else 0.0
    verdict = judge(test, listing, reach, np.abs(values), request, cut, doubt)
    return Found(rows[best], cols[best], values[best], errors[best], *verdict)
