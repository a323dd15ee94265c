"""The whole search: the columns are indexed in parts, and the rows go past each."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from cmm.base import rates
from cmm.engines.engine import Proposal, Request
from cmm.engines.exact.product import NO_DIAGONAL
from cmm.engines.exact.terms import PART_SHARE, Terms, batch_size
from cmm.engines.index.part import BY_MASKS, Part, Walk
from cmm.engines.index.trial import Forecast, forecasts
from cmm.kernels.postings import COLUMN_BITS, FEATURE_BITS, TAIL_SHIFT
from cmm.kernels.product import SLACK
from cmm.select.selector import Selector

#: The most that an entry of a part takes, as it is read, posted and sorted.
_ENTRY_BYTES = 64
#: For each column of a part, a thread has a sum and room for an entry of the product.
_COLUMN_BYTES = 24
#: For each feature: its pointer, grade and count; and a thread's value of the row in hand.
_FEATURE_BYTES, _SPREAD_BYTES = 24, 8


def propose(request: Request, terms: Terms, limit: float) -> Proposal | None:
    comparison, which, threads = request.comparison, request.which, request.threads
    # A part has fewer than two features for each of its entries, its last row's included.
    most = 2 ** (TAIL_SHIFT - 2 if comparison.width + 2 < 2**FEATURE_BITS else FEATURE_BITS - 3)
    lengths = comparison.right.lengths + 1
    if lengths.max() > most:
        return None
    features = min(comparison.width / lengths.sum(), 2) * (_FEATURE_BYTES + _SPREAD_BYTES * threads)
    nbytes = lengths * (_ENTRY_BYTES + features) + _COLUMN_BYTES * threads
    # The share of a part that each column takes.
    sizes = np.maximum(nbytes / (request.memory * PART_SHARE), lengths / (2 * most))
    sizes = np.maximum(sizes, 1 / (2**COLUMN_BITS - 2))
    triangle, fewest = comparison.symmetric and not which.per_row, math.ceil(sizes.sum())

    def parts_of(forecast: Forecast) -> int:
        return max(forecast.best_parts(triangle), fewest)

    ways = forecasts(request, terms, limit)
    best = min(ways, key=lambda way: way.seconds(parts_of(way), triangle))
    parts = parts_of(best)
    walk = Walk(which.sign, which.per_row or which.k or 0, best.reach, triangle, batch_size(which))

    def search(selector: Selector) -> None:
        selector.take_one_way()
        for cols, height in terms.parts(sizes, parts, triangle):
            _search_part(terms, selector, cols, height, walk, request)

    seconds = terms.right.entries * rates.INDEX_POST + best.seconds(parts, triangle)
    seconds += terms.finding_seconds(parts, triangle)
    return Proposal(seconds, int(nbytes.sum() / parts / PART_SHARE), request.feeding(search))


def _search_part(
    terms: Terms, selector: Selector, cols: range, height: int, walk: Walk, request: Request
) -> None:
    """Offer the pairs of some columns with the first ``height`` rows."""
    cut, threads = walk.reach * selector.floor, request.threads
    part = Part(terms, cols, walk.sign, cut, walk.reach == BY_MASKS, threads)

    def search(run: range) -> None:
        rows, table = terms.left.rows(run), part.table(run)
        diagonal = run.start - cols.start if terms.comparison.symmetric else NO_DIAGONAL
        for i, j, values in part.entries(
            rows, table, walk, diagonal, partial(selector.floors, run)
        ):
            scores, partners = selector.which.score(values), j + cols.start
            errors = table[i, SLACK] * terms.right.norms[partners]
            selector.offer(i + run.start, partners, scores - errors, scores + errors)

    terms.each_run(search, height, part.features, part.lengths, 0, request.memory, threads)
