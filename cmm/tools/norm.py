"""The Frobenius norm of a product, from the sums of squares of a table's repetitions.

With 4-wise independent hashes such a sum has the mean F² and a variance of at most 4(G + 1)F⁴/b,
for G tiles a side. All that follows uses nothing else. docs/tools.md has the derivation.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cmm.base.errors import InputError, log
from cmm.base.hashing import Hashes
from cmm.base.limits import MAX_BUCKETS

if TYPE_CHECKING:
    from cmm.passes.job import Job

_BUCKETS = 2**12
#: A pass takes enough repetitions that their reading needs to be raised by at most this.
_MARGIN = 1.15
#: A product of this many entries costs no more than its table, and is computed.
_WHOLE = 2**14


def norm(values: np.ndarray) -> float:
    """The root of the sum of squares, even where the squares overflow or underflow."""
    top = max(float(values.max(initial=0)), -float(values.min(initial=0)))
    if not 0 < top < math.inf:
        return top
    return top * math.sqrt(np.square(values / top).sum())


class _Rule(NamedTuple):
    """``margin`` times ``pick`` of the repetitions' norms is a bound."""

    pick: Callable[[np.ndarray], float]
    margin: float


def hashes_for(shape: tuple[int, int], confidence: float, seed: int) -> Hashes:
    if shape[0] * shape[1] <= _WHOLE:
        return Hashes.one_to_one(shape)
    depth = 3
    while _rule(_BUCKETS, depth, 1, confidence).margin > _MARGIN:
        depth += 2
    return Hashes.draw(_BUCKETS, depth, seed=seed, purpose="norm")


def measure(job: Job, confidence: float, seed: int) -> tuple[float, float]:
    """The estimate and the bound, from one pass."""
    from cmm.engines.sketch.accumulate.table import TableAccumulator
    from cmm.passes.survey import cell_rounding

    hashes = hashes_for(job.shape, confidence, seed)
    make = partial(TableAccumulator, hashes, job.shape, job.runtime.scratch)
    table, (totals,) = job.run(make, "measuring")
    rounding = cell_rounding(totals, hashes) + totals.terms * math.ulp(0)
    return read_table(table.finish(), hashes, job.shape, rounding, confidence, "the table")


def read_table(
    table: np.ndarray,
    hashes: Hashes,
    shape: tuple[int, int],
    rounding: float,
    confidence: float,
    name: str,
) -> tuple[float, float]:
    rule = _Rule(max, 1.0)
    if not hashes.is_one_to_one(shape):
        rule = _rule(hashes.buckets, hashes.depth, hashes.tiles, confidence)
    if math.isinf(rule.margin):
        raise InputError(_too_small(name, hashes, confidence))
    norms = np.array([norm(cells) for cells in table])
    unseen = rounding * math.sqrt(hashes.buckets)
    if unseen > norms.max() > 0:
        log.info("the product cancels to within rounding, so the estimate may be all rounding.")
    return float(np.median(norms)), (float(rule.pick(norms)) + unseen) * rule.margin


def _rule(buckets: int, depth: int, tiles: int, confidence: float) -> _Rule:
    """The rule that should give the lowest bound. It must not depend on the table's values."""
    variance = 4 * (tiles + 1) * (1 / buckets + 2 / MAX_BUCKETS)  # hash values have 30 bits
    risk = 1 - confidence
    rules = [
        _Rule(lambda x: norm(x) / math.sqrt(depth), _margin(variance / depth, risk)),
        _Rule(lambda x: np.sort(x)[depth // 2], _margin(variance, _risk_of_each(depth, risk))),
        _Rule(max, _margin(variance, risk ** (1 / depth))),
    ]
    inflation = 1, 1, math.sqrt(1 + math.sqrt(2 * math.log(depth) * variance))
    return min(zip(rules, inflation, strict=True), key=lambda pair: pair[0].margin * pair[1])[0]


def _margin(variance: float, risk: float) -> float:
    """By Cantelli's inequality, a square is under its mean / margin² with at most that risk."""
    shortfall = math.sqrt(variance * (1 - risk) / risk)
    return 1 / math.sqrt(1 - shortfall) if shortfall < 1 else math.inf


def _risk_of_each(depth: int, risk: float) -> float:
    """How often each repetition may fall short, for more than half to do so with that risk."""
    counts = np.arange(depth // 2 + 1, depth + 1)
    ways = np.array([math.log(math.comb(depth, int(count))) for count in counts])
    low, high = risk / 2**10, 1.0
    for _ in range(40):
        each = math.sqrt(low * high)
        tail = np.exp(ways + counts * math.log(each) + (depth - counts) * math.log1p(-each)).sum()
        low, high = (each, high) if tail <= risk else (low, each)
    return low


def _too_small(name: str, hashes: Hashes, confidence: float) -> str:
    enough = hashes
    while _rule(enough.buckets, hashes.depth, hashes.tiles, confidence).margin > 2:
        if enough.buckets > MAX_BUCKETS // 2:
            break
        enough = replace(enough, buckets=2 * enough.buckets)
    larger = f", or sketch again with -b {enough.buckets}" * (enough.buckets <= MAX_BUCKETS // 2)
    return (
        f"{name} is too small to bound a norm at confidence {confidence}: in {hashes.depth} × "
        f"{hashes.buckets} cells, entries could cancel more often than that allows. Give the two "
        f"matrices instead, or lower --confidence{larger}."
    )
