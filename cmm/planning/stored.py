"""What `sketch` and `cov` store for a threshold: a real sketch, or a list from another engine."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from cmm.base import rates
from cmm.base.limits import usable_memory
from cmm.engines.sketch.sizing.fixed import FixedSizes
from cmm.engines.sketch.sizing.forecast import (
    VARIABLE_BYTES,
    Blueprint,
    is_small,
    size_after,
    size_sketch,
    trial_for,
)
from cmm.engines.sketch.sizing.trial import Trial
from cmm.engines.sketch.workload import Workload
from cmm.passes.job import Job
from cmm.planning.forecast import SearchForecast, forecast_search
from cmm.planning.lists.making import question_for

#: The other engines take at least as long as this many plain reads of arrays, so a sketch that is
#: faster is taken without asking them.
_FEWEST_READS = 40
#: So is one that is this many times as fast as a plain product, which they seldom are.
_CLEAR_GAIN = 16
#: A sketch may take this many times as long as another engine and still be chosen, since it can
#: be merged.
_PATIENCE = 1.25
#: Where only deflation could save a sketch, the pilot is made only if the other engines would take
#: this many times as long as it does.
_LONG_SHOT = 10
#: All the pairs of so many variables can be tried in a few seconds.
_FEW_ENTRIES = 2**16


class Route(NamedTuple):
    """What the planner has found out. Either part is None if it was not needed."""

    #: Whether the result will be a list.
    lists: bool
    blueprint: Blueprint | None = None
    search: SearchForecast | None = None


def is_nearly_empty(job: Job) -> bool:
    """Whether a covariance has few entries, and declares more variables than a sketch can have."""
    few = job.symmetric and job.sources[0].entries <= _FEW_ENTRIES
    return few and VARIABLE_BYTES * job.shape[0] > usable_memory()


def choose_route(
    job: Job, fixed: FixedSizes, kind: str, delta: float | None, engine: str, thorough: bool = False
) -> Route:
    """A ``thorough`` choice, for `plan`, has a blueprint and the others' forecasts in any case."""
    if delta is not None or kind == "correlation":
        job.keep()
    if delta is None or not fixed.allow_exact or not min(job.shape):
        return Route(False, size_sketch(job, fixed, kind, delta))
    contest = _Contest(job, fixed, kind, delta, engine)
    lists = not contest.sketch_wins()
    blueprint = contest.blueprint if thorough or not lists else None
    return Route(lists, blueprint, contest.others() if thorough else contest.search)


@dataclass
class _Contest:
    """A sketch against the other engines. Each side's forecast takes a pass, so it comes late."""

    job: Job
    fixed: FixedSizes
    kind: str
    delta: float
    engine: str
    search: SearchForecast | None = None

    @cached_property
    def trial(self) -> Trial | None:
        return trial_for(self.job, self.fixed, self.delta)

    @cached_property
    def blueprint(self) -> Blueprint:
        return size_after(self.trial, self.job, self.fixed, self.kind, self.delta)

    def others(self) -> SearchForecast:
        if not self.search:
            question = question_for(self.job, self.kind, self.delta, self.engine, self.fixed.seed)
            self.search = forecast_search(self.job, question, ["sketch"])
        return self.search

    def sketch_wins(self) -> bool:
        job = self.job
        if self.engine != "auto":
            return False
        if is_small(job):
            return True
        if self.kind != "product":  # its entries never cancel, so a sketch is slower than a screen
            return False
        if self.trial and self.trial.answers:
            return True
        if not self._worth_a_pilot():
            return False
        blueprint = self.blueprint
        # A large whole table is only a slow list.
        if blueprint.shortfall > 1 or blueprint.design.hashes.is_one_to_one(job.shape):
            return False
        left = blueprint.forecast.seconds + blueprint.forecast.search_seconds - blueprint.spent
        reads = _FEWEST_READS * _read_seconds(job) / job.runtime.threads
        if left <= max(reads, blueprint.forecast.exact_seconds / _CLEAR_GAIN):
            return True
        return left <= _PATIENCE * self._others_seconds()

    def _worth_a_pilot(self) -> bool:
        workload = Workload.declared(self.job)
        if self.trial and self.trial.noisy:
            pilot = workload.pilot_seconds / self.job.runtime.threads
            return self._others_seconds() > _LONG_SHOT * pilot
        # How many terms sparse factors have is not known until they are read.
        return not workload.dense or workload.exact_seconds > workload.pilot_seconds

    def _others_seconds(self) -> float:
        search = self.others()
        return search.seconds[search.engine]


def _read_seconds(job: Job) -> float:
    sizes = (x.entries * (1 if x.dense else rates.SPARSE_READS) for x in job.sources)
    return rates.READ_ARRAY * sum(sizes)
