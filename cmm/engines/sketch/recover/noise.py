"""Bounds on the error of an estimate, for each entry, from the table alone. Needs NumPy only."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmm.base.hashing import COLS, ROWS
from cmm.engines.sketch.recover.estimator import Estimator, batches, median, middles
from cmm.engines.sketch.recover.tails import Cells, tolerable_share

#: The chance outside an error bar. It is under 5% because a table is only a sample of its noise.
_OUTSIDE = 0.04
#: Beyond this many hashes, the noisiest row is bounded rather than found.
_MOST_HASHES = 2**21
#: With more readings, sums overflow the scan's 16 bits.
_MOST_FOR_MEAN = 80


@dataclass(frozen=True, eq=False)
class Bound:
    """A magnitude for each entry.

    With tiles, an entry shares cells with its own row and column far more often than with others.
    So where the bands of a row are noisy in every repetition, their excess adds to the variance.
    """

    estimator: Estimator
    #: For an entry in no noisy row or column.
    pooled: float
    #: (side, repetition, group): how far a band's squared bound exceeds the square of `pooled`.
    excess: np.ndarray | None = None
    mean: bool = False

    def _excess_of(self, side: int, index: np.ndarray | None) -> np.ndarray:
        """Of some rows or columns; without ``index``, of one that is in all the worst bands."""
        assert self.excess is not None
        sides = (ROWS, COLS) if self.estimator.symmetric else (side,)
        bands = np.vstack(
            [
                self.excess[each].max(1, keepdims=True)
                if index is None
                else np.take_along_axis(
                    self.excess[each], self.estimator.hashes.places(each, index).group, 1
                )
                for each in sides
            ]
        )
        return np.maximum(bands.mean(0) if self.mean else median(bands), 0)

    def at(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        squares = np.ones(len(rows))
        if self.excess is not None:
            for side, index in enumerate((rows, cols)):
                size = self.estimator.shape[side]
                if size < len(index):
                    squares += self._in_batches(side, np.arange(size))[index]
                else:
                    squares += self._in_batches(side, index)
        return self.pooled * np.sqrt(squares)

    def _in_batches(self, side: int, index: np.ndarray) -> np.ndarray:
        parts = batches(len(index), self.estimator.readings)
        return np.concatenate([[], *(self._excess_of(side, index[part]) for part in parts)])

    @cached_property
    def worst(self) -> float:
        """For the noisiest row and the noisiest column."""
        square = 1.0
        if self.excess is not None:
            for side, size in enumerate(self.estimator.extent):
                if size * self.estimator.readings > _MOST_HASHES:
                    square += self._excess_of(side, None)[0]
                else:
                    square += self._in_batches(side, self.estimator.indices(side)).max(initial=0)
        return self.pooled * float(np.sqrt(square))


class Noise:
    """The noise of a table, of which a refit of ``fitted`` entries may have absorbed a part."""

    def __init__(self, estimator: Estimator, fitted: int = 0) -> None:
        self.estimator = estimator
        self.cells = Cells(estimator.table, estimator.rounding)
        self._free = max(1 - fitted / estimator.table.size, 0.25)
        self._silent = self.cells.clean or estimator.hashes.is_one_to_one(estimator.shape)

    def errors(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The half-width of a 95% interval around each `Estimator.estimate`."""
        estimator = self.estimator
        if estimator.line_rounding is not None:
            return estimator.rounding_at(rows, cols)
        errors = self.median_bar.at(rows, cols)
        if self.sparse and not self._silent and estimator.readings > 1:
            # Most medians are exact here, but one that no second reading agrees with is not.
            for part in batches(len(rows), estimator.readings):
                readings = estimator.read(rows[part], cols[part])
                second = np.partition(np.abs(readings - median(readings)), 1, axis=0)[1]
                errors[part] = np.maximum(errors[part], second)
        return errors

    def ranges(self, rows: np.ndarray, cols: np.ndarray, chance: float) -> np.ndarray:
        """How far each median may be off, in view of the entry's own readings, but for that chance.

        The truth is not far under a value that all the readings reach, nor under one that a
        majority reach; and likewise from above.
        """
        count = self.estimator.readings
        unanimous = self.of_votes(count, chance).at(rows, cols)
        ranges = self.of_votes(count // 2 + 1, chance).at(rows, cols)
        for part in batches(len(rows), count):
            readings = self.estimator.read(rows[part], cols[part])
            lower, upper = middles(readings)
            spread = np.abs(readings - (lower + upper) / 2).max(0)
            ranges[part] = np.minimum(ranges[part] + (upper - lower) / 2, unanimous[part] + spread)
        return ranges

    @cached_property
    def median_bar(self) -> Bound:
        """The error bar of the median."""
        readings = self.estimator.readings
        error = self.cells.median_error(readings, _OUTSIDE)
        least = tolerable_share((readings + 1) // 2, readings, _OUTSIDE / 2)
        return self._of_quantile(error, max(float(self.cells.share_above(error)), least))

    @cached_property
    def mean_bar(self) -> Bound:
        """The error bar of the mean."""
        return self.of_mean(_OUTSIDE / 2)

    def of_votes(self, votes: int, chance: float) -> Bound:
        """What the errors of ``votes`` readings all exceed, upwards, with that chance."""
        return self.of_share(self._share(votes, chance))

    def of_share(self, share: float) -> Bound:
        """What the error of one reading exceeds in magnitude, with that chance."""
        return self._of_quantile(self.cells.quantile(share), share)

    def of_mean(self, chance: float) -> Bound:
        """What the error of the mean exceeds, upwards, with that chance."""
        error = self._allowing(self.cells.mean_error(self.estimator.readings, chance))
        if not self._banded:
            return Bound(self.estimator, error)
        return Bound(self.estimator, error, self._powers / self._powers.mean() - 1, mean=True)

    def of_test(self, mean: bool, votes: int, chance: float) -> Bound:
        """`of_mean` or `of_votes`."""
        return self.of_mean(chance) if mean else self.of_votes(votes, chance)

    def pooled(self, mean: bool, votes: int, chance: float) -> float:
        """`Bound.pooled` of `of_test`, without the cost of looking at bands."""
        if mean:
            return self._allowing(self.cells.mean_error(self.estimator.readings, chance))
        return self._allowing(self.cells.quantile(self._share(votes, chance)))

    @property
    def sparse(self) -> bool:
        """Whether most cells hold nothing but rounding."""
        return self.cells.deviation <= self.cells.floor

    @property
    def allows_mean(self) -> bool:
        return self.estimator.readings <= _MOST_FOR_MEAN and not (self.sparse or self._silent)

    def favours_mean(self, chance: float) -> bool:
        """Whether tails are so light that the mean is surer than a majority, that far out."""
        votes = self.estimator.readings // 2 + 1
        return self.allows_mean and (
            self.pooled(True, votes, chance) < self.pooled(False, votes, chance)
        )

    def _share(self, votes: int, chance: float) -> float:
        return tolerable_share(votes, self.estimator.readings, chance) * self._free

    def _allowing(self, error: float) -> float:
        """A fit both thins the residual and passes errors between entries that share a cell."""
        if self._silent or error <= self.cells.floor:
            return self.cells.floor
        return error / self._free

    @property
    def _banded(self) -> bool:
        return self.estimator.hashes.tiles > 1 and not self._silent

    def _of_quantile(self, error: float, share: float) -> Bound:
        error = self._allowing(error)
        if not self._banded:
            return Bound(self.estimator, error)
        size = self._sorted_bands.shape[-1]
        bands = self._sorted_bands[..., max(size - 1 - int(share * size), 0)]
        ratios = bands.astype(np.float64) * (self.cells.top / error / self._free)
        return Bound(self.estimator, error, ratios**2 - 1)

    def _magnitudes(self) -> Iterator[np.ndarray]:
        """Each repetition as (row group, column group, cell), in units of the largest cell."""
        tiles = self.estimator.hashes.tiles
        scaled = np.empty((tiles, tiles, self.estimator.hashes.tile_size), np.float32)
        for cells in self.estimator.table:
            np.divide(cells.reshape(scaled.shape), self.cells.top, out=scaled, casting="same_kind")
            yield np.abs(scaled, out=scaled)

    @cached_property
    def _powers(self) -> np.ndarray:
        """The sum of squares in each band."""
        sums = [
            [np.einsum(f"ghc,ghc->{group}", cells, cells) for group in "gh"]
            for cells in self._magnitudes()
        ]
        return np.array(sums, np.float64).swapaxes(0, 1)

    @cached_property
    def _sorted_bands(self) -> np.ndarray:
        """The magnitudes in each band, ascending."""
        hashes = self.estimator.hashes
        bands = np.empty(
            (2, hashes.depth, hashes.tiles, hashes.buckets // hashes.tiles), np.float32
        )
        for repetition, cells in enumerate(self._magnitudes()):
            bands[ROWS, repetition].reshape(cells.shape)[:] = cells
            turn_tiles(cells, bands[COLS, repetition].reshape(cells.shape))
        bands.sort()
        return bands


def turn_tiles(tiles: np.ndarray, out: np.ndarray) -> None:
    """Swap the first two axes, in strips that stay in the cache."""
    for start in range(0, len(tiles), 64):
        out[:, start : start + 64] = tiles[start : start + 64].swapaxes(0, 1)
