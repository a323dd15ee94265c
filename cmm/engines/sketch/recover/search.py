"""The largest entries, and how far that answer can be trusted.

The refit only cleans the table. What is claimed rests on the residual alone: a last listing of it
finds every entry whose tested magnitude exceeds a level, an entry is significant if noise would
lift none of the entries tried so high, and the resolution is the level plus what noise may hide.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmm.base.limits import MAX_BUCKETS
from cmm.engines.sketch.recover import budget
from cmm.engines.sketch.recover.estimator import Estimator, entries_of
from cmm.engines.sketch.recover.listing import Listing, Test, all_entries, list_entries
from cmm.engines.sketch.recover.refit import Fit, improved
from cmm.engines.sketch.recover.tails import at_least
from cmm.engines.sketch.recover.twins import twinned

Exact = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

#: The expected number of missed entries that a complete answer allows.
_EXPECTED_MISSES = 0.02
#: The chance of a miss that an exact pass aims at, where candidates are cheap.
_RARE_MISS = 1e-6


class Found(NamedTuple):
    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray
    #: Half-widths of 95% intervals.
    errors: np.ndarray
    #: No entry that was asked for can be hidden in the noise.
    complete: bool
    #: The smallest magnitude that would surely have been found.
    resolution: float
    #: The buckets that should make it complete. None if it is, or if that is unknown.
    buckets_needed: int | None


class _Request(NamedTuple):
    k: int | None
    delta: float
    threads: int
    memory: int

    def best(self, values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """The positions of the answer, in order. Ties keep theirs, which is by row and column."""
        sizes = np.abs(values)
        which = np.flatnonzero(allowed & (sizes > self.delta))
        return which[np.argsort(-sizes[which], kind="stable")][: self.k]

    def wanted(self, answer: np.ndarray) -> float:
        """The magnitude from which an entry would belong in an answer with those values."""
        if len(answer) != self.k:
            return self.delta
        return float(abs(answer[-1])) if self.k else math.inf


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
    """At most ``k`` entries with |value| > ``delta``, largest first, that noise cannot explain.

    ``unfiltered`` keeps those that it can, too. ``exact`` gives true values and their rounding
    errors; it is called once, with candidates from a lower level.
    """
    request = _Request(k, delta or 0.0, threads, memory)
    if estimator.low_rank and not all(factor.any() for factor in estimator.low_rank):
        estimator = replace(estimator, low_rank=None)
    if estimator.hashes.is_one_to_one(estimator.shape):
        return _read_off(estimator, request, unfiltered, exact)
    if exact:
        return _verified(estimator, request, exact)
    return _estimated(improved(Fit.empty(estimator), threads, memory), request, unfiltered)


def _read_off(
    estimator: Estimator, request: _Request, unfiltered: bool, exact: Exact | None
) -> Found:
    """The table is the product."""
    shape, rounding = estimator.shape, estimator.rounding
    product = estimator.table[0, : math.prod(shape)].reshape(shape)  # an empty one has a cell too
    if estimator.low_rank:
        left, right = estimator.low_rank
        product = product + left.astype(np.float64) @ right.T
    sizes = np.abs(np.triu(product, 1) if estimator.symmetric else product)
    level = request.delta
    if request.k and request.k < sizes.size:
        level = max(level, np.partition(sizes, -request.k, None)[-request.k])
    listed = sizes >= level - 4 * rounding
    if exact or not unfiltered:
        listed &= sizes > rounding / 2
    rows, cols = np.nonzero(np.triu(listed, 1) if estimator.symmetric else listed)
    if exact:
        values, errors = exact(rows, cols)
    else:
        fit = Fit.empty(estimator)
        values, errors = fit.estimate(rows, cols), fit.errors(rows, cols)
    best = request.best(values, (np.abs(values) > errors) | (unfiltered and not exact))
    return Found(rows[best], cols[best], values[best], errors[best], True, rounding, None)


def _estimated(fit: Fit, request: _Request, unfiltered: bool) -> Found:
    test = Test(fit, fit.mean)
    threshold = test.threshold()
    margin = test.margin(_RARE_MISS).worst
    least = fit.noise.cells.floor if unfiltered else threshold.pooled
    if unfiltered:  # an even number of readings needs only half for a large median
        test = test._replace(lenient=True)
    wanted = max(request.delta, test.surely_reached(request.k, request.delta))
    level = max(least, wanted - (0 if test.mean or unfiltered else margin))
    most = max(request.memory // 256, 2**16)
    listing = list_entries(test, level, wanted, most, request.threads, request.memory)

    rows, cols = entries_of(listing.keys)
    values, sizes = fit.assess(rows, cols, fit.mean)
    significant = sizes > threshold.at(rows, cols)
    twins = significant.copy()
    twins[twins] = twinned(fit.residual, listing.keys[twins], request.threads, request.memory)
    significant &= ~twins
    best = request.best(values, significant | unfiltered)
    # A level that was set by the request hides nothing: what falls under it was not asked for.
    reach = max(threshold.worst, listing.level if listing.level > level else 0)
    reach = max(reach, 2.5 * np.abs(values[twins]).max(initial=0))  # twins may split a value
    verdict = _judge(test, listing, reach, np.abs(values) * significant, request, values[best])
    rows, cols = rows[best], cols[best]
    return Found(rows, cols, values[best], fit.errors(rows, cols), *verdict)


def _verified(estimator: Estimator, request: _Request, exact: Exact) -> Found:
    most = int(min(budget.MOST_CANDIDATES, max(request.memory // 256, 2**16)))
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
        fit = improved(fit, request.threads, request.memory)
        test = Test.best(fit, few)

    wanted = max(request.delta, test.surely_reached(request.k, request.delta))
    comfortable, lowest = test.chance_level(few).pooled, test.chance_level(many).pooled
    needed = wanted - test.margin(budget.MISS_CHANCE / 10).worst
    margin = test.margin(_RARE_MISS)
    if needed < comfortable and estimator.entries <= most and not fit.noise.cells.clean:
        listing = Listing(all_entries(estimator), 0.0, exhaustive=True)
        reach = 0.0
    else:
        hopeless = wanted - test.margin(budget.MISS_CHANCE).worst < lowest
        reach = comfortable if hopeless else min(comfortable, max(needed, lowest))
        level = max(reach, min(needed, wanted - margin.pooled))
        listing = list_entries(test, level, wanted, 4 * most, request.threads, request.memory)
        rows, cols = entries_of(listing.keys)
        sizes = fit.assess(rows, cols, test.mean)[1]
        if request.k and request.k <= len(sizes):
            wanted = max(
                wanted, np.partition(sizes - margin.at(rows, cols), -request.k)[-request.k]
            )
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
    verdict = _judge(test, listing, reach, np.abs(values), request, values[best])
    return Found(rows[best], cols[best], values[best], errors[best], *verdict)


def _judge(
    test: Test,
    listing: Listing,
    reach: float,
    sizes: np.ndarray,
    request: _Request,
    answer: np.ndarray,
) -> tuple[bool, float, int | None]:
    """Completeness, resolution and buckets needed, if all that tests above ``reach`` was found.

    ``sizes`` has the magnitude of each listed entry that is known to be true, and 0 for others.
    """
    fit, wanted = test.fit, request.wanted(answer)
    residual, cells = fit.residual, fit.noise.cells
    if listing.exhaustive:
        return True, cells.floor, None
    hidden = _cancelled(fit, sizes)
    if cells.clean and reach <= cells.floor and not hidden:
        return True, cells.floor, None

    def resolution_at(chance: float) -> float:
        return max(reach + test.margin(chance).worst, listing.sure_from(chance), hidden)

    # The more entries there are just above the resolution, the surer each must be.
    resolution = resolution_at(budget.MISS_CHANCE)
    close = np.count_nonzero((sizes > resolution) & (sizes < 1.1 * resolution))
    if close * budget.MISS_CHANCE > _EXPECTED_MISSES:
        resolution = resolution_at(_EXPECTED_MISSES / close)
    resolution = max(resolution, _unexplained(fit, listing, sizes, resolution))
    if wanted >= resolution:
        return True, resolution, None
    if wanted <= cells.floor or listing.cut_short or residual.readings == 1:
        return False, resolution, None
    # Noise falls with the root of the buckets, and doubling them suits every layout.
    enough = residual.hashes.buckets * min(1.05 * resolution / wanted, 2.0**32) ** 2
    enough = budget.with_own_share(residual.readings, enough, residual.hashed)
    doublings = math.ceil(math.log2(enough / residual.hashes.buckets))
    if (empty := 1 - float(cells.share_above(cells.floor))) > 0.05 and not residual.low_rank:
        # The product is sparse, and needs only room for its entries. Equal ones cancel in cells.
        count = len(fit.support.keys) - 2 * math.log(empty) * residual.hashes.buckets
        located = residual.locator is not None
        room = budget.least_buckets(count, residual.readings, residual.entries, located)
        growth = room / residual.hashes.buckets
        if residual.hashes.tiles == 1 or growth > 2:  # or a few full lines may be to blame
            doublings = min(doublings, max(math.ceil(math.log2(growth)), 1))
    buckets = residual.hashes.buckets << doublings
    return False, resolution, buckets if buckets <= MAX_BUCKETS else None


def _cancelled(fit: Fit, sizes: np.ndarray) -> float:
    """How large two entries might be that cancel in all their cells, and so leave no trace."""
    residual = fit.residual
    pairs = (np.count_nonzero(sizes) + 2) ** 2 / 2
    if pairs * (0.5 / residual.hashes.buckets) ** residual.readings < budget.MISS_CHANCE:
        return 0.0
    if residual.entries <= residual.table.size:
        cells = residual.locate(*entries_of(all_entries(residual)))[0]
        if np.unique(cells, axis=1).shape[1] == residual.entries:
            return 0.0
    return 2 * float(sizes.max(initial=0))


def _unexplained(fit: Fit, listing: Listing, sizes: np.ndarray, resolution: float) -> float:
    """The largest cell that no entry found accounts for, if large entries may hide each other.

    Margins suppose that an entry meets its noise by chance. But what a refit leaves behind has
    been selected: two entries that cancel in a cell are both still there.
    """
    residual, cells = fit.residual, fit.noise.cells
    if cells.top <= resolution:
        return 0.0
    large = np.count_nonzero(np.abs(fit.support.values) > resolution) + 2
    crowding = min(large * residual.readings / cells.count, 1)
    if listing.locator_depth:
        spoilt = crowding**listing.locator_depth
    else:
        spoilt = at_least((residual.readings + 1) // 2, residual.readings, crowding / 2)
    if large * spoilt < budget.MISS_CHANCE and cells.deviation > cells.floor:
        return 0.0
    unfitted = listing.keys[(sizes > resolution / 2) & (fit.support.find(listing.keys) < 0)]
    rest = np.abs(residual.table).reshape(-1)
    rest[residual.locate(*entries_of(unfitted))[0]] = 0
    top = float(rest.max())
    normal_top = cells.deviation * (math.sqrt(2 * math.log(cells.count)) + 1.5)
    # Above the cell itself, which is about as large as the entry that hides.
    return 1.25 * top if top > normal_top else 0.0
