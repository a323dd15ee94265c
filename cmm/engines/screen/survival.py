"""The share of a sample's pairs that would get through each design of a stage."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmm.engines.screen.bands import Bands
from cmm.engines.screen.boxes import share_near
from cmm.engines.screen.chance import FIRST_SHARE, ROUNDING_SHARE, SECOND_SHARE, drift
from cmm.engines.screen.sample import Census, Floors, Sample
from cmm.engines.screen.stage import Design, Signatures, Stage, common_step, dither_slack
from cmm.kernels.bytewise import LONGEST
from cmm.kernels.screen import BIAS, COLUMNS, ERROR, LONGEST_RECHECK

#: The bytes of a signature that are tried, for each stage.
_FIRST_SIZES = (16, 24, 32, 40, 48, 64, 80, 96, 112, 128, 160, 192, 256, 320, 384, 512, 768)
_SECOND_SIZES = (64, 128, 256, 512)
#: The most of a vector's length that is worth projecting on, for each stage.
_FIRST_PART, _SECOND_PART = 0.75, 0.5
#: Fewer probes say next to nothing.
_LEAST_PROBES = 16
#: What the second stage typically allows for rounding.
_FINE = 0.012
#: Real data has near misses too rare for a sample. A signature of this size is taken to let through
#: one more pair than the sample shows, and a longer one less, by the square.
_UNSEEN = 32
#: The tail of the normal law, to be interpolated.
_DEVIATES = np.linspace(-6, 7, 131)
_TAILS = np.array([math.erfc(deviate / math.sqrt(2)) / 2 for deviate in _DEVIATES])


class Option(NamedTuple):
    """A design, with the share of all pairs that would pass it."""

    design: Design
    share: float


class Survival:
    def __init__(self, sample: Sample, floors: Floors, sign: int, miss: float) -> None:
        self.sample, self.sign, self.miss, self.width = sample, sign, miss, sample.folding.width
        self._cuts = sample.folding.cuts(sample.cosine_cuts(floors))
        self._open = self._cuts <= 1
        self._scores = sample.cosines * sign if sign else np.abs(sample.cosines)
        self._censuses = {each.head: each for each in sample.censuses(self._cuts, sign)}
        cuts = self._cuts[self._open]
        #: A cut that most pairs' are above.
        self._low = float(np.quantile(cuts[::7], 0.1)) if len(cuts) else 1.0
        #: The shares of the pairs that reach their cuts, and of those that the first stage sees.
        self.wanted = float(np.mean(self._scores >= self._cuts))
        self.tried = max(self._open.mean(), 1 / len(self._cuts))
        if sample.part.comparison.in_memory and sample.part.comparison.measure.normalised:
            leaves = len(sample.part.cols) / COLUMNS
            self.tried *= share_near(*sample.places, leaves, self._low, sign)

    def firsts(self, enough: float) -> Iterator[Option]:
        """The best design of each size, until one lets through under ``enough``; and the whole."""
        for size in (size for size in _FIRST_SIZES if size <= self.width * _FIRST_PART):
            if best := self._best(size, True):
                yield best
                if best.share < enough:
                    break
        if self.width <= LONGEST:
            designs = [Design(), Design(dithered=True)][: 1 + bool(self.miss)]
            yield min((self.of(each, True) for each in designs), key=lambda each: each.share)
        else:
            yield self.of(Design(max(self._censuses)), True)

    def seconds(self) -> Iterator[Option]:
        if self.width <= LONGEST_RECHECK:
            yield self.of(Design(), False)
        sizes = (size for size in _SECOND_SIZES if size <= self.width * _SECOND_PART)
        yield from filter(None, (self._best(size, False) for size in sizes))

    def of(self, design: Design, first: bool) -> Option:
        if design.whole:
            return Option(design, self._whole(design, first))
        return Option(design, self._option(design.head, design.probes, first).share)

    def _best(self, size: int, first: bool) -> Option | None:
        heads = (
            head
            for head in self._censuses
            if head == size or (size - head >= _LEAST_PROBES and self.miss)
        )
        options = (self._option(head, size - head, first) for head in heads)
        return min(options, key=lambda option: option.share, default=None)

    def _option(self, head: int, probes: int, first: bool) -> Option:
        size, slack, dithered = head + probes, _FINE, False
        reach = math.sqrt(2.2 - 2 * self._low)
        if first:
            step = common_step(size)
            error = step * math.sqrt(size / 12)
            slack = 2 * reach * error + error**2
            if self.miss and (random := dither_slack(step, self.miss * ROUNDING_SHARE)) < slack:
                slack, dithered = random, True
        # Each signature of a pair has it twice in its bias, and once in its error.
        slack += 2 * (2 + reach) * Design(head, probes).roundoff(self.width)
        chance = self.miss * (FIRST_SHARE if first else SECOND_SHARE)
        slope, share = _passing(self._censuses[head], probes, chance, slack)
        unseen = min(_UNSEEN / size, 1) ** 2 / self._cuts.size
        return Option(Design(head, probes, slope, dithered), share + unseen)

    def _whole(self, design: Design, first: bool) -> float:
        """How well whole vectors round depends on their spikes, so the sample's are rounded."""
        random, slacks = np.random.default_rng(0), []
        stage = Stage(design, self.sample.axes, first, (0, self.miss * ROUNDING_SHARE), random)
        for rows in (self.sample.a, self.sample.b):
            signatures = Signatures.blank(len(rows), stage.size)
            stage.sign(rows, random, signatures)
            terms = signatures.terms
            slacks.append(terms[:, BIAS] + math.sqrt(2 - 2 * self._low) * terms[:, ERROR])
        return float(np.mean((self._scores + np.add.outer(*slacks) >= self._cuts) & self._open))

    @cached_property
    def _histogram(self) -> tuple[np.ndarray, np.ndarray]:
        """Scores a hundredth apart, falling, and the share of the pairs that lie at each."""
        cells = np.rint(np.clip(self._scores[self._open], -1, 1) * -100).astype(np.intp)
        return np.linspace(1, -1, 201), np.bincount(cells + 100, minlength=201) / self._cuts.size

    def tries(self, bands: Bands) -> tuple[np.ndarray, np.ndarray]:
        """Rising shares of the pairs, the most alike first, and the buckets that those share."""
        scores, shares = self._histogram
        return np.append(0, shares.cumsum()), np.append(0, (bands.shared(scores) * shares).cumsum())


def _passing(census: Census, probes: int, chance: float, slack: float) -> tuple[float, float]:
    """The best slope of a `Design`, and the share that gets through with it."""
    needed = census.needed - slack * census.leverage
    if not probes:
        return 0.0, float(census.shares[needed <= 1].sum())
    law, centres = drift(probes, chance), np.arctanh(census.cosines)

    def shares(seen: np.ndarray) -> np.ndarray:
        """By Fisher's approximation, which is good enough for a forecast."""
        deviates = (np.arctanh(np.clip(seen, -1 + 1e-9, 1 - 1e-9)) - centres) * (probes - 2) ** 0.5
        return census.shares * np.interp(deviates, _DEVIATES, _TAILS, right=0)

    # The line touches the curve where most of the pairs that get through would meet it.
    seen = np.minimum(law.lowest(needed), 1)
    weights = shares(seen) * (needed > census.cosines) + census.shares * (needed < 1) * 1e-12
    slope = law.slope(np.clip(weights @ seen / max(weights.sum(), 1e-300), 0.05, 0.9))
    return float(slope), float(shares((needed - law.intercept(slope)) / slope).sum())
