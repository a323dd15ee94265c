"""What `sketch` and `cov` store for a threshold: a real sketch, or a list from another engine."""

from __future__ import annotations

import math
from typing import NamedTuple

from cmm.base import rates
from cmm.engines.sketch.sizing.fixed import FixedSizes
from cmm.engines.sketch.sizing.forecast import Blueprint, is_small, size_sketch
from cmm.passes.job import Job
from cmm.planning.forecast import SearchForecast, forecast_search
from cmm.planning.listing import question_for

#: The other engines take at least as long as this many plain reads of arrays, so a sketch that is
#: faster is taken without asking them.
_FEWEST_READS = 40
#: A sketch may take this many times as long as another engine and still be chosen, since it can
#: be merged.
_PATIENCE = 1.25


class Route(NamedTuple):
    """What the planner has found out. Either part is None if it was not needed."""

    #: Whether the result will be a list.
    lists: bool
    blueprint: Blueprint | None = None
    search: SearchForecast | None = None


def choose_route(
    job: Job, fixed: FixedSizes, kind: str, delta: float | None, engine: str, thorough: bool = False
) -> Route:
    """A ``thorough`` choice, for `plan`, has a blueprint and the others' forecasts in any case."""
    if delta is not None or kind == "correlation":
        job.keep()
    if delta is None or not fixed.allow_exact or not min(job.shape):
        return Route(False, size_sketch(job, fixed, kind, delta))
    whole = engine == "auto" and is_small(job)
    # A covariance's entries never cancel, so its sketch is noisy, and slower than a screen.
    contested = engine == "auto" and kind == "product"
    blueprint = size_sketch(job, fixed, kind, delta) if whole or contested or thorough else None
    seconds = _seconds(blueprint, job) if contested else math.inf
    settled = whole or seconds <= _FEWEST_READS * _read_seconds(job) / job.runtime.threads
    search = None
    if thorough or (not settled and seconds < math.inf):
        search = forecast_search(
            job, question_for(job, kind, delta, engine, fixed.seed), ["sketch"]
        )
        settled = settled or seconds <= _PATIENCE * search.seconds[search.engine]
    return Route(not settled, blueprint, search)


def _seconds(blueprint: Blueprint | None, job: Job) -> float:
    """Infinite for a sketch that would not do. A large whole table is only a slow list."""
    if not blueprint or blueprint.shortfall > 1 or blueprint.design.hashes.is_one_to_one(job.shape):
        return math.inf
    return blueprint.forecast.seconds + blueprint.forecast.search_seconds


def _read_seconds(job: Job) -> float:
    sizes = (x.entries * (1 if x.dense else rates.SPARSE_READS) for x in job.sources)
    return rates.READ_ARRAY * sum(sizes)
