"""Sizes without reading the data. They depend on the shape alone, so separate jobs merge."""

from __future__ import annotations

import math

from cmm.engines.sketch.recover import budget
from cmm.engines.sketch.sizing.fixed import Choice, FixedSizes
from cmm.store.contents import Design

_DEPTH = 5
#: A matrix of this many entries is smaller than a useful sketch of it, and is kept whole.
_TINY = 2**18
#: The buckets for each row, within these limits.
_BUCKETS_PER_ROW, _LEAST_BUCKETS, _MOST_BUCKETS, _MOST_WITH_LOCATOR = 16, 2**12, 2**20, 2**16
#: A few tiles speed up the pass, and add little noise to a matrix with this many rows and columns.
_TILES, _TILED_SIDE = 8, 2048
#: The large entries for each bucket in a table that is nearly as full as it can usefully be.
FULLEST = 1 / 32
#: The seconds of scanning that are worth a locator, which multiplies the size of the sketch.
SLOW_SCAN = 60.0


def blind_design(fixed: FixedSizes, shape: tuple[int, int], kind: str) -> Design:
    """What ``fixed`` asks for. Without buckets, room for about as many large entries as rows."""
    float32, depth = bool(fixed.float32), fixed.depth or _DEPTH
    if fixed.allow_exact and shape[0] * shape[1] <= _TINY:
        return fixed.exact_design(shape, kind, float32)
    tiles = fixed.tiles or (_TILES if min(shape) >= _TILED_SIDE and not fixed.buckets else 1)
    roomy = max(_BUCKETS_PER_ROW * math.sqrt(shape[0] * shape[1]), _LEAST_BUCKETS)
    buckets = fixed.buckets or fitted(min(roomy, _MOST_BUCKETS), tiles)
    automatic = fixed.locator == "auto" or (fixed.locator is None and not fixed.buckets)
    locator = fixed.locator is True or (
        automatic and scan_seconds(shape, buckets, depth) > SLOW_SCAN and not fixed.rank
    )
    if locator and not fixed.buckets:
        buckets = fitted(min(roomy, _MOST_WITH_LOCATOR), tiles)
    locator_depth = budget.locator_depth(depth) if locator else 0
    choice = Choice(buckets, depth, tiles, locator_depth, fixed.rank or 0)
    return fixed.design(shape, kind, choice, float32)


def scan_seconds(shape: tuple[int, int], buckets: int, depth: int) -> float:
    """A scan of a table that is at its `FULLEST`."""
    return budget.scan_seconds(shape, buckets, depth, FULLEST * buckets)


def fitted(buckets: float, tiles: int) -> int:
    """At least that many buckets, in tiles whose size is a power of two."""
    return tiles**2 << (max(math.ceil(buckets / tiles**2), 1) - 1).bit_length()
