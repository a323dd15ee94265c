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

#: The ranks of deflation that are tried.
_RANKS = (8, 24, 64, 128, 256, 384)
#: A rank is worth having if it leaves at most this share of the noise that a lower one does. From
#: `_TELLING_RANK` on, one that does not shows that more factors have stopped paying.
_WORTHWHILE, _TELLING_RANK = 0.9, 64
#: The share of the pilot's rows, and columns, that may serve as probes. The rest judge the result.
_MOST_PROBES = 0.85
#: Directions that are this much weaker than the strongest are only rounding.
_RANK_TOLERANCE = 1e-13
#: The magnitudes at which the entries are split into heavy ones and a tail.
_SPLITS = (1.0, 0.25, 2.0**-4, 2.0**-8)
#: The pilot is itself a random estimate.
_MARGIN = 1.15
#: Larger magnitudes are cut down to this, so that their fourth powers can be summed.
_LARGEST = 1e60
#: Normal noise has a kurtosis of 3, and a sample of it stays under this.
_NORMAL_KURTOSIS = 3.3
#: Long tails widen a mean of r readings by about the first plus the second over r.
_LONG_TAILS = 1.08, 0.9
#: The deviations by which chance makes the fullest tile, and a line of the pilot, exceed the mean.
_UNLUCKY_TILE, _UNLUCKY_LINE = 4, 6
#: The entries in a heavy cell of the pilot, of which some hold two.
_ENTRIES_PER_CELL = 1.3
#: A line of the pilot is full if over this share of its cells are heavy.
_FULL_LINE = 1 / 4
#: Full lines are taken for heavy entries only if they cover under this share of the pilot.
_FEW_LINES = 1 / 8
#: Under this share of the cells are few.
_FEW_CELLS = 1 / 64
#: Noise alone reaches a split if the median cell is over this share of it.
_NOISY_SPLIT = 1 / 8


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


_NOTHING = Spread(0, 0, 0)


class HeavyTailSplit(NamedTuple):
    """Entries above ``split`` are found and subtracted; the squares of the rest are noise."""

    split: float
    heavy: Spread
    tail: Spread
    #: The tail's entries were seen one by one, and are like draws from one normal distribution.
    normal: bool = False

    def buckets(
        self, workload: Workload, depth: int, tiles: int, ratio: float, locator: bool
    ) -> float:
        """The buckets that resolve ``split``, if it must be ``ratio`` times a cell's noise."""
        readings, heavy = workload.readings(depth), self.heavy.crowded(tiles)
        if not self.normal:
            ratio *= _LONG_TAILS[0] + _LONG_TAILS[1] / readings
        # By chance, some row and some column share their tiles with more others than is usual.
        uneven = sum(math.sqrt((tiles - 1) / max(count, 1) / readings) for count in workload.live)
        ratio *= (1 + math.sqrt(1 + _UNLUCKY_TILE * uneven)) / 2
        for_tail = self.tail.crowded(tiles) * (ratio / self.split) ** 2
        hashed = 2 * workload.pairs if workload.symmetric else workload.pairs
        return _MARGIN * max(
            budget.least_buckets(heavy, readings, workload.pairs, locator),
            budget.with_own_share(readings, for_tail, hashed),
        )


def splits(pilot: Pilot, delta: float, rank: int | None) -> dict[int, list[HeavyTailSplit]]:
    """For each rank worth trying (or the one given), descriptions any of which may be sized for."""
    workload, diagonal = pilot.workload, None
    rows, cols = (np.flatnonzero(members) for members in pilot.members)
    with np.errstate(over="ignore"):
        image = np.clip(pilot.image[np.ix_(rows, cols)] / delta, -_LARGEST, _LARGEST)
        if pilot.diagonal is not None:
            diagonal = np.minimum(pilot.diagonal[rows] / delta, _LARGEST)
    members = pilot.members[0][rows], pilot.members[1][cols]
    undeflated = _describe(_Sample(image, members, pilot.stretch), workload.live)
    if workload.sparse and not workload.symmetric:
        undeflated.append(_every_term(workload))
    found = {rank or 0: undeflated}
    if rank == 0 or not image.any() or (rank is None and pilot.stretch == 1 and _scattered(image)):
        return found
    least_noise = undeflated[0].tail.total
    for tried in _RANKS if rank is None else [min(rank, _RANKS[-1])]:
        residual = _residual(image, diagonal, tried, len(image) / max(workload.live[0], 1))
        if residual is None:
            break
        kept = members[0][-len(residual) :], members[1][-residual.shape[1] :]
        down, across = (members[side].sum() / kept[side].sum() for side in (0, 1))
        described = _describe(_Sample(residual, kept, pilot.stretch, down, across), workload.live)
        noise = described[0].tail.total
        if rank or noise <= _WORTHWHILE * least_noise:
            found[rank or tried], least_noise = described, noise
        elif tried >= _TELLING_RANK:
            break
    return found


def _scattered(image: np.ndarray) -> bool:
    """Whether it holds only a few entries, in no full line, so that deflation has nothing to do."""
    held = np.abs(image) > _SPLITS[-1]
    fullest = max(held.mean(axis=0).max(), held.mean(axis=1).max())
    return bool(held.mean() < _FEW_CELLS and fullest < _FULL_LINE)


def _every_term(workload: Workload) -> HeavyTailSplit:
    """A sparse product as if each term were a heavy entry of its own."""
    rows, cols = workload.live
    count = min(workload.terms, rows * cols)
    return HeavyTailSplit(1.0, Spread(count, min(count, cols), min(count, rows)), _NOTHING)


def _residual(
    image: np.ndarray, diagonal: np.ndarray | None, rank: int, share: float
) -> np.ndarray | None:
    """What deflation leaves in the pilot's last rows and columns; the first are its probes.

    The pilot has ``share`` as many rows as the matrix.
    """
    widths = lowrank.probe_widths(rank, diagonal is not None)
    cols, rows = widths["range"], widths.get("corange", widths["range"])
    if rows > _MOST_PROBES * image.shape[0] or cols > _MOST_PROBES * image.shape[1]:
        return None
    if diagonal is None:
        product, coproduct = image[:, :cols], image[:rows].T
        left, right = lowrank.generalized(product, coproduct, product[:rows], rank, _RANK_TOLERANCE)
        return _less(image[rows:, cols:], left[rows:] @ right[cols:].T)
    product = image[:, :cols] + np.diag(diagonal)[:, :cols]
    root = lowrank.nystrom_root(product, product[:cols], _RANK_TOLERANCE)
    residual = _unexplained(image, root[cols:] @ lowrank.strongest(root, rank))
    if rank < _TELLING_RANK or root.shape[1] <= rank or share >= 1:
        return residual
    # Directions fit the rows that chose them better than the matrix's own will fit all of its rows,
    # and they fit other rows worse.
    held_out = len(residual) // 2
    fitted = np.linalg.norm(residual[-held_out:, -held_out:])
    directions = lowrank.strongest(root[:-held_out], rank)
    unfitted = np.linalg.norm(_unexplained(image, root[-held_out:] @ directions))
    return (
        residual * _optimism(float(fitted / unfitted), share) if unfitted > fitted > 0 else residual
    )


def _optimism(shrinkage: float, share: float) -> float:
    """How much more the whole matrix keeps, if a fit to ``share`` of its rows leaves ``shrinkage``
    times as much of them as of others.

    By Marchenko and Pastur, n rows shrink the weakest of m directions by (1 - √(m / n))².
    """
    return (1 - math.sqrt(share) * (1 - math.sqrt(shrinkage))) ** 2 / shrinkage


def _unexplained(image: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Of a covariance's last rows and columns, for which ``factor`` stands."""
    part = factor @ factor.T
    np.fill_diagonal(part, 0)
    return _less(image[-len(part) :, -len(part) :], part)


def _less(block: np.ndarray, part: np.ndarray) -> np.ndarray:
    return block - lowrank.weight(block, part) * part


class _Sample(NamedTuple):
    """A block of the pilot, which is 1 / ``down`` by 1 / ``across`` of it."""

    block: np.ndarray
    members: tuple[np.ndarray, np.ndarray]
    #: `Pilot.stretch`.
    stretch: float
    down: float = 1.0
    across: float = 1.0

    def spread(self, values: np.ndarray) -> Spread:
        """The sum over the whole matrix, from a value for each cell of the block."""
        if not values.any():
            return _NOTHING
        grown = self.down * self.stretch, self.across * self.stretch
        total, fullest = float(values.sum()), []
        for side, members in enumerate(self.members):
            sums, mean = values.sum(axis=1 - side), total / members.sum()
            # A line of the pilot holds several of the matrix's, and its sum varies by chance too.
            chance = 1 + _UNLUCKY_LINE / math.sqrt(values.shape[1 - side])
            excess = max(float((sums - members * mean * chance).max()), 0)
            fullest.append((mean + excess) * grown[1 - side])
        return Spread(float(total * grown[0] * grown[1]), *map(float, fullest))


def _describe(sample: _Sample, live: tuple[int, int]) -> list[HeavyTailSplit]:
    """The first is always all tail."""
    squares = sample.block**2
    hashed = any(count.max(initial=0) > 1 for count in sample.members)
    normal = not hashed and _seems_normal(squares[squares <= 1])
    found = [HeavyTailSplit(1.0, _NOTHING, sample.spread(squares), normal)]
    median = np.median(squares) if hashed else 0.0
    for split in _SPLITS:
        if median > (_NOISY_SPLIT * split) ** 2:
            break
        found += _split_at(split, sample, squares, live, hashed)
    return found


def _seems_normal(squares: np.ndarray) -> bool:
    return bool(np.vdot(squares, squares) * squares.size < _NORMAL_KURTOSIS * squares.sum() ** 2)


def _split_at(
    split: float, sample: _Sample, squares: np.ndarray, live: tuple[int, int], hashed: bool
) -> list[HeavyTailSplit]:
    """With the full lines in the tail; and if there are a few, with them among the heavy entries.

    Where entries were ``hashed`` together, a full line holds sums of many, of unknown sizes.
    """
    heavy = squares > split**2
    full_rows, full_cols = (
        hashed & (heavy.sum(axis=axis) > _FULL_LINE * heavy.shape[axis]) for axis in (1, 0)
    )
    full = full_rows[:, None] | full_cols
    heavy &= ~full
    counts = sample.spread(heavy * _ENTRIES_PER_CELL)
    found = [HeavyTailSplit(split, counts, sample.spread(np.where(heavy, 0, squares)))]
    if 0 < full.mean() < _FEW_LINES:
        # Each is taken for at most two full lines of the matrix.
        rows = np.minimum(sample.members[0][full_rows], 2).sum()
        cols = np.minimum(sample.members[1][full_cols], 2).sum()
        total = counts.total + (rows * live[1] + cols * live[0]) * sample.down * sample.across
        counts = Spread(total, live[1] if rows else counts.row, live[0] if cols else counts.col)
        tail = sample.spread(np.where(heavy | full, 0, squares))
        found.append(HeavyTailSplit(split, counts, tail))
    return found
