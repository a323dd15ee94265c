"""The fastest design that resolves delta within the memory."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from cmm.base.hashing import check_layout
from cmm.base.limits import MAX_BUCKETS
from cmm.engines.sketch.recover import budget
from cmm.engines.sketch.sizing.blind import fitted
from cmm.engines.sketch.sizing.fixed import Choice, FixedSizes
from cmm.engines.sketch.sizing.pilot import Pilot
from cmm.engines.sketch.sizing.split import HeavyTailSplit, splits
from cmm.engines.sketch.workload import Workload
from cmm.store.contents import Design

_DEPTHS = (2, 3, 4, 5, 7)
#: With fewer readings of an entry, ghosts cannot be kept out.
_LEAST_READINGS = 3
_LEAST_BUCKETS = 2**12
#: Delta must be this many times the resolution. A verified search needs no such margin, since it
#: can make up a shortfall with more candidates.
UNVERIFIED_MARGIN = 1.2
#: Float32 is chosen only if delta is this many times its rounding error.
FLOAT32_MARGIN = 50
#: A locator reads each bit of a position from a single cell, so delta must be this many times a
#: cell's noise. It is not considered for fewer entries than the second, which are quick to scan.
_LOCATOR_RATIO, _LOCATOR_ENTRIES = 5.0, 2**30
#: Where no sketch resolves delta, those within this factor of the nearest count as equally good.
_AS_NEAR = 1.05
#: Tiles of these few cells can come in a number that follows the need closely, in these steps.
_SMALL_TILES, _TILE_STEP = (1, 4, 16, 64), 16
#: A search is slowed by noise that takes over this share of the buckets to drown.
_NOISY = 1 / 4


class Option(NamedTuple):
    design: Design
    #: The buckets that are needed for each one that it has. Above 1 it does not resolve delta.
    shortfall: float
    sketch_seconds: float
    search_seconds: float

    @property
    def seconds(self) -> float:
        return self.sketch_seconds + self.search_seconds


def whole_table(workload: Workload, fixed: FixedSizes, kind: str, float32: bool) -> Option:
    design = fixed.exact_design(workload.shape, kind, float32)
    searching = workload.search_seconds(design, 0, noisy=False)
    return Option(design, 0, workload.sketch_seconds(design), searching)


def choose_sizes(
    pilot: Pilot, fixed: FixedSizes, kind: str, delta: float, room: int, verified: bool
) -> Option:
    """The fastest sketch within ``room`` bytes that resolves delta, or else the nearest to it.

    A search that will be ``verified`` gets by with a smaller one.
    """
    workload, sizer = pilot.workload, _Sizer(pilot, fixed, kind, delta, verified)
    options = list(sizer.options(room))
    if fixed.allow_exact and math.prod(workload.shape) <= min(room // 8, MAX_BUCKETS):
        float32 = sizer.float32(fixed.exact_design(workload.shape, kind, False))
        options.append(whole_table(workload, fixed, kind, float32))
    fitting = [option for option in options if option.design.nbytes <= room or fixed.buckets]
    if not fitting:
        return min(options, key=lambda option: option.design.nbytes)
    closest = min(option.shortfall for option in fitting)
    allowed = 1 if closest <= 1 else _AS_NEAR * closest
    good = [option for option in fitting if option.shortfall <= allowed]
    return min(good, key=lambda option: option.seconds)


@dataclass(frozen=True)
class _Sizer:
    pilot: Pilot
    fixed: FixedSizes
    kind: str
    delta: float
    verified: bool

    def float32(self, design: Design) -> bool:
        if self.fixed.float32 is not None:
            return self.fixed.float32
        fine = self.pilot.float32_rounding(design.hashes) < self.delta / FLOAT32_MARGIN
        return self.pilot.workload.float32 and fine

    def options(self, room: int) -> Iterator[Option]:
        fixed, workload = self.fixed, self.pilot.workload
        depths = [depth for depth in _DEPTHS if workload.readings(depth) >= _LEAST_READINGS]
        for rank, described in splits(self.pilot, self.delta, fixed.rank).items():
            for depth in [fixed.depth] if fixed.depth else depths:
                for locator in self._locators(rank):
                    locator_depth = budget.locator_depth(depth) if locator else 0
                    outline = Choice(1, depth, 1, locator_depth, rank)
                    yield from self._sized(outline, described, room)

    def _locators(self, rank: int) -> list[bool]:
        """Whether to have a locator: the answers that are worth trying."""
        if isinstance(self.fixed.locator, bool):
            return [self.fixed.locator]
        if rank or self.pilot.workload.pairs < _LOCATOR_ENTRIES:
            return [False]
        return [False, True]

    def _design(self, choice: Choice) -> Design:
        return self.fixed.design(self.pilot.workload.shape, self.kind, choice, float32=False)

    def _sized(
        self, outline: Choice, described: list[HeavyTailSplit], room: int
    ) -> Iterator[Option]:
        """The outline in each way of tiling that is worth timing."""
        workload, depth, verified = self.pilot.workload, outline.depth, self.verified
        ratio = budget.needed_ratio(workload.readings(depth), workload.pairs, verified)
        if not verified:
            ratio *= UNVERIFIED_MARGIN
        locator = bool(outline.locator_depth)
        if locator:
            ratio = max(ratio, _LOCATOR_RATIO)

        @cache
        def need(tiles: int) -> tuple[float, HeavyTailSplit]:
            sizes = [each.buckets(workload, depth, tiles, ratio, locator) for each in described]
            return min(sizes), described[sizes.index(min(sizes))]

        design = self._design(outline)
        bucket_bytes = self._design(outline._replace(buckets=2)).nbytes - design.nbytes
        most = min((room - design.nbytes) // bucket_bytes, MAX_BUCKETS)
        for tiles, buckets in self._layouts(lambda tiles: need(tiles)[0], most):
            needed, split = need(tiles)
            transform = check_layout(buckets, depth, tiles, self.fixed.transform)
            hashes = replace(design.hashes, buckets=buckets, tiles=tiles, transform=transform)
            sized = replace(design, hashes=hashes)
            sized = replace(sized, float32=self.float32(sized))
            noisy = split.tail.total * ratio**2 > _NOISY * buckets
            searching = workload.search_seconds(sized, split.heavy.total, noisy)
            if verified:
                searching += workload.verify_seconds
            yield Option(sized, needed / buckets, workload.sketch_seconds(sized), searching)

    def _layouts(self, need: Callable[[int], float], most: int) -> set[tuple[int, int]]:
        """Pairs of tiles and buckets: those that suffice, and the largest that fit if none does."""
        fixed, most_tiles = self.fixed, max(min(self.pilot.workload.live) // 2, 1)
        counts = {1 << power for power in range(most_tiles.bit_length())}
        if fixed.buckets:
            counts = {tiles for tiles in counts if fixed.buckets % tiles**2 == 0}
            return {(tiles, fixed.buckets) for tiles in ([fixed.tiles] if fixed.tiles else counts)}
        for size in _SMALL_TILES:
            tiles = _TILE_STEP
            while tiles <= most_tiles and tiles**2 * size < need(tiles):
                tiles = math.ceil(math.sqrt(need(tiles) / size) / _TILE_STEP) * _TILE_STEP
            counts.add(tiles if tiles <= most_tiles else 1)
        layouts = set()
        for tiles in [fixed.tiles] if fixed.tiles else counts:
            buckets = fitted(min(max(need(tiles), _LEAST_BUCKETS), 2.0 * MAX_BUCKETS), tiles)
            if buckets <= MAX_BUCKETS:
                layouts.add((tiles, buckets))
            if buckets > most and tiles**2 <= MAX_BUCKETS:
                layouts.add((tiles, fitted(most // 2, tiles)))
        return layouts
