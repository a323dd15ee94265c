"""The cheapest cascade for a part, from the shares of a sample that would survive each stage."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmm.base import rates
from cmm.engines.exact.dense import pair_seconds
from cmm.engines.screen.bands import Bands, enough_bands
from cmm.engines.screen.chance import BANDS_SHARE, FIRST_SHARE, ROUNDING_SHARE, SECOND_SHARE, drift
from cmm.engines.screen.part import cosine_cuts
from cmm.engines.screen.sample import Census, Sample
from cmm.engines.screen.stage import Design, Signatures, Stage, common_step, dither_slack
from cmm.kernels.bytewise import LONGEST
from cmm.kernels.screen import BIAS, ERROR
from cmm.measures.comparison import Comparison

#: The bytes of a signature that are tried, for each stage.
_FIRST_SIZES = (16, 24, 32, 40, 48, 64, 80, 96, 112, 128, 160, 192, 256, 320, 384, 512, 768)
_SECOND_SIZES = (64, 128, 256, 512)
#: Fewer probes say next to nothing.
_LEAST_PROBES = 16
#: The bytes for each variable beside its signatures: their terms, and its place in the order.
OVERHEAD = 96
#: The root mean square of rounding to the nearest step.
_NEAREST = 12**-0.5
#: What the second stage typically allows for rounding.
_FINE = 0.012
#: With fewer pairs than this for each variable, bands cost more than trying all.
_BANDS_FROM = 5000
#: Pairs that share a bucket are more alike, and pass a stage about this many times as often.
_ENRICHED = 4
#: The tail of the normal law, to be interpolated.
_DEVIATES = np.linspace(-6, 7, 131)
_TAILS = np.array([math.erfc(deviate / math.sqrt(2)) / 2 for deviate in _DEVIATES])


class Plan(NamedTuple):
    first: Design
    second: Design | None
    bands: Bands | None
    #: The most variables whose signatures fit in memory together.
    most: int
    #: Of one core: making the signatures, and searching with them.
    signing: float
    searching: float

    @property
    def seconds(self) -> float:
        return self.signing + self.searching

    def searching_for(self, share: float) -> float:
        """For that share of the pairs. Buckets cannot leave out those that are done."""
        return self.searching * (1 if self.bands else share)


class _Option(NamedTuple):
    """A design, with the share of all pairs that would pass it."""

    design: Design
    share: float


class _Banding(NamedTuple):
    """Bands or none, with how often a pair is tried: on average, and if it is near the cut."""

    bands: Bands | None = None
    tries: float = 1
    repeats: float = 1


def verify_seconds(comparison: Comparison) -> float:
    """What it costs to offer one candidate."""
    seconds = rates.VERIFY_PAIR + (0 if comparison.in_memory else rates.SCREEN_FETCH)
    if not comparison.left.is_sparse:
        return seconds + comparison.width * rates.VERIFY_DENSE
    lengths = comparison.left.lengths.mean() + comparison.right.lengths.mean()
    return seconds + float(lengths) * rates.VERIFY_SPARSE


def reading_seconds(width: int, folded: int) -> float:
    """What it costs to have one row ready for its signatures."""
    padded = -(-width // folded) * folded if folded else 0
    return rates.SCREEN_ROW + width * rates.SCREEN_UNIT + padded * rates.SCREEN_FOLD


def _signing_seconds(design: Design, width: int) -> float:
    size = design.size(width)
    products = 0 if design.whole else size * (width + size * bool(design.head))
    return products * rates.SCREEN_PROJECT + size * rates.SCREEN_ROUND


def _passing(census: Census, probes: int, chance: float, slack: float) -> _Option:
    needed = census.needed - slack * census.leverage
    if not probes:
        return _Option(Design(census.head), float(census.shares[needed <= 1].sum()))
    law, centres = drift(probes, chance), np.arctanh(census.cosines)

    def shares(seen: np.ndarray) -> np.ndarray:
        deviates = (np.arctanh(np.clip(seen, -1 + 1e-9, 1 - 1e-9)) - centres) * (probes - 2) ** 0.5
        return census.shares * np.interp(deviates, _DEVIATES, _TAILS, right=0)

    # The line touches the curve where most of the pairs that get through would meet it.
    seen = np.minimum(law.lowest(needed), 1)
    weights = shares(seen) * (needed > census.cosines) + census.shares * (needed < 1) * 1e-12
    slope = law.slope(np.clip(weights @ seen / max(weights.sum(), 1e-300), 0.05, 0.9))
    share = shares((needed - law.intercept(slope)) / slope).sum()
    return _Option(Design(census.head, probes, float(slope)), float(share))


class Planner:
    """For one sample and the floors of its rows and columns. No floor at all is under ``least``."""

    def __init__(
        self,
        sample: Sample,
        floors: tuple[np.ndarray, np.ndarray],
        least: float,
        sign: int,
        miss: float,
    ) -> None:
        self.sample, self.sign, self.miss = sample, sign, miss
        self.width, self.comparison = sample.folding.width, sample.part.comparison
        self.cuts = sample.folding.cuts(sample.cosine_cuts(floors))
        #: What every wanted pair reaches. With unequal weights that is too low to be of use.
        self.sure_cut = 0.0
        if self.comparison.measure.normalised:
            self.sure_cut = float(sample.folding.cuts(cosine_cuts(self.comparison, least, 1.0)))
        reachable = self.cuts[self.cuts <= 1]
        #: The pairs that no weights rule out.
        self.tried = max(len(reachable) / self.cuts.size, 1 / len(self.cuts))
        self.lowest = float(np.quantile(reachable[::7], 0.1)) if len(reachable) else 1.0
        self.scores = sample.cosines * sign if sign else np.abs(sample.cosines)
        self._wanted = float(np.mean(self.scores >= self.cuts))
        self._censuses = sample.censuses(self.cuts, sign)
        self._verify, self._exact = verify_seconds(self.comparison), pair_seconds(self.comparison)

    def best(self, memory: int, left: float = 1, whole: bool = False) -> Plan:
        """For that share of the pairs. With ``whole``, one that fits in memory, if any does."""
        lasts, bandings = [None, *self._second_options()], [_Banding(), *self._bandings()]
        plans = (
            self._plan(first, second, banding, memory)
            for first in self._first_options()
            for second in lasts
            for banding in bandings
            if not second or second.share < first.share or not first.share
        )
        least = self.sample.part.variables if whole else 0
        return min(
            plans,
            key=lambda plan: (-min(plan.most, least), plan.signing + plan.searching_for(left)),
        )

    def again(self, plan: Plan) -> Plan:
        """An earlier plan, at its price for these floors."""
        first = self._option(plan.first, True)
        second = self._option(plan.second, False) if plan.second else None
        banding = self._banding(plan.bands) if plan.bands else _Banding()
        return self._plan(first, second, banding, 0)._replace(most=plan.most)

    def _bandings(self) -> list[_Banding]:
        part = self.sample.part
        if part.count < _BANDS_FROM * part.variables:
            return []
        ways = enough_bands(self.sure_cut, self.sign, self.miss * BANDS_SHARE)
        return list(map(self._banding, ways))

    @cached_property
    def _histogram(self) -> tuple[np.ndarray, np.ndarray]:
        """Cosines a hundredth apart, and the share of the pairs that lie at each."""
        cells = np.rint(np.clip(self.sample.cosines[self.cuts <= 1], -1, 1) * 100).astype(np.intp)
        return np.linspace(-1, 1, 201), np.bincount(cells + 100, minlength=201) / self.cuts.size

    def _banding(self, bands: Bands) -> _Banding:
        cosines, shares = self._histogram
        repeats = float(bands.shared(np.array((1 + self.lowest) / 2)))
        return _Banding(bands, float(bands.shared(cosines) @ shares), repeats)

    def _option(self, design: Design, first: bool) -> _Option:
        if design.whole:
            return self._whole(design, first)
        (census,) = (each for each in self._censuses if each.head == design.head)
        chance = self.miss * (FIRST_SHARE if first else SECOND_SHARE)
        slack = min(self._slacks(design.size(self.width))) if first else _FINE
        return _passing(census, design.probes, chance, slack)._replace(design=design)

    def _slacks(self, size: int) -> tuple[float, float]:
        """What the first stage allows for rounding: to the nearest step, and at random."""
        step, reach = common_step(size), math.sqrt(2.2 - 2 * self.lowest)
        nearest = 2 * reach * step * _NEAREST * math.sqrt(size) + step**2 * size / 12
        return nearest, dither_slack(step, self.miss * ROUNDING_SHARE) if self.miss else math.inf

    def _plan(self, first: _Option, second: _Option | None, banding: _Banding, memory: int) -> Plan:
        part, size, bands = self.sample.part, first.design.size(self.width), banding.bands
        later = second.design.size(self.width) if second else 0
        most = max(memory // (size + later + OVERHEAD + (2 * bands.count if bands else 0)), 2)
        row = reading_seconds(self.comparison.width, self.sample.folding.size)
        row += sum(_signing_seconds(each.design, self.width) for each in (first, second) if each)
        survivor, offered = rates.SCREEN_SURVIVOR, min(first.share, (second or first).share)
        if second:
            survivor += rates.SCREEN_RECHECK + later * rates.SCREEN_RECHECK_BYTE
        sweep = rates.SCREEN_PAIR + size * rates.SCREEN_BYTE
        if bands:
            row += bands.projections * (self.width * rates.SCREEN_PROJECT + rates.SCREEN_SIGN)
            # Those that get through by chance are tried as seldom as any. The others recur.
            chance = (first.share - offered) * survivor + (offered - self._wanted) * self._verify
            pair = banding.tries * sweep + min(_ENRICHED * banding.tries, 1) * max(chance, 0)
            pair += self._wanted * (
                self._verify + banding.repeats * (survivor + rates.SCREEN_REPEAT)
            )
            pair += bands.count * rates.SCREEN_BUCKET * part.signed(most) / part.count
        else:
            # The wanted pairs are verified in any case. Floods of others go to the exact kernel.
            pair = first.share * survivor + offered * self._verify
            pair = min(pair, self._exact + self._wanted * self._verify) + self.tried * sweep
        designs = first.design, second.design if second else None
        return Plan(*designs, bands, most, row * part.signed(most), pair * part.count)

    def _options(self, size: int, chance: float, slack: float) -> Iterator[_Option]:
        for census in self._censuses:
            probes = size - census.head
            if not probes or (probes >= _LEAST_PROBES and chance):
                yield _passing(census, probes, chance, slack)

    def _first_options(self) -> Iterator[_Option]:
        """For each size, the best. Sizes stop once a longer one cannot pay for its bytes."""
        for size in _FIRST_SIZES:
            if size > self.width * 0.75:
                break
            nearest, dithered = self._slacks(size)
            options = self._options(size, self.miss * FIRST_SHARE, min(nearest, dithered))
            if best := min(options, key=lambda option: option.share, default=None):
                yield best._replace(design=best.design._replace(dithered=dithered < nearest))
                if best.share * self._verify < 8 * rates.SCREEN_BYTE:
                    break
        if self.width <= LONGEST:
            designs = [Design(), Design(dithered=True)][: 1 + bool(self.miss)]
            yield min((self._whole(each, True) for each in designs), key=lambda each: each.share)
        else:
            yield _passing(self._censuses[-1], 0, 0, 0.02)

    def _second_options(self) -> Iterator[_Option]:
        yield self._whole(Design(), False)
        for size in (size for size in _SECOND_SIZES if size <= self.width / 2):
            options = self._options(size, self.miss * SECOND_SHARE, _FINE)
            if best := min(options, key=lambda option: option.share, default=None):
                yield best

    def _whole(self, design: Design, first: bool) -> _Option:
        """How well whole vectors round depends on their spikes, so the sample's are rounded."""
        random, slacks = np.random.default_rng(0), []
        stage = Stage(design, self.sample.axes, first, (0, self.miss * ROUNDING_SHARE), random)
        for rows in (self.sample.a, self.sample.b):
            signatures = Signatures.blank(len(rows), stage.size)
            stage.sign(rows, random, signatures)
            terms = signatures.terms
            slacks.append(terms[:, BIAS] + math.sqrt(2 - 2 * self.lowest) * terms[:, ERROR])
        passing = (self.scores + np.add.outer(*slacks) >= self.cuts) & (self.cuts <= 1)
        return _Option(design, float(passing.mean()))
