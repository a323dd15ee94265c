"""How many entries a table holds, from the share of its cells that are empty."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cmm.base.hashing import Hashes

#: The share of a count that may hang on which side of the threshold a sum of entries fell.
_DOUBT = 0.05


class Census(NamedTuple):
    """Of one repetition."""

    #: The entries in each tile, of shape (G, G). For a tile with no empty cell it is too low.
    tiles: np.ndarray
    #: The standard deviation of their sum, were the entries hashed independently.
    deviation: float
    full: bool

    @property
    def total(self) -> float:
        return float(self.tiles.sum())


def census(cells: np.ndarray, hashes: Hashes, threshold: float) -> Census:
    """Linear counting, tile by tile: n entries leave the share exp(-n/c) of c cells empty."""
    size = hashes.tile_size
    empty = np.concatenate([_empty(tiles, threshold) for tiles in _tiles(cells, hashes)])
    load = np.log((size + 0.5) / (empty + 0.5))
    deviation = math.sqrt(size * (np.expm1(load) - load).sum())
    return Census(size * load.reshape(hashes.tiles, -1), deviation, not empty.all())


def is_sharp(cells: np.ndarray, hashes: Hashes, threshold: float, stretch: float) -> bool:
    """Whether the cells above ``threshold`` are those that hold an entry above it.

    Adding the two halves of a tile gives the table for half the buckets, with twice the chance
    that small entries add up past the threshold, or large ones cancel under it. A count that this
    leaves alone is sound. So is one that random scalings up to ``stretch`` did not decide.
    """
    size, shifts = hashes.tile_size, np.zeros(3)
    count = 0.0
    for tiles in _tiles(cells, hashes):
        first, second = tiles[:, : size // 2], tiles[:, size // 2 :]
        both = (np.abs(first) <= threshold) & (np.abs(second) <= threshold)
        folded = np.abs(first + second) <= threshold
        still, empty = _counts(both & folded), _empty(tiles, threshold)
        shifts += (
            _between(size / 2, still, _counts(both)),
            _between(size / 2, still, _counts(folded)),
            _between(size, empty, _empty(tiles, threshold * stretch)),
        )
        count += _between(size, empty, size)
    return bool(shifts.max() <= _DOUBT * count)


def _tiles(cells: np.ndarray, hashes: Hashes) -> np.ndarray:
    """Bands of tiles, to be taken one at a time."""
    return cells.reshape(hashes.tiles, hashes.tiles, hashes.tile_size)


def _counts(marks: np.ndarray) -> np.ndarray:
    return np.array([np.count_nonzero(tile) for tile in marks])


def _empty(tiles: np.ndarray, threshold: float) -> np.ndarray:
    return _counts((tiles <= threshold) & (tiles >= -threshold))


def _between(size: float, fewer: np.ndarray, more: np.ndarray | int) -> float:
    """The entries that bring tiles from ``more`` empty cells down to ``fewer``."""
    return size * float(np.log((more + 0.5) / (fewer + 0.5)).sum())
