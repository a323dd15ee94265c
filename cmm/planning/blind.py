"""Sizes without a look at the data. They depend on the shape alone, so separate jobs merge."""

from __future__ import annotations

import math

from cmm._contents import Design
from cmm.planning.pins import Choice, Pins
from cmm.recover import budget

_DEPTH = 5
#: A matrix of this many entries is smaller than a useful sketch of it, and is kept whole.
_TINY = 2**18
_MOST_BUCKETS, _MOST_WITH_LOCATOR = 2**20, 2**16
#: The seconds of scanning that are worth a locator, which multiplies the size of the sketch.
SLOW_SCAN = 60.0


def blind_design(pins: Pins, shape: tuple[int, int], kind: str) -> Design:
    """What ``pins`` asks for. Without buckets, room for about as many large entries as rows."""
    single, depth = bool(pins.single), pins.depth or _DEPTH
    if pins.allow_exact and shape[0] * shape[1] <= _TINY:
        return pins.exact_design(shape, kind, single)
    tiles = pins.tiles or (8 if min(shape) >= 2048 and not pins.buckets else 1)
    roomy = max(16 * math.sqrt(shape[0] * shape[1]), 2**12)
    buckets = pins.buckets or fitted(min(roomy, _MOST_BUCKETS), tiles)
    automatic = pins.locator == "auto" or (pins.locator is None and not pins.buckets)
    locator = pins.locator is True or (
        automatic and scan_seconds(shape, buckets, depth) > SLOW_SCAN and not pins.rank
    )
    if locator and not pins.buckets:
        buckets = fitted(min(roomy, _MOST_WITH_LOCATOR), tiles)
    choice = Choice(buckets, depth, tiles, budget.locator_depth(depth) * locator, pins.rank or 0)
    return pins.design(shape, kind, choice, single)


def scan_seconds(shape: tuple[int, int], buckets: int, depth: int) -> float:
    """A scan of a table that is nearly as full as it can usefully be."""
    return budget.scan_seconds(shape, buckets, depth, buckets / 32)


def fitted(buckets: float, tiles: int) -> int:
    """At least that many buckets, in tiles whose size is a power of two."""
    return tiles**2 << (max(math.ceil(buckets / tiles**2), 1) - 1).bit_length()
