"""List every entry of a fit that tests above a level, by the cheapest means and in bounded time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmm.base.hashing import COLS, ROWS
from cmm.engines.sketch.recover import budget
from cmm.engines.sketch.recover.estimator import Estimator, distinct, entries_of, keys_of
from cmm.engines.sketch.recover.locate import locate
from cmm.engines.sketch.recover.noise import Bound
from cmm.engines.sketch.recover.refit import Fit
from cmm.engines.sketch.recover.scan import Scanner, Sieve

_SAMPLE = 2**14


class Test(NamedTuple):
    """How a magnitude is given to an entry: by the mean of its readings, or by a majority."""

    fit: Fit
    mean: bool
    #: Half of the readings make a majority, for a scan.
    lenient: bool = False

    @classmethod
    def best(cls, fit: Fit, chance: float) -> Test:
        """The one that resolves more, if noise may pass with that chance."""
        readings, noise = fit.residual.readings, fit.noise

        def resolution(mean: bool) -> float:
            level = noise.pooled(mean, readings // 2 + 1, chance)
            return level + noise.pooled(mean, (readings + 1) // 2, budget.MISS_CHANCE / 10)

        return cls(fit, noise.allows_mean and resolution(True) < resolution(False))

    @property
    def majority(self) -> int:
        return self.fit.residual.readings // 2 + 1

    def chance_level(self, chance: float) -> Bound:
        """What noise lifts an entry of zero above, with that chance for each sign."""
        return self.fit.noise.of_test(self.mean, self.majority, chance)

    def threshold(self) -> Bound:
        """What an entry must exceed not to be taken for noise.

        One that is itself part of the noise adds its own value to all its readings alike.
        """
        residual, bound = self.fit.residual, self.chance_level(self.fit.false_chance)
        if bound.pooled <= self.fit.noise.cells.floor:
            return bound
        common = budget.own_share(residual.readings, residual.hashes.buckets, residual.hashed)
        return replace(bound, pooled=bound.pooled * math.sqrt(1 + common))

    def margin(self, chance: float) -> Bound:
        """What noise takes off an entry's magnitude, with that chance."""
        spoilers = self.fit.residual.readings - self.majority + 1
        return self.fit.noise.of_test(self.mean, spoilers, chance)

    def sieve(self, level: float) -> Sieve:
        half = (self.fit.residual.readings + 1) // 2
        return Sieve(level, 0 if self.mean else half if self.lenient else self.majority)

    def sample(self) -> np.ndarray:
        """The magnitudes of some random entries, largest first."""
        residual = self.fit.residual
        random = np.random.default_rng(0)
        count = min(_SAMPLE, residual.entries // 4)
        picks = [random.integers(max(size, 1), size=count) for size in residual.extent]
        rows, cols = (
            pick if live is None else live[pick]
            for pick, live in zip(picks, residual.live, strict=True)
        )
        sizes = self.fit.assess(rows, cols, self.mean)[1]
        return -np.sort(-sizes * (rows != cols if residual.symmetric else 1))

    def surely_reached(self, k: int | None, delta: float) -> float:
        """A magnitude that ``k`` entries all but surely reach, from the support or a sample."""
        if not k:
            return 0.0 if k is None else self.fit.noise.cells.top
        residual, support = self.fit.residual, self.fit.support
        reached = 0.0
        if len(support.keys) >= k:
            rows, cols = entries_of(support.keys[np.argsort(-np.abs(support.values))[: 4 * k]])
            reached = np.sort(self.fit.assess(rows, cols, self.mean)[1])[-k]
        if residual.low_rank or not (reached or self.fit.noise.cells.clean):
            sizes = self.sample()
            rank = int(2 * k * len(sizes) / max(residual.entries, 1)) + 8
            if rank < len(sizes):
                reached = max(reached, sizes[rank])
        return float(reached) * (1 - 1e-9)


class Listing(NamedTuple):
    #: Sorted. They include the fit's support, and may include entries under the level.
    keys: np.ndarray
    level: float
    #: The level was raised for want of time or memory, which more buckets would not give.
    cut_short: bool = False
    #: The repetitions of the locator, if it was used.
    locator_depth: int = 0
    #: If a shortcut was taken: the magnitude that it misses with a given chance.
    sure_from: Callable[[float], float] = lambda chance: 0.0


def all_entries(estimator: Estimator) -> np.ndarray:
    """The sorted keys of all that a search tries."""
    rows, cols = estimator.indices(ROWS)[:, None], estimator.indices(COLS)
    keys = keys_of(rows, cols)
    return keys[rows < cols] if estimator.symmetric else keys.ravel()


def list_entries(
    test: Test, level: float, wanted: float, most: int, threads: int, memory: int
) -> Listing:
    """About ``most`` at most, beside the support. ``wanted`` is the magnitude to be sure of."""
    fit = test.fit
    residual, cells = fit.residual, fit.noise.cells
    if not residual.entries or (cells.top <= level and not residual.low_rank):
        return Listing(fit.support.keys, level)
    scanner = Scanner(residual, threads, memory)
    seconds = scanner.seconds(test.sieve(level), float(cells.share_above(level)))
    if seconds > budget.patience(cells.count) and residual.low_rank:
        reach = math.prod(_longest_row(factor) for factor in residual.low_rank)
        return Listing(fit.support.keys, reach + cells.top, cut_short=True)
    if not residual.low_rank:
        if residual.locator is not None and (located := _by_locator(test, level, wanted, seconds)):
            return located
        if seconds > budget.QUICK and (walked := _by_walk(test, scanner, level, wanted, most)):
            return walked
    return _by_scan(test, scanner, level, most)


def _longest_row(factor: np.ndarray) -> float:
    size = float(np.abs(factor).max())
    return size * float(np.linalg.norm(factor / size, axis=1).max())


def _by_scan(test: Test, scanner: Scanner, level: float, most: int) -> Listing:
    fit, asked = test.fit, level
    cells, entries = fit.noise.cells, fit.residual.entries
    if entries > most:
        level = max(level, fit.noise.pooled(test.mean, test.sieve(0).votes, most / 4 / entries))
        if fit.residual.low_rank:
            sizes = test.sample()
            level = max(
                level, sizes[min(max(len(sizes) * most // 2 // entries, 8), len(sizes) - 1)]
            )
    growth = 1.15
    while (keys := scanner.scan(test.sieve(level), float(cells.share_above(level)), most)) is None:
        level, growth = level * growth, min(growth**2, 16)
    return Listing(distinct(keys, fit.support.keys), level, cut_short=level > asked)


def _by_locator(test: Test, level: float, wanted: float, scan_seconds: float) -> Listing | None:
    """Unless a scan costs less, or is quick and resolves what the locator would not."""
    fit = test.fit
    residual, cells = fit.residual, fit.noise.cells
    assert residual.locator is not None
    repetitions, planes, buckets = residual.locator.shape
    cut = max(level / 2, cells.floor)

    def sure_from(chance: float) -> float:
        # One repetition must hold the entry with so little else that at most two bits flip.
        share = chance ** (1 / repetitions)
        rest = fit.noise.of_share(share).worst
        return max(cut + rest, 1.25 * rest, fit.noise.of_share(0.5).worst * 5)

    seconds = budget.locator_work(repetitions, planes, float(cells.share_above(cut)) * buckets)
    if scan_seconds < (budget.QUICK if sure_from(budget.MISS_CHANCE) > wanted else seconds):
        return None
    keys = distinct(locate(residual, fit.support, cut), fit.support.keys)
    return Listing(keys, level, locator_depth=repetitions, sure_from=sure_from)


def _by_walk(
    test: Test, scanner: Scanner, level: float, wanted: float, most: int
) -> Listing | None:
    """A quick walk from a higher level, unless only the long scan would complete the answer."""
    votes = Test(test.fit, mean=False)
    cells, raised = test.fit.noise.cells, level
    while scanner.seconds(votes.sieve(raised), float(cells.share_above(raised))) > budget.QUICK / 2:
        raised *= 1.05
    seconds = scanner.seconds(test.sieve(level), float(cells.share_above(level)))
    threshold = test.threshold().pooled
    by_scan = min(level, threshold) + test.margin(budget.MISS_CHANCE).worst
    by_walk = raised + votes.margin(budget.MISS_CHANCE).worst
    if by_scan <= wanted < by_walk and seconds < budget.patience(cells.count):
        return None
    listing = _by_scan(votes, scanner, raised, most)
    return Listing(
        listing.keys,
        level,
        cut_short=by_scan <= wanted,
        sure_from=lambda chance: listing.level + votes.margin(chance).worst,
    )
