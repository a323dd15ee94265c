"""From a job and the user's options to a sketch's design, with a forecast in numbers and words."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from cmm.base.errors import log
from cmm.base.limits import require_memory, usable_memory
from cmm.engines.sketch.answers import Answers
from cmm.engines.sketch.making import check_size, make_sketch
from cmm.engines.sketch.sizing.blind import FULLEST, blind_design
from cmm.engines.sketch.sizing.choose import Option, choose_sizes, whole_table
from cmm.engines.sketch.sizing.fixed import FixedSizes, flags
from cmm.engines.sketch.sizing.pilot import SIDE, make_pilot, measure_scale
from cmm.engines.sketch.sizing.trial import Trial, try_sketch
from cmm.engines.sketch.workload import Workload
from cmm.passes.job import Job
from cmm.store.contents import Design, Forecast

#: A matrix of this many entries costs no more than its pilot.
_SMALL = 2 * SIDE**2
#: A sketch must promise to be this many times as fast as exact multiplication to be called a gain.
_GAIN = 1.2
#: What the sketch of a covariance takes for each variable, present or not: its mean and variance.
VARIABLE_BYTES = 64
EXACT_IS_BETTER = "Exact multiplication is the better tool here"


class Blueprint(NamedTuple):
    design: Design
    forecast: Forecast
    #: The buckets that are needed for each one that it has. Above 1 it does not resolve delta.
    shortfall: float = 0.0
    #: The sketch itself, if a trial has made it already.
    made: Answers | None = None
    #: How much of the forecast's seconds went on choosing the design, and so are spent already.
    spent: float = 0.0

    def answers(self, job: Job) -> Answers:
        """The sketch, ready to be searched. It is made now, unless a trial has made it."""
        return self.made or Answers(make_sketch(job, self.design))

    def warn_if_short(self) -> None:
        if self.shortfall > 1:
            log.warning(
                "with the sizes and memory given, entries near %g may be lost in the noise: to "
                "be sure takes about -b %d. topk will say if they are.",
                self.forecast.delta,
                1 << int(min(self.shortfall * self.design.hashes.buckets, 2.0**62)).bit_length(),
            )


def _room(job: Job) -> int:
    """A sketch is held several times over while it is made, so it gets a share of the memory."""
    return job.runtime.memory // 2 if job.memory_given else usable_memory() // 6


def is_small(job: Job) -> bool:
    """Whether the whole matrix is worth keeping, as a table with a cell for each entry."""
    entries = job.shape[0] * job.shape[1]
    return entries <= _SMALL and 8 * entries <= _room(job)


def trial_for(job: Job, fixed: FixedSizes, delta: float | None) -> Trial | None:
    if fixed.allow_exact and is_small(job):
        return None
    return try_sketch(job, fixed, delta, _room(job))


def size_sketch(
    job: Job, fixed: FixedSizes, kind: str, delta: float | None, verified: bool = False
) -> Blueprint:
    """A real sketch, which can be merged. With ``delta`` it may take a pass or two."""
    return size_after(trial_for(job, fixed, delta), job, fixed, kind, delta, verified)


def size_after(
    trial: Trial | None,
    job: Job,
    fixed: FixedSizes,
    kind: str,
    delta: float | None,
    verified: bool = False,
) -> Blueprint:
    """`size_sketch`, once the trial has been made or passed over."""
    workload, scale, choosing = Workload.declared(job), None, 0.0
    if job.symmetric:
        what = f"a sketch of a covariance of {job.shape[0]} variables"
        require_memory(
            VARIABLE_BYTES * job.shape[0], what, "Check --variables, or give --delta alone."
        )
    made = trial.answers if trial else None
    if trial and made:
        option, choosing = trial.option, trial.option.search_seconds
    elif delta is None or not min(job.shape):
        design = blind_design(fixed, job.shape, kind)
        searching = workload.search_seconds(design, FULLEST * design.hashes.buckets, noisy=False)
        option = Option(design, 0, workload.sketch_seconds(design), searching)
    elif fixed.allow_exact and is_small(job):
        option = whole_table(workload, fixed, kind, bool(fixed.float32))
    else:
        pilot, scale = make_pilot(job, kind, fixed.seed)
        workload, choosing = pilot.workload, pilot.workload.pilot_seconds
        choosing += trial.option.sketch_seconds if trial else 0
        option = choose_sizes(pilot, fixed, kind, delta, _room(job), verified)
    if kind == "correlation" and scale is None:
        check_size(option.design)
        scale, choosing = measure_scale(job), workload.reading
    forecast = _forecast(job, workload, option, delta, choosing)
    design = replace(option.design, scale=scale, delta=delta)
    return Blueprint(design, forecast, option.shortfall, made, choosing / job.runtime.threads)


def _forecast(
    job: Job, workload: Workload, option: Option, delta: float | None, choosing: float
) -> Forecast:
    """``choosing`` is the seconds that it took to choose the option."""
    threads, design = job.runtime.threads, option.design
    whole = design.hashes.is_one_to_one(job.shape)
    gain = workload.exact_seconds / max(choosing + option.seconds, 1e-9)
    if whole:
        advice = f"{EXACT_IS_BETTER}, so cmm multiplies exactly and keeps every entry."
    elif gain >= _GAIN:
        advice = (
            f"A sketch with {flags(design)} should be about {float(f'{gain:.2g}'):,.10g} times as "
            "fast as exact multiplication."
        )
    else:
        advice = f"A sketch with {flags(design)} saves no time over exact multiplication."
    return Forecast(
        delta=delta,
        method="exact" if whole else "sketch",
        lists=False,
        needs_verify=False,
        seconds=(choosing + option.sketch_seconds) / threads,
        search_seconds=option.search_seconds / threads,
        memory_bytes=int(workload.sketch_bytes(design, threads, job.runtime.memory)),
        artifact_bytes=design.nbytes,
        exact_seconds=workload.exact_seconds / threads,
        exact_bytes=workload.exact_bytes,
        advice=advice,
    )
