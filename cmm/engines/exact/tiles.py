"""A tile of pairs by BLAS, and its candidates to the selector. Other engines fall back on it."""

from __future__ import annotations

import threading
from typing import Any, NamedTuple

import numpy as np

from cmm.kernels.sift import sift
from cmm.measures.comparison import Comparison
from cmm.passes.rows import Positions, as_dense, narrowed
from cmm.passes.threads import runs
from cmm.select.selector import Selector

#: The candidates that are offered at a time, after which the floors are read again.
_OFFER = 2**14
#: Beyond so many samples, the rounding bound of float32 lets too many pairs through.
_WIDEST_FLOAT32 = 2**18
#: Computing one pair alone costs about as much as this many in a float64 tile.
_ALONE = 8
#: A tile with this many times `_OFFER` candidates is worth ranking first.
_CROWDED = 8


class Tile(NamedTuple):
    """Unit vectors, with their positions. On the diagonal of a symmetric job, ``a is b``."""

    rows: Positions
    cols: Positions
    a: np.ndarray
    b: np.ndarray


def precision(comparison: Comparison) -> np.dtype:
    """What unit vectors are multiplied in. A claimed product is expected to cancel."""
    fine = comparison.width > _WIDEST_FLOAT32 or comparison.minus is not None
    return np.dtype(np.float64 if fine else np.float32)


def slack(comparison: Comparison, dtype: np.dtype) -> float:
    """The furthest that BLAS's dot product of two unit vectors is from the pair's own, in any order
    of summing. The last term allows for values that underflow.
    """
    steps = (comparison.width + 4) * float(np.finfo(dtype).eps) / 2
    return steps / (1 - steps) + 2 * comparison.rounding + 1e-30


class Multiplier:
    """Threads may share it: each has its own buffers."""

    def __init__(self, selector: Selector) -> None:
        self.selector, self.comparison = selector, selector.comparison
        self._local = threading.local()
        #: Whether float32 has proved too coarse for the floor, as where a product cancels.
        self.cancels = False

    def multiply(self, tile: Tile) -> None:
        """Offer all of a tile's pairs that could be wanted."""
        if self.comparison.gaps:
            self._offer_estimates(tile, *self._with_gaps(tile))
        elif self.comparison.minus:
            self._offer_estimates(tile, *self._with_minus(tile))
        else:
            self._plain(tile)

    def _product(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        size, held = len(a) * len(b) * a.itemsize, self._local.__dict__
        if len(held.get("buffer", ())) < size:
            held["buffer"] = np.empty(size, np.uint8)
        return np.matmul(a, b.T, out=held["buffer"][:size].view(a.dtype).reshape(len(a), len(b)))

    def _weights(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        return tuple(  # type: ignore[return-value]
            side.weights[at.start : at.stop] if isinstance(at, range) else side.weights[at]
            for side, at in ((self.comparison.left, tile.rows), (self.comparison.right, tile.cols))
        )

    def _floors(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        selector = self.selector
        cols = selector.floors(tile.cols) if selector.both_ways else np.full(len(tile.cols), np.inf)
        return selector.floors(tile.rows), cols

    def _plain(self, tile: Tile, first: int = 0) -> None:
        products, error = self._product(tile.a, tile.b), slack(self.comparison, tile.a.dtype)
        size = _OFFER + len(tile.cols)
        places, bounds = np.empty((2, size), np.int64), np.empty((2, size))
        settings = tile.a is tile.b, self.selector.which.sign, error, *self._weights(tile)
        own: tuple[Any, Any] = 0.0, 0.0
        while first < len(products):
            floors = map(np.maximum, self._floors(tile), own)
            after, count = sift(products, first, *settings, *floors, places, bounds)
            if not first and after < len(products) // _CROWDED and self.selector.which.per_row:
                own = self._own_floors(tile, products, error)
            (i, j), (low, high) = places[:, :count], bounds[:, :count]
            # These may be nothing but rounding.
            flooded = np.count_nonzero(low <= 0) * _ALONE > (after - first) * len(tile.cols)
            if flooded and tile.a.dtype == np.float32:
                self.cancels = True
                self._plain(self._in_float64(tile), first)
                return
            self.selector.offer(_at(tile.rows, i), _at(tile.cols, j), low, high)
            first = after

    def _own_floors(self, tile: Tile, products: np.ndarray, error: float) -> tuple[Any, Any]:
        """What the best of each row, and of each column, reach within this tile alone."""
        which, (down, across) = self.selector.which, self._weights(tile)
        assert which.per_row

        def reached(lines: np.ndarray, own: np.ndarray, others: np.ndarray) -> Any:
            # On the diagonal, a variable's best may be itself.
            rank = lines.shape[1] - which.per_row - (tile.a is tile.b)
            if rank < 0:
                return 0.0
            heaviest = others.max()
            # Twice the error allows for the rounding here.
            lows = (which.score(lines) - 2 * error) * (others / heaviest).astype(lines.dtype)
            lows = np.ascontiguousarray(lows)
            lows.partition(rank)
            return np.where(lows[:, rank] > 1e-30, lows[:, rank] * own * heaviest, 0)

        rows = reached(products, down, across)
        if tile.a is tile.b or not self.selector.both_ways:
            return rows, rows if tile.a is tile.b else 0.0
        return rows, reached(products.T, across, down)

    def _in_float64(self, tile: Tile) -> Tile:
        a = self.comparison.left.units(tile.rows, np.float64)
        b = a if tile.a is tile.b else self.comparison.right.units(tile.cols, np.float64)
        return tile._replace(a=a, b=b)

    def _with_minus(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        comparison = self.comparison
        assert comparison.minus
        block = comparison.minus.take(comparison.left.in_store(tile.rows))
        cols = comparison.right.ids[np.asarray(tile.cols)]
        subtracted = as_dense(narrowed(block, cols), len(cols))
        scales = np.multiply.outer(*self._weights(tile))
        values = self._product(tile.a, tile.b) * scales - subtracted
        return values, scales * slack(comparison, tile.a.dtype) + np.abs(values) * 2.0**-51

    def _with_gaps(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """Six products give each pair's sums over the samples that it shares."""
        from cmm.kernels.pairwise import estimate

        comparison, shape = self.comparison, (len(tile.rows), len(tile.cols))
        (x, has_x), (y, has_y) = _filled(tile.a), _filled(tile.b)
        factors = (has_x, has_y), (x, y), (x, has_y), (has_x, y), (x * x, has_y), (has_x, y * y)
        sums = np.empty((len(factors), *shape), x.dtype)
        for out, (a, b) in zip(sums, factors, strict=True):
            np.matmul(a, b.T, out=out)
        values, errors = np.empty(shape), np.empty(shape)
        least, normalised = max(comparison.min_samples or 0, 2), comparison.measure.normalised
        # A centred sum has its own error, and those of the two plain sums that it takes off.
        estimate(sums, 4 * slack(comparison, x.dtype), least, normalised, values, errors)
        scales = np.multiply.outer(*self._weights(tile)) * (1 if normalised else x.shape[1] - 1)
        return values * scales, np.where((scales > 0) & (errors >= 0), errors * scales, -np.inf)

    def _offer_estimates(self, tile: Tile, values: np.ndarray, errors: np.ndarray) -> None:
        scores = self.selector.which.score(values)
        high = scores + errors
        if tile.a is tile.b:
            high[np.tri(len(high), dtype=bool)] = -np.inf
        for run in runs(len(high), max(2 * _OFFER // len(tile.cols), 1)):
            some, (rows, cols) = slice(run.start, run.stop), self._floors(tile)
            i, j = np.nonzero(high[some] >= np.minimum.outer(rows[some], cols))
            i += run.start
            low = scores[i, j] - errors[i, j]
            self.selector.offer(_at(tile.rows, i), _at(tile.cols, j), low, high[i, j])


def _at(positions: Positions, index: np.ndarray) -> np.ndarray:
    return index + positions.start if isinstance(positions, range) else positions[index]


def _filled(units: np.ndarray) -> tuple[Any, Any]:
    """The vectors with 0 in their gaps, and 1 wherever they have a value."""
    present = ~np.isnan(units)
    return np.where(present, units, 0), present.astype(units.dtype)
