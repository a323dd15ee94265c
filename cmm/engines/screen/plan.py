"""The cheapest cascade for a part, from the shares of a sample that would survive each stage."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmm.base import rates
from cmm.engines.screen.bands import Bands, enough_bands
from cmm.engines.screen.chance import BANDS_SHARE
from cmm.engines.screen.floods import flood_seconds
from cmm.engines.screen.part import cosine_cuts
from cmm.engines.screen.sample import Floors, Sample
from cmm.engines.screen.stage import Design
from cmm.engines.screen.survival import Option, Survival
from cmm.measures.comparison import Comparison

#: The bytes for each variable beside its signatures: their terms, its place, and its order.
_OVERHEAD = 96
#: With fewer pairs than this for each variable, bands cost more than trying all.
_BANDS_FROM = 5000
#: The next size of signature is longer by at least so many bytes.
_LONGER = 8


class Plan(NamedTuple):
    first: Design
    second: Design | None
    bands: Bands | None
    #: The most variables whose signatures fit in memory together.
    most: int
    #: Of one core: making the signatures, and searching with them.
    signing: float
    searching: float
    #: The part of that which goes on verifying the wanted pairs.
    answering: float

    @property
    def seconds(self) -> float:
        return self.signing + self.searching

    def searching_for(self, share: float) -> float:
        """For that share of the pairs. Buckets cannot leave out those that are done."""
        return self.searching * (1 if self.bands else share)


def verify_seconds(comparison: Comparison) -> float:
    """What it costs to offer one candidate."""
    seconds = rates.VERIFY_PAIR + (0 if comparison.in_memory else rates.SCREEN_FETCH)
    if not comparison.left.is_sparse:
        return seconds + comparison.width * rates.VERIFY_DENSE
    lengths = comparison.left.lengths.mean() + comparison.right.lengths.mean()
    return seconds + float(lengths) * rates.VERIFY_SPARSE


def reading_seconds(comparison: Comparison, folded: int) -> float:
    """What it costs to have one row ready for its signatures."""
    width, unit = comparison.width, rates.SCREEN_UNIT
    if not comparison.in_memory and not comparison.left.is_sparse:
        unit += rates.READ_FILE
    padded = -(-width // folded) * folded if folded else 0
    return rates.SCREEN_ROW + width * unit + padded * rates.SCREEN_FOLD


def sweep_seconds(size: int) -> float:
    """What one pair costs in the first stage."""
    return rates.SCREEN_PAIR + size * rates.SCREEN_BYTE


def survivor_seconds(size: int) -> float:
    """What one of its survivors costs, with a second stage of that size, which may be 0."""
    recheck = rates.SCREEN_RECHECK + size * rates.SCREEN_RECHECK_BYTE
    return rates.SCREEN_SURVIVOR + (recheck if size else 0)


def _signing_seconds(design: Design, width: int) -> float:
    size = design.size(width)
    products = 0 if design.whole else size * (width + size * bool(design.head))
    return products * rates.SCREEN_PROJECT + size * rates.SCREEN_ROUND


class Planner:
    """For one sample and its floors."""

    def __init__(self, sample: Sample, floors: Floors, sign: int, miss: float) -> None:
        self.part, self.folding, self.sign, self.miss = sample.part, sample.folding, sign, miss
        self._survival, comparison = Survival(sample, floors, sign, miss), sample.part.comparison
        self._verify, self._exact = verify_seconds(comparison), flood_seconds(comparison)
        #: What every wanted pair reaches. With unequal weights that is too low to be of use.
        self.sure_cut = 0.0
        if comparison.measure.normalised:
            self.sure_cut = float(self.folding.cuts(cosine_cuts(comparison, floors.least, 1.0)))
        self._tries: dict[Bands, tuple[np.ndarray, np.ndarray]] = {}

    def best(self, memory: int, left: float = 1, whole: bool = False) -> Plan:
        """For that share of the pairs. With ``whole``, one that fits in memory, if any does."""
        bandings: list[Bands | None] = [None]
        if self.part.count >= _BANDS_FROM * self.part.variables:
            bandings += enough_bands(self.sure_cut, self.sign, self.miss * BANDS_SHARE)
        lasts = [None, *self._survival.seconds()]
        plans = (
            self._plan(first, second, bands, memory)
            for first in self._survival.firsts(_LONGER * rates.SCREEN_BYTE / self._verify)
            for second in lasts
            for bands in bandings
            if not second or second.share < first.share
        )
        least = self.part.variables if whole else 0
        return min(
            plans,
            key=lambda plan: (-min(plan.most, least), plan.signing + plan.searching_for(left)),
        )

    def again(self, plan: Plan) -> Plan:
        """An earlier plan, at its price for these floors."""
        first = self._survival.of(plan.first, True)
        second = self._survival.of(plan.second, False) if plan.second else None
        return self._plan(first, second, plan.bands, 0)._replace(most=plan.most)

    def _plan(self, first: Option, second: Option | None, bands: Bands | None, memory: int) -> Plan:
        part, width, survival = self.part, self.folding.width, self._survival
        size, later = first.design.size(width), second.design.size(width) if second else 0
        most = max(memory // (size + later + _OVERHEAD + (2 * bands.number if bands else 0)), 2)
        row = reading_seconds(part.comparison, self.folding.size)
        row += sum(_signing_seconds(each.design, width) for each in (first, second) if each)
        offered = min(first.share, (second or first).share)
        if bands:
            row += bands.projections * (width * rates.SCREEN_PROJECT + rates.SCREEN_SIGN)
            # The survivors are taken to be the most alike of all pairs, which recur the most.
            if bands not in self._tries:
                self._tries[bands] = survival.tries(bands)
            tried, passed, found = np.interp((1, first.share, offered), *self._tries[bands])
            pair = tried * sweep_seconds(size) + passed * survivor_seconds(later)
            pair += found * rates.SCREEN_REPEAT + offered * self._verify
            pair += bands.number * rates.SCREEN_BUCKET * part.signed(most) / part.count
        else:
            # The wanted pairs are verified in any case. Floods of others go to the exact kernel.
            pair = first.share * survivor_seconds(later) + offered * self._verify
            # With unequal weights, a flood takes a row's hopeless pairs along.
            flooded = survival.tried if part.comparison.measure.normalised else 1
            pair = min(pair, flooded * self._exact + survival.wanted * self._verify)
            pair += survival.tried * sweep_seconds(size)
        designs = first.design, second.design if second else None
        searching, answering = pair * part.count, survival.wanted * self._verify * part.count
        return Plan(*designs, bands, most, row * part.signed(most), float(searching), answering)
