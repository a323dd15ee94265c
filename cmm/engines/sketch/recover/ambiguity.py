"""Entries that no decoder could vouch for, because the table has another explanation as good.

An entry is a vector: its signs in its cells. If some fitted entries are linearly dependent, alone
or with a position or two outside the fit, then values can move among them and leave the table as
it is. The least such set is a pair of *twins*, which have the very same cells. Offsets combine
linearly, so the next is the four corners of a rectangle, whose rows collide in some repetitions
and whose columns do in the rest.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmm.base.hashing import COLS, ROWS
from cmm.engines.sketch.recover import budget
from cmm.engines.sketch.recover.estimator import Estimator, batches, distinct, entries_of, keys_of
from cmm.engines.sketch.recover.scan import Scanner, Sieve
from cmm.engines.sketch.recover.support import Support, labels_of, least_squares

#: A coincidence that is less likely than this is not looked for.
NEGLIGIBLE = budget.FALSE_CHANCE / 4
#: The most positions that are tried as rivals. With more, the table is too full to trust.
_MOST_RIVALS = 2**22
#: For random values near 1: how closely they are solved for, and what then counts as 0 and as not.
_SOLVED, _ZERO, _NONZERO = 1e-13, 1e-9, 1e-4


class Chances(NamedTuple):
    """How many of each coincidence to expect over the seeds, for some entries."""

    #: Twins in the same row or column, and twins elsewhere.
    twins_in_line: float
    twins: float
    #: Three of the entries that are dependent with one more position.
    triples: float
    #: Two equal ones, which the other corners of their rectangle explain as well.
    swaps: float
    #: Entries like these that cancel in all their cells, and so leave no trace.
    cancellations: float

    @classmethod
    def of(cls, estimator: Estimator, keys: np.ndarray, values: np.ndarray) -> Chances:
        hashes, readings, count = estimator.hashes, estimator.readings, len(keys)
        (in_line, apart), each = _meeting(estimator), twin_chances(estimator)
        rectangle = 4 * (hashes.tiles / hashes.buckets) ** readings
        in_row, in_col = (_equals(index) for index in entries_of(keys))
        ties, corners = _ties(values), np.sum(in_row * in_col)
        cycles = estimator.entries * float(count) ** 3 * apart**2
        for mates, length in zip((in_col, in_row), estimator.extent, strict=True):
            cycles += length * np.sum(mates**2) * in_line**2
        tied = ties / max(count - 1, 1)
        return cls(
            count * each[0],
            count * each[1],
            corners * rectangle + cycles * 6.0 ** min(readings, 99),
            ties.sum() / 2 * rectangle,
            (count + 2) ** 2 / 2 * apart
            + np.sum(tied * (in_row + in_col)) / 2 * in_line
            + np.sum(tied * in_row * in_col) / 32 * rectangle,
        )


def twin_chances(estimator: Estimator) -> tuple[float, float]:
    """That an entry has a twin in its own row or column, and that it has one elsewhere."""
    if estimator.hashes.is_one_to_one(estimator.shape):
        return 0.0, 0.0
    in_line, apart = _meeting(estimator)
    return 2 * sum(estimator.extent) * in_line, 2 * estimator.entries * apart


def _meeting(estimator: Estimator) -> tuple[float, float]:
    """That two entries have the same cells and signs, if they share a line and if they do not."""
    cell = 0.5 / estimator.hashes.buckets
    return (cell * estimator.hashes.tiles) ** estimator.readings, cell**estimator.readings


def _equals(labels: np.ndarray) -> np.ndarray:
    """How many others have each one's label."""
    _, group, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    return sizes[group] - 1.0


def _ties(values: np.ndarray) -> np.ndarray:
    """How many others have each one's magnitude, to six digits."""
    return _equals(np.abs(values).view(np.int64) + 2**31 >> 32)


def crowded(estimator: Estimator, entries: Support) -> np.ndarray:
    """Whether each lies where the entries are so many that a fit of them could absorb anything.

    With tiles that happens in the bands of a heavy row or column, however empty the table is.
    """
    hashes, (readings, count) = estimator.hashes, entries.cells.shape
    if count <= readings:
        return np.zeros(count, bool)
    labels = labels_of(entries.cells, estimator.table.size)
    others = np.bincount(labels.ravel())[labels] - 1
    result = others.mean(0) > max(3 * budget.MOST_FITTED * hashes.depth, 2)
    return result | (hashes.tiles > 1 and in_full_band(estimator, entries, budget.MOST_FITTED))


def in_full_band(estimator: Estimator, entries: Support, load: float) -> np.ndarray:
    """Whether most of an entry's bands have over ``load`` entries for each cell of all of them."""
    hashes, readings = estimator.hashes, estimator.readings
    room = load * readings * hashes.buckets / hashes.tiles
    result = np.zeros(len(entries.keys), bool)
    if len(entries.keys) * (1 + estimator.symmetric) > room:
        by_rows, col_group = np.divmod(entries.cells // hashes.tile_size, hashes.tiles)
        for band in (by_rows, by_rows - by_rows % hashes.tiles + col_group):
            result |= 2 * (np.bincount(band.ravel())[band] > room).sum(0) > readings
    return result


def ambiguous(
    estimator: Estimator, entries: Support, threads: int, memory: int, thorough: bool = False
) -> np.ndarray:
    """Whether each entry has a part in another explanation. Unless ``thorough``, only those are
    looked for that are not too unlikely."""
    count = len(entries.keys)
    chances = Chances.of(estimator, entries.keys, entries.values)
    swaps = chances.swaps > NEGLIGIBLE
    thorough |= swaps or max(chances.twins, chances.triples) > NEGLIGIBLE
    if not count or not (thorough or chances.twins_in_line > NEGLIGIBLE):
        return np.zeros(count, bool)
    if not (thorough or estimator.symmetric):
        twins = twins_in_line(estimator, entries.keys)
        return _dependent(estimator, entries, twins) if len(twins) else np.zeros(count, bool)
    covered = _covered(estimator, entries, threads, memory)
    if covered is None:
        return np.ones(count, bool)
    outside = _outside_span(estimator, entries, covered)
    result = _dependent(estimator, entries, covered[outside < _NONZERO])
    if swaps:  # two positions with the same part outside the span have a sum or difference in it
        order = np.argsort(outside)
        close = np.flatnonzero(np.diff(outside[order]) < _ZERO)
        pairs = _dependent(estimator, entries, covered[order[distinct(close, close + 1)]])
        result[pairs] |= _ties(entries.values[pairs]) > 0
    return result


def twins_in_line(estimator: Estimator, keys: np.ndarray) -> np.ndarray:
    """A twin of each entry that has any in its own row, and likewise for its column."""
    hashes, found = estimator.hashes, []
    for side in (ROWS, COLS):
        index = estimator.indices(side)
        mixed = np.zeros(len(index), np.int64)
        for part in batches(len(index), hashes.depth):
            places = hashes.places(side, index[part])
            for place in places.group * hashes.tile_size + places.offset:
                mixed[part] = mixed[part] * 0x1E3779B97F4A7C15 + place
        order = np.argsort(mixed)
        close = np.flatnonzero(np.diff(mixed[order]) == 0)
        for here, there in ((close, close + 1), (close + 1, close)):
            other = dict(zip(index[order[here]], index[order[there]], strict=True))
            position = list(entries_of(keys[np.isin(entries_of(keys)[side], list(other))]))
            position[side] = np.array([other[each] for each in position[side]], np.int64)
            found.append(keys_of(*position))
    return distinct(*found)


def _covered(
    estimator: Estimator, entries: Support, threads: int, memory: int
) -> np.ndarray | None:
    """The other positions whose cells are all the entries' too, or None if they are too many."""
    table = np.zeros_like(estimator.table)
    table.put(entries.cells, 1)
    scanner = Scanner(replace(estimator, table=table, low_rank=None), threads, memory, signed=False)
    sieve, share = Sieve(0.5, estimator.readings, 1), np.count_nonzero(table) / table.size
    if estimator.locator is not None and scanner.seconds(sieve, share) > budget.QUICK / 8:
        return distinct()  # then the locator found them, and it tells positions apart
    keys = scanner.scan(sieve, share, _MOST_RIVALS)
    return None if keys is None else keys[entries.find(keys) < 0]


def _outside_span(estimator: Estimator, entries: Support, keys: np.ndarray) -> np.ndarray:
    """How far each position reaches along one random direction that the entries do not span."""
    table = np.zeros_like(estimator.table)
    table.put(entries.cells, np.random.default_rng(0).normal(size=entries.cells.shape))
    entries.subtract(table, least_squares(entries, table, _SOLVED))
    direction, reach = replace(estimator, table=table), np.empty(len(keys))
    for part in batches(len(keys), estimator.readings):
        reach[part] = np.abs(direction.read(*entries_of(keys[part])).sum(0))
    return reach


def _dependent(estimator: Estimator, entries: Support, rivals: np.ndarray) -> np.ndarray:
    """Which entries' values cannot be solved for, from a sketch of them and the rivals alone."""
    both = Support.of(estimator, distinct(entries.keys, rivals))
    values = np.random.default_rng(0).normal(size=len(both.keys))
    table = np.zeros_like(estimator.table)
    both.subtract(table, -values)
    lost = np.abs(least_squares(both, table, _SOLVED) - values) > _NONZERO
    return lost[both.find(entries.keys)]
