"""A sparse product from its sketch: the sizes that so many entries need, and their recovery."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cmm.base.hashing import Hashes
from cmm.base.limits import MAX_BUCKETS
from cmm.engines.sketch.accumulate.locator import LocatorAccumulator
from cmm.engines.sketch.accumulate.table import TableAccumulator
from cmm.engines.sketch.recover import budget
from cmm.engines.sketch.recover.estimator import Estimator
from cmm.engines.sketch.workload import Workload
from cmm.passes.accumulator import Accumulator, Bundle
from cmm.passes.survey import Totals, cell_rounding
from cmm.store.contents import Design
from cmm.tools.census import census
from cmm.tools.norm import norm
from cmm.tools.plain import Nonzeros, refuse_overflow

_DEPTH = 5
_LEAST_BUCKETS = 2**12
#: The sums of a design are held so many times over: by two routes, and by the decoder.
_COPIES = 3
#: A table with more entries than this for each cell of some band of tiles is not worth decoding.
_CROWDED = 0.3


def design_for(work: Workload, entries: float, tiled: bool, seed: int) -> Design | None:
    """The quickest sketch that gives back so many entries, or None if there is none."""
    designs = []
    for locator in (0, budget.locator_depth(_DEPTH)):
        least = max(budget.least_buckets(entries, _DEPTH, work.pairs, bool(locator)), 16 * entries)
        buckets = 1 << (math.ceil(max(least, _LEAST_BUCKETS)) - 1).bit_length()
        for tiles in (1, 4, 8, 16) if tiled else (1,):
            if 256 * tiles**2 <= buckets <= MAX_BUCKETS:
                hashes = Hashes.draw(buckets, _DEPTH, tiles, "wht", seed, f"multiply {buckets}")
                designs.append(Design(work.shape, hashes, seed, locator_depth=locator))
    return min(designs, key=lambda design: seconds(work, design, entries), default=None)


def seconds(work: Workload, design: Design, entries: float) -> float:
    return work.sketch_seconds(design) + work.search_seconds(design, entries, False)


def nbytes(design: Design) -> int:
    return _COPIES * design.nbytes


def accumulator(design: Design, memory: int) -> Bundle:
    hashes, shape = design.hashes, design.shape
    parts: dict[str, Accumulator] = {"table": TableAccumulator(hashes, shape, memory)}
    if design.locator_depth:
        parts["locator"] = LocatorAccumulator(hashes.first(design.locator_depth), shape, memory)
    return Bundle(**parts)


class Sketched:
    """The finished sums of a design, and what they say about the product."""

    def __init__(self, design: Design, sums: Any, totals: Totals, integer: bool) -> None:
        self.design, self.integer = design, integer
        hashes = design.hashes
        rounding = cell_rounding(totals, hashes) + totals.longest * math.ulp(0)
        refuse_overflow(rounding)
        if integer:  # the bound is a high one, and the check will tell if this was too bold
            rounding = min(rounding, 0.2)
        self.estimator = Estimator(
            design.shape, hashes, sums["table"], rounding, sums.get("locator"), live=totals.live
        )
        tiles = census(sums["table"][0], hashes, rounding).tiles
        #: About how many entries there are. Equal ones cancel in a cell, so if crowded it is more.
        self.entries = float(tiles.sum())
        fullest = hashes.tiles * max(float(tiles.sum(axis).max()) for axis in (0, 1))
        self.crowded = fullest > _CROWDED * hashes.buckets
        #: Whether they lie in so few rows or columns that tiles do harm.
        self.lopsided = fullest > 2 * self.entries + 16 * hashes.tiles

    def decode(self, threads: int, memory: int) -> Nonzeros | None:
        """The entries, if they account for the whole table."""
        from cmm.engines.sketch.recover.search import search

        estimator = self.estimator
        hashes, rounding = estimator.hashes, estimator.rounding
        rows, cols, values = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        if np.abs(estimator.table).max() > rounding:
            found = search(estimator, None, rounding, threads=threads, memory=memory)
            order = np.lexsort((found.cols, found.rows))
            rows, cols, values = (array[order] for array in found[:3])
        if self.integer:
            values = np.rint(values)
            rows, cols, values = (array[values != 0] for array in (rows, cols, values))
        cells, signs = hashes.locate(rows, cols)
        sums = [np.bincount(*pair, hashes.buckets) for pair in zip(cells, signs * values)]  # noqa: B905
        residual = estimator.table - sums
        # An entry that is missing would show in most repetitions. Faint ones may meet in a few.
        floor = 4 * rounding
        if (np.abs(residual).max(axis=1) > floor - rounding).sum() > hashes.depth // 2:
            return None
        left_out = norm(residual) / math.sqrt(hashes.depth)
        return Nonzeros(rows.astype(np.int32), cols.astype(np.int32), values, left_out, floor)
