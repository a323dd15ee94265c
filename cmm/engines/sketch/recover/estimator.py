"""A sketch as the decoders see it, and the paper's instant estimate. Needs NumPy only."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cmm.base.hashing import Hashes


@dataclass(frozen=True, eq=False)
class Estimator:
    """The matrix is ``left @ right.T`` plus what ``table`` sketches."""

    shape: tuple[int, int]
    hashes: Hashes
    #: float64 (depth, buckets), with the low-rank part already subtracted.
    table: np.ndarray
    #: A high bound on the rounding error of a cell. Nothing smaller can be told from zero.
    rounding: float
    #: float64 (repetitions, row bits + column bits, buckets), under the first hashes.
    locator: np.ndarray | None = None
    #: ``left`` (n1 × R) and ``right`` (n3 × R), float32 or float64.
    low_rank: tuple[np.ndarray, np.ndarray] | None = None
    #: The matrix is symmetric and the table holds both triangles but no diagonal. Then (i, j) and
    #: (j, i) are two readings of one value, and searches list only i < j.
    symmetric: bool = False
    #: For rows and for columns: the sorted indices outside which all is zero, or None if unknown.
    live: tuple[np.ndarray | None, np.ndarray | None] = (None, None)
    #: No nonzero term of the product is smaller. It is 0 if that is unknown.
    least_term: float = 0.0
    #: If each entry has a cell of its own: numbers for rows and for columns, whose product also
    #: bounds that cell's rounding error.
    line_rounding: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def readings(self) -> int:
        """The cells that hold each entry."""
        return self.hashes.depth * (2 if self.symmetric else 1)

    @property
    def extent(self) -> tuple[int, int]:
        """The number of rows, and of columns, that may hold something."""
        rows, cols = (
            size if live is None else len(live)
            for size, live in zip(self.shape, self.live, strict=True)
        )
        return rows, cols

    @property
    def hashed(self) -> int:
        """The entries that the table may hold, both triangles counted. It is at least 1."""
        return max(self.entries * (1 + self.symmetric), 1)

    @property
    def entries(self) -> int:
        """The number of entries that a search tries."""
        rows, cols = self.extent
        return rows * (rows - 1) // 2 if self.symmetric else rows * cols

    def indices(self, side: int, start: int = 0, stop: int | None = None) -> np.ndarray:
        """A slice of the live rows (`ROWS`) or columns (`COLS`)."""
        live = self.live[side]
        if live is None:
            return np.arange(*slice(start, stop).indices(self.shape[side]))
        return live[start:stop].astype(np.int64, copy=False)

    def is_live(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Whether each entry lies in a live row and a live column."""
        inside = np.ones(len(rows), bool)
        for index, live in zip((rows, cols), self.live, strict=True):
            if live is not None:
                inside &= np.searchsorted(live, index, "right") > np.searchsorted(live, index)
        return inside

    def rounding_at(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """A bound on the rounding error of each entry's readings. The indices broadcast."""
        if self.line_rounding is None:
            return np.full(np.broadcast_shapes(rows.shape, cols.shape), self.rounding)
        with np.errstate(all="ignore"):
            return np.fmin(self.line_rounding[0][rows] * self.line_rounding[1][cols], self.rounding)

    def locate(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Places in the flattened table, and signs. Both have the shape (readings, entries)."""
        depth, buckets = self.table.shape
        cells = np.empty((self.readings, len(rows)), np.int64)
        signs = np.empty(cells.shape, np.int8)
        for part in batches(len(rows), depth):
            i, j = rows[part], cols[part]
            cells[:depth, part], signs[:depth, part] = self.hashes.locate(i, j)
            if self.symmetric:
                cells[depth:, part], signs[depth:, part] = self.hashes.locate(j, i)
        cells += (np.arange(self.readings) % depth * buckets)[:, None]
        return cells, signs

    def read(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """What each of its cells says of each entry, without the low-rank part."""
        cells, signs = self.locate(rows, cols)
        return self.table.take(cells) * signs

    def low_rank_at(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The low-rank part of each entry."""
        values = np.zeros(len(rows))
        if self.low_rank:
            left, right = self.low_rank
            for part in batches(len(rows), left.shape[1]):
                i, j = rows[part], cols[part]
                values[part] = np.einsum("ir,ir->i", left[i], right[j], dtype=np.float64)
        return values

    def estimate(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The median of each entry's readings, plus its low-rank part."""
        values = self.low_rank_at(rows, cols)
        for part in batches(len(rows), self.readings):
            values[part] += median(self.read(rows[part], cols[part]))
        return values


def batches(count: int, width: int, numbers: int = 2**15) -> Iterator[slice]:
    """Slices of ``count`` items of ``width`` numbers each, by default small enough for a cache."""
    step = max(numbers // max(width, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))


def middles(readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper median of each column."""
    if len(readings) == 3:  # the usual depth, at which sorting takes many times as long
        a, b, c = readings
        middle = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
        return middle, middle
    ordered = np.sort(readings, axis=0)
    return ordered[(len(ordered) - 1) // 2], ordered[len(ordered) // 2]


def median(readings: np.ndarray) -> np.ndarray:
    """Of each column. For an even number it is the mean of the middle two."""
    lower, upper = middles(readings)
    return lower + (upper / 2 - lower / 2)


def strength(readings: np.ndarray) -> np.ndarray:
    """The magnitude that a majority of each column reach with one sign, or 0."""
    lower, upper = middles(readings)
    return np.maximum(np.maximum(lower, -upper), 0)


def keys_of(rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """One int64 for each entry, which sorts by row and then by column."""
    return rows.astype(np.int64) << 32 | cols


def entries_of(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `keys_of`."""
    return keys >> 32, keys & 0xFFFFFFFF


def distinct(*keys: np.ndarray) -> np.ndarray:
    """The sorted union. Sorting is many times as fast as the hash table of `numpy.unique`."""
    ordered = np.sort(np.concatenate([np.zeros(0, np.int64), *keys]))
    return ordered[np.diff(ordered, prepend=-1) != 0]
