"""What a search costs and what it needs, as arithmetic on sizes. The planner relies on it."""

from __future__ import annotations

import math
from statistics import NormalDist

from cmm.base import rates
from cmm.base.code import code_length

Shape = tuple[int, int]

#: The chance that a search prints any false entry.
FALSE_CHANCE = 1e-3
#: The chance that it misses an entry at its resolution, in the noisiest row and column.
MISS_CHANCE = 1e-3
#: How many false candidates an exact pass is gladly given, and how many candidates at most.
FEW_CANDIDATES, MOST_CANDIDATES = 50_000, 1_000_000
#: With more entries than this for each cell, a fit starts to explain noise, and does so slowly.
MOST_FITTED = 0.25
#: The seconds of one core that are spent even on an answer that will be incomplete.
QUICK = 8.0
#: A sweep copies this many scores in order for the cost of gathering one.
SHARING = 4
#: The seconds of one core that a complete answer is worth: for any table, and for each cell.
_PATIENCE, _PATIENCE_PER_CELL = 600, 2e-6
#: A walk drops a light entry after about this many readings beyond those that it may lose.
_SPARE_READINGS = 1.2
#: The share of cells that noise alone makes heavy.
_HEAVY_BY_CHANCE = 0.002


def patience(cells: int) -> float:
    """The seconds of one core that a complete answer from a table of that size is worth."""
    return _PATIENCE + _PATIENCE_PER_CELL * cells


def walk_work(
    shape: Shape, band: int, readings: int, votes: int, leads: int, share: float
) -> float:
    """Seconds of one core to walk heavy cells, which are that share. A band has b / G cells."""
    listing = min(rates.WALK_CELL * share * band, rates.WALK_COLUMN * shape[1])
    testing = rates.WALK_READING * share * shape[1] * (readings - votes + _SPARE_READINGS)
    return leads * (
        shape[0] * (listing + testing) + rates.SEARCH_HASH * readings * sum(shape) * bool(share)
    )


def sweep_work(
    shape: Shape, band: int, readings: int, rank: int, float32: bool, symmetric: bool
) -> float:
    """Seconds of one core to look at every entry."""
    entries = _entries(shape, symmetric)
    gathers = rates.SWEEP_GATHER * min(shape[0] * band / SHARING, entries)
    gathers += rates.SWEEP_ADD * entries + rates.SEARCH_HASH * sum(shape)
    factor = rates.SWEEP_FACTOR_FLOAT32 if float32 else rates.SWEEP_FACTOR_FLOAT64
    return readings * gathers + entries * rank * factor


def locator_work(repetitions: int, planes: int, heavy: float) -> float:
    """Seconds of one core to decode that many cells of each repetition."""
    return rates.LOCATOR_BIT * repetitions * planes * heavy


def _entries(shape: Shape, symmetric: bool) -> float:
    return shape[0] * shape[1] / (2 if symmetric else 1)


def scan_seconds(shape: Shape, buckets: int, depth: int, heavy: float) -> float:
    """A search by scan, where about ``heavy`` entries stand out. ``shape`` counts live indices."""
    walked = shape[0] * shape[1] * min(1.0, (depth + 1) * (heavy / buckets + _HEAVY_BY_CHANCE))
    return rates.SEARCH_ENTRY * walked + rates.SEARCH_CELL * buckets * depth


def locator_seconds(shape: Shape, buckets: int, depth: int, repetitions: int) -> float:
    """A search by locator."""
    planes = code_length(shape[0]) + code_length(shape[1])
    return buckets * (rates.SEARCH_LOCATOR_CELL * planes * repetitions + rates.SEARCH_CELL * depth)


def needed_ratio(readings: int, tried: float, verified: bool) -> float:
    """The delta / (deviation of normal noise in a cell) at which a search is complete."""
    false = min(FEW_CANDIDATES / tried, 0.5) if verified else FALSE_CHANCE / tried
    miss = MISS_CHANCE / 10 if verified else MISS_CHANCE
    return -sum(map(NormalDist().inv_cdf, (miss, false / 2))) / math.sqrt(readings)


def own_share(readings: int, buckets: float, entries: float) -> float:
    """What an entry's own value adds to the variance of its estimate, relative to the others'.

    From 1 on the estimate is mostly that value, and so no longer noise.
    """
    return min((readings - 1) * buckets / entries, 1)


def with_own_share(readings: int, buckets: float, entries: float) -> float:
    """The buckets that do what ``buckets`` would, if there were no `own_share`."""
    return buckets / max(1 - own_share(readings, buckets, entries), 0.5)


def locator_depth(depth: int) -> int:
    """The repetitions of the locator that are worth keeping."""
    return min(depth, 3)


def least_buckets(heavy: float, readings: int, tried: float, locator: bool = False) -> int:
    """The buckets with which ``heavy`` entries among ``tried`` decode, even if they are all ±1.

    A scan also meets ghosts: positions that by chance share every cell with a true entry of the
    fitting sign. They must be rare beside the true ones. A locator never looks at them.
    """
    if not heavy:
        return 0
    against_ghosts = 16 if locator else (400 * tried / heavy) ** (1 / readings) / 2
    return math.ceil(heavy * max(3, 30 / readings, against_ghosts))
