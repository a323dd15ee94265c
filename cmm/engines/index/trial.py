"""How far to walk the lists, and what the search will cost, from a trial on a sample."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cmm.base import rates
from cmm.engines.engine import Request
from cmm.engines.exact.terms import Terms
from cmm.engines.index.part import BY_MASKS, Part, Walk
from cmm.kernels.product import FLOOR
from cmm.passes.rows import Csr
from cmm.select.which import Which

#: The shares of the floor that are tried. A lower one walks further and computes fewer pairs.
_REACHES = (BY_MASKS, 0.85, 0.7, 0.55, 0.35)
#: The sample of columns takes this share of the time to beat, within so many stored values.
_TIME_SHARE, _COLUMN_VALUES = 0.001, (2**14, 2**18)
#: The memory for each of those, should the sample come out large.
_VALUE_BYTES = 256
#: The stored values in the sample of rows; and the fewest variables in either sample.
_ROW_VALUES, _FEWEST = 2**12, 16
#: So many of a sample's best pairs may be there by luck, and say nothing of the floor of ``k``.
_LUCKY = 3


class Forecast(NamedTuple):
    """Seconds of one core for the whole rectangle of pairs, in one part."""

    reach: float
    #: To put the rows in order and start on their lists, which each part does again.
    passing: float
    walking: float
    computing: float

    def seconds(self, parts: int, triangle: bool) -> float:
        """In a triangle a row meets its own part whole, and half of the others."""
        if not triangle:
            return self.passing * parts + self.walking + self.computing
        return (self.passing + self.walking / parts) * (parts + 1) / 2 + self.computing / 2

    def best_parts(self, triangle: bool) -> int:
        return max(round(math.sqrt(self.walking / max(self.passing, 1e-9))), 1) if triangle else 1


def forecasts(request: Request, terms: Terms, limit: float) -> list[Forecast]:
    """One for each way to walk."""
    comparison, which, entries = request.comparison, request.which, terms.left.entries
    height, width = len(comparison.left), len(comparison.right)
    values = min(limit * _TIME_SHARE / rates.INDEX_POST, request.memory / _VALUE_BYTES)
    random = np.random.default_rng(request.seed)
    rows = _drawn(comparison.left.lengths, _ROW_VALUES, random)
    cols = _drawn(comparison.right.lengths, float(np.clip(values, *_COLUMN_VALUES)), random)
    if comparison.symmetric and len(others := np.setdiff1d(cols, rows, True)):
        cols = others
    part = Part(terms, cols, which.sign, min(_REACHES) * which.delta, True, 1)
    queries, table = terms.left.rows(rows), part.table(rows)
    shares = len(rows) / height, len(cols) / width
    table[:, FLOOR] = which.delta
    if which.per_row or which.k:
        _raise_floors(part, queries, table, which, shares)
    found = []
    for reach in _REACHES:
        tally, way = np.zeros(4, np.int64), int(reach == BY_MASKS)
        for _ in part.entries(queries, table, Walk(which.sign, 0, reach), tally=tally):
            pass
        lists, visits, pairs, pair_entries = tally / math.prod(shares)
        # More of a row's lists have postings in the whole than in the sample, but no more than all.
        lists = min(entries, lists * math.sqrt(shares[1]))
        passing = entries * rates.INDEX_ARRANGE + lists * rates.INDEX_LIST[way]
        computing = pairs * rates.INDEX_PAIR + pair_entries * rates.INDEX_PAIR_ENTRY
        found.append(Forecast(reach, passing, visits * rates.INDEX_VISIT[way], computing))
    return found


def _drawn(lengths: np.ndarray, values: float, random: np.random.Generator) -> np.ndarray:
    """Random positions, whose rows store about so many values, and never many times as many."""
    count = round(values / (lengths.mean() + 1))
    drawn = random.choice(len(lengths), min(max(count, _FEWEST), len(lengths)), replace=False)
    return np.sort(drawn[: np.searchsorted(lengths[drawn].cumsum(), 4 * values) + 1])


def _raise_floors(
    part: Part, rows: Csr, table: np.ndarray, which: Which, shares: tuple[float, float]
) -> None:
    """To where the whole search should take them. A sample too small to tell leaves them lower."""
    if which.per_row:
        walk = Walk(which.sign, math.ceil(which.per_row * shares[1]), BY_MASKS)
        for _ in part.entries(rows, table, walk):
            pass
        return
    assert which.k
    depth = math.ceil(which.k * math.prod(shares) * (1 + part.terms.comparison.symmetric)) + _LUCKY
    batches = part.entries(rows, table.copy(), Walk(which.sign, depth, BY_MASKS))
    scores = np.concatenate([which.score(values) for _, _, values in batches])
    if len(scores) >= depth:
        table[:, FLOOR] = max(np.partition(scores, -depth)[-depth], which.delta)
