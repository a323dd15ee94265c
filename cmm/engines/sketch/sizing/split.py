"""What a sketch must carry, read off the pilot: how many large entries, over how much noise.

Magnitudes here are in units of delta.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cmm.engines.sketch.recover import budget, lowrank
from cmm.engines.sketch.sizing.pilot import Pilot
from cmm.engines.sketch.workload import Workload

_RANKS = (8, 24, 64, 128, 256, 384)
#: The magnitudes at which the entries are split into heavy ones and a tail.
_SPLITS = (1.0, 0.25, 2.0**-4, 2.0**-8)
#: The pilot is itself a random estimate.
_MARGIN = 1.15


class Spread(NamedTuple):
    """A sum over the matrix's entries, and the most of it that one row, or one column, holds."""

    total: float
    row: float
    col: float

    def crowded(self, tiles: int) -> float:
        """The total that would fill every tile as this fills its fullest."""
        if not self.total:
            return 0.0
        by_row = 1 + (tiles - 1) * min(self.row / self.total, 1)
        return self.total * by_row * (1 + (tiles - 1) * min(self.col / self.total, 1))


class HeavyTailSplit(NamedTuple):
    """Entries above ``split`` are found and subtracted; the squares of the rest are noise."""

    split: float
    heavy: Spread
    tail: Spread
    #: The tail's entries were seen one by one, and are like draws from one normal distribution.
    normal: bool = False

    def buckets(self, work: Workload, depth: int, tiles: int, ratio: float, locator: bool) -> float:
        """The buckets that resolve ``split``, if it must be ``ratio`` times a cell's noise."""
        readings, heavy = work.readings(depth), self.heavy.crowded(tiles)
        if not self.normal:  # a mean of few readings keeps some of their long tails
            ratio *= 1.08 + 0.9 / readings
        # By chance, some row and some column share their tiles with more others than is usual.
        uneven = sum(4 * math.sqrt((tiles - 1) / max(count, 1) / readings) for count in work.live)
        ratio *= (1 + math.sqrt(1 + uneven)) / 2
        for_tail = self.tail.crowded(tiles) * (ratio / self.split) ** 2
        return _MARGIN * max(
            budget.least_buckets(heavy, readings, work.pairs, locator),
            budget.with_own_share(readings, for_tail, work.pairs * (1 + work.symmetric)),
        )


def splits(look: Pilot, delta: float, rank: int | None) -> dict[int, list[HeavyTailSplit]]:
    """For each rank worth trying (or the one given), descriptions any of which may be sized for."""
    rows, cols = (np.flatnonzero(members) for members in look.members)
    with np.errstate(over="ignore"):
        pilot = np.clip(look.image[np.ix_(rows, cols)] / delta, -1e60, 1e60)
        diagonal = None if look.diagonal is None else np.minimum(look.diagonal[rows] / delta, 1e60)
    members = look.members[0][rows], look.members[1][cols]
    plain = _describe(pilot, members, look, 1.0, 1.0)
    if look.workload.sparse and not look.workload.symmetric:
        live = look.workload.live
        count = min(look.workload.terms, live[0] * live[1])
        everything = Spread(count, min(count, live[1]), min(count, live[0]))
        plain.append(HeavyTailSplit(1.0, everything, Spread(0, 0, 0)))
    found = {rank or 0: plain}
    if rank == 0 or not pilot.any():
        return found
    best = plain[0].tail.total
    for tried in _RANKS if rank is None else [min(rank, _RANKS[-1])]:
        left_over = _residual(pilot, diagonal, tried)
        if left_over is None:
            break
        block = members[0][-len(left_over) :], members[1][-left_over.shape[1] :]
        grown = (members[side].sum() / block[side].sum() for side in (0, 1))
        described = _describe(left_over, block, look, *grown)
        if rank is None and described[0].tail.total > 0.9 * best:
            if tried >= _RANKS[2]:  # more factors have stopped paying
                break
            continue
        found[rank or tried], best = described, described[0].tail.total
    return found


def _residual(pilot: np.ndarray, diagonal: np.ndarray | None, rank: int) -> np.ndarray | None:
    """What deflation leaves in the pilot's last rows and columns; the first are its probes."""
    widths = lowrank.probe_widths(rank, diagonal is not None)
    cols, rows = widths["range"], widths.get("corange", widths["range"])
    if rows > 0.85 * pilot.shape[0] or cols > 0.85 * pilot.shape[1]:
        return None
    if diagonal is None:
        product, coproduct = pilot[:, :cols], pilot[:rows].T
        left, right = lowrank.generalized(product, coproduct, product[:rows], rank, 1e-13)
        return _less(pilot[rows:, cols:], left[rows:] @ right[cols:].T)
    product = pilot[:, :cols] + np.diag(diagonal)[:, :cols]
    factor = lowrank.nystrom(product, product[:cols], rank, 1e-13)[0][cols:]
    part = factor @ factor.T
    np.fill_diagonal(part, 0)
    return _less(pilot[cols:, cols:], part)


def _less(block: np.ndarray, part: np.ndarray) -> np.ndarray:
    return block - lowrank.weight(block, part) * part


def _describe(
    block: np.ndarray,
    members: tuple[np.ndarray, np.ndarray],
    look: Pilot,
    down: float,
    across: float,
) -> list[HeavyTailSplit]:
    """The first is always all tail. ``block`` is 1 / ``down`` by 1 / ``across`` of the pilot."""
    squares, live = block * block, look.workload.live
    grown = down * look.stretch, across * look.stretch
    single_entries = all(count.max(initial=0) <= 1 for count in members)
    small = squares[squares <= 1]
    normal = single_entries and np.vdot(small, small) * small.size < 3.3 * small.sum() ** 2
    found = [HeavyTailSplit(1.0, Spread(0, 0, 0), _spread(squares, members, grown), bool(normal))]
    for split in _SPLITS:
        heavy = squares > split**2
        # A line of the pilot that is mostly heavy holds sums of many entries, of unknown sizes.
        full_rows, full_cols = (
            heavy.sum(axis=1 - side) > (math.inf if single_entries else heavy.shape[1 - side] / 4)
            for side in (0, 1)
        )
        full = full_rows[:, None] | full_cols
        heavy &= ~full
        counts = _spread(heavy * 1.3, members, grown)  # some cells hold two
        if not single_entries and np.median(squares) > (split / 8) ** 2:
            break  # noise alone reaches the split
        found.append(
            HeavyTailSplit(split, counts, _spread(np.where(heavy, 0, squares), members, grown))
        )
        if full.any():
            lines = members[0][full_rows], members[1][full_cols]
            more = sum(np.minimum(lines[side], 2).sum() * live[1 - side] for side in (0, 1))
            row, col = (live[1 - side] if len(lines[side]) else counts[1 + side] for side in (0, 1))
            tail = _spread(np.where(heavy | full, 0, squares), members, grown)
            if full.mean() < 1 / 8:
                found.append(
                    HeavyTailSplit(
                        split, Spread(counts.total + more * down * across, row, col), tail
                    )
                )
    return found


def _spread(
    values: np.ndarray, members: tuple[np.ndarray, np.ndarray], grown: tuple[float, float]
) -> Spread:
    if not values.any():
        return Spread(0, 0, 0)
    total, fullest = float(values.sum()), []
    for side in (0, 1):
        sums, mean = values.sum(axis=1 - side), total / members[side].sum()
        # A line of the pilot holds several of the matrix's, and its sum varies by chance too.
        chance = 1 + 6 / math.sqrt(values.shape[1 - side])
        excess = max(float((sums - members[side] * mean * chance).max()), 0)
        fullest.append((mean + excess) * grown[1 - side])
    return Spread(float(total * grown[0] * grown[1]), *map(float, fullest))
