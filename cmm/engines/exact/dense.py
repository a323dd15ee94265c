"""Every pair by BLAS: rows are held as unit vectors, as many as fit, and the columns go past."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cmm.base import rates
from cmm.base.progress import share_of
from cmm.engines.engine import Proposal, Request
from cmm.engines.exact.tiles import Multiplier, Tile, precision
from cmm.measures.comparison import Comparison
from cmm.measures.vectors import Vectors
from cmm.passes.rows import Positions
from cmm.passes.threads import run_all, runs
from cmm.select.selector import Selector

#: A float32 tile of this side stays in the last level of cache, and BLAS is at full speed on it.
_SIDE = 1024
#: Smaller tiles are not worth making just to give every thread several.
_LEAST_SIDE = 128
#: The tiles in one task, which share the work of making their columns' unit vectors.
_TILES_A_TASK = 8
#: The products that a tile with missing values takes.
_GAP_PRODUCTS = 6


class _Shape(NamedTuple):
    """The side of a tile, the rows that are held at a time, and the memory that both take."""

    side: int
    band: int
    nbytes: int


def propose(request: Request) -> Proposal:
    comparison = request.comparison
    shape = _fit(comparison, precision(comparison), request.memory, request.threads)

    def search(selector: Selector) -> None:
        multiply_all(selector, request.memory, request.threads)

    return Proposal(seconds(comparison, shape.band), shape.nbytes, request.feeding(search))


def pair_seconds(comparison: Comparison) -> float:
    """What one pair costs in a tile."""
    fine = precision(comparison) == np.float64
    product = comparison.width * (rates.MULTIPLY_FLOAT64 if fine else rates.MULTIPLY_FLOAT32)
    if comparison.plain:
        return product + rates.SIFT
    return product * (_GAP_PRODUCTS if comparison.gaps else 1) + rates.SIFT_ESTIMATE


def seconds(comparison: Comparison, band: int) -> float:
    rows, cols = len(comparison.left), len(comparison.right)
    vectors = rows + cols * (rows / band / (1 + comparison.symmetric))
    pairs = float(comparison.count)
    for side in (comparison.left, comparison.right) if pairs else ():
        pairs *= len(_defined(comparison, side, range(len(side)))) / len(side)
    return pairs * pair_seconds(comparison) + vectors * comparison.width * rates.UNIT


def _defined(comparison: Comparison, side: Vectors, run: range) -> Positions:
    """Those of a run that can be in a pair. A third of a genotype table's rows may be constant."""
    weights = side.weights[run.start : run.stop]
    return run if comparison.minus or weights.all() else np.flatnonzero(weights) + run.start


def _fit(comparison: Comparison, dtype: np.dtype, memory: int, threads: int) -> _Shape:
    row = max(comparison.width, 1) * dtype.itemsize
    # A thread holds a tile's columns as read and as unit vectors, and may redo them in float64.
    per_row, per_pair = (6 * row, 12) if comparison.plain else (9 * row, 96)
    if comparison.minus and comparison.minus.held is None:
        per_row += 8 * comparison.minus.shape[1]
    share = memory / 2 / threads
    fitting = (math.sqrt(per_row**2 + 4 * per_pair * share) - per_row) / (2 * per_pair)
    even = max(math.sqrt(comparison.count / (8 * threads)), _LEAST_SIDE)
    side = int(max(min(_SIDE if comparison.plain else _SIDE / 2, fitting, even), 1))
    side = side // 16 * 16 or side
    tiles = threads * side * (per_row + side * per_pair)
    band = max(min(memory - tiles, (len(comparison.left) + side) * row) // row // side, 1) * side
    return _Shape(side, band, band * row + tiles)


def multiply_all(selector: Selector, memory: int, threads: int) -> None:
    """Offer every pair of the selector's comparison that could be wanted."""
    comparison, multiplier = selector.comparison, Multiplier(selector)
    count, top, done = len(comparison.left), 0, 0
    while top < count and comparison.count:
        dtype = np.dtype(np.float64) if multiplier.cancels else precision(comparison)
        shape = _fit(comparison, dtype, memory, threads)
        # The first band is short, so that little is done in float32 if that proves too coarse.
        height = min(shape.band, shape.side) if not top and not comparison.symmetric else shape.band
        band = range(top, min(top + height, count))
        pairs = len(band) * len(comparison.right)
        if comparison.symmetric:
            pairs -= len(band) * (band.start + band.stop + 1) // 2
        with share_of(done / comparison.count, (done + pairs) / comparison.count):
            _multiply_band(multiplier, band, dtype, shape.side, threads)
        top, done = band.stop, done + pairs


def _multiply_band(
    multiplier: Multiplier, band: range, dtype: np.dtype, side: int, threads: int
) -> None:
    comparison = multiplier.comparison
    symmetric, held = comparison.symmetric, np.empty((len(band), comparison.width), dtype)

    strips = runs(band.stop, side, band.start)
    places = {rows: _defined(comparison, comparison.left, rows) for rows in strips}

    def units(rows: range) -> np.ndarray:
        return held[rows.start - band.start :][: len(places[rows])]

    def multiply(task: tuple[range, list[range]]) -> None:
        cols, some = task
        if not len(j := _defined(comparison, comparison.right, cols)):
            return
        inside = symmetric and cols.start in band
        b = units(cols) if inside else comparison.right.units(j, dtype)
        for rows in (rows for rows in some if len(places[rows])):
            a = b if inside and rows == cols else units(rows)
            multiplier.multiply(Tile(places[rows], j, a, b))

    filled = [rows for rows in strips if len(places[rows])]
    run_all(lambda rows: comparison.left.units(places[rows], out=units(rows)), filled, threads)
    columns = runs(len(comparison.right), side, band.start if symmetric else 0)
    step = min(max(len(strips) * len(columns) // (16 * threads), 1), _TILES_A_TASK)
    tasks = []
    for number, cols in enumerate(columns):
        above = strips[: number + 1] if symmetric else strips
        tasks += [(cols, above[first : first + step]) for first in range(0, len(above), step)]
    run_all(multiply, tasks, threads, "multiplying", [len(task[1]) for task in tasks])
