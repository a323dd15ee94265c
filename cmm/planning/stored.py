"""From a job and the user's options to a design, with a forecast in numbers and in words."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmm.base.errors import log
from cmm.base.limits import require_memory, usable_memory
from cmm.engines.sketch.sizing import pilot as pilots
from cmm.engines.sketch.sizing.blind import blind_design
from cmm.engines.sketch.sizing.choose import Decision, Option, decide, listing_seconds, whole_table
from cmm.engines.sketch.sizing.fixed import Choice, FixedSizes, flags
from cmm.engines.sketch.workload import Workload
from cmm.passes.job import Job
from cmm.store.contents import Design, Forecast

#: A matrix of this many entries costs no more than a look at it.
_SMALL = 2 * pilots.SIDE**2


def make_plan(
    job: Job, fixed: FixedSizes, kind: str, delta: float | None
) -> tuple[Design, Forecast]:
    workload, scale = Workload.declared(job), None
    # A sketch is held several times over while it is made, so it gets a share of the memory.
    room = job.runtime.memory // 2 if job.memory_given else usable_memory() // 6
    cells = job.shape[0] * job.shape[1]
    if job.symmetric:
        require_memory(
            64 * job.shape[0], f"a covariance of {job.shape[0]} variables", "Check --variables."
        )
    if delta is None or (fixed.allow_exact and cells <= min(_SMALL, room // 8)) or not cells:
        if delta is None or not cells:
            design = blind_design(fixed, job.shape, kind)
            searching = workload.search_seconds(design, design.hashes.buckets / 32, False)
            option = Option(design, 0, False, workload.sketch_seconds(design), searching)
        else:
            option = whole_table(workload, fixed, kind, bool(fixed.float32))
        decision, looking = Decision(option, None), 0.0
        check_size(option.design)
        if kind == "correlation":
            scale, looking = pilots.measure_scale(job), workload.reading
    else:
        look, scale = _look(job, kind, fixed.seed)
        workload, looking = look.workload, look.workload.looking_seconds
        decision = decide(look, fixed, kind, delta, room, job.runtime.memory)
    design = decision.chosen.design if decision.chosen else _token(fixed, job.shape, kind)
    forecast = _forecast(job, workload, design, decision, delta, looking, room)
    return replace(design, scale=scale, delta=delta), forecast


def check_size(design: Design) -> None:
    remedy = "Use a smaller -b or -d" + ", or --locator off" * bool(design.locator_depth)
    remedy += ", or a smaller --deflate" * bool(design.rank)
    require_memory(2 * design.nbytes, f"a sketch with {flags(design)}", f"{remedy}.")


def _look(job: Job, kind: str, seed: int) -> tuple[pilots.Pilot, np.ndarray | None]:
    if kind == "correlation":
        return pilots.look_at_correlation(job, seed)
    return (pilots.look_at_covariance if job.symmetric else pilots.look_at_product)(job, seed), None


def _token(fixed: FixedSizes, shape: tuple[int, int], kind: str) -> Design:
    """The small table that goes with a list of exact entries."""
    buckets = min(2**14, 1 << (shape[0] * shape[1] // 16).bit_length())
    return fixed.design(shape, kind, Choice(buckets, 5), bool(fixed.float32))


def _forecast(
    job: Job,
    workload: Workload,
    design: Design,
    decision: Decision,
    delta: float | None,
    looking: float,
    room: int,
) -> Forecast:
    threads, memory = job.runtime.threads, job.runtime.memory
    chosen = decision.chosen
    exact = chosen is None or design.hashes.is_one_to_one(job.shape)
    seconds = chosen.sketch_seconds if chosen else listing_seconds(workload, memory)
    peak = workload.sketch_bytes(design, threads, memory)
    forecast = Forecast(
        delta,
        "exact" if exact else "sketch",
        chosen is None,
        bool(chosen and chosen.needs_verify),
        (looking + seconds) / threads,
        chosen.search_seconds / threads if chosen else 0.0,
        int(peak if chosen else max(peak, min(memory, 4 * workload.exact_bytes))),
        design.nbytes,
        workload.exact_seconds / threads,
        workload.exact_bytes,
        "",
    )
    if chosen and chosen.shortfall > 1:
        log.warning(
            "with the sizes and memory given, entries near %g may be lost in the noise: to "
            "be sure takes about -b %d. topk will say if they are.",
            delta,
            1 << int(min(chosen.shortfall * design.hashes.buckets, 2.0**62)).bit_length(),
        )
    return forecast._replace(advice=_advice(forecast, design, decision, room, threads))


def _advice(forecast: Forecast, design: Design, decision: Decision, room: int, threads: int) -> str:
    if forecast.method == "sketch":
        gain = forecast.exact_seconds / (forecast.seconds + forecast.search_seconds)
        verdict = (
            f"should be about {float(f'{gain:.2g}'):,.10g} times as fast as exact multiplication"
            if gain >= 1.2
            else "saves no time: exact multiplication is the better tool here"
        )
        verify = " Search it with topk --verify." * forecast.needs_verify
        return f"A sketch with {flags(design)} {verdict}.{verify}"
    kept = f"the entries above {forecast.delta:g}" if forecast.lists else "every entry"
    opening, sketch = "Exact multiplication is the better tool here", decision.sketch
    text = f"{opening}, so cmm multiplies exactly and keeps {kept}."
    if sketch and sketch.design.nbytes > room and sketch.seconds / threads < forecast.seconds / 2:
        text += (
            f" With --memory {-(-2 * sketch.design.nbytes // 2**20)}M, a sketch would take about "
            f"{sketch.seconds / threads:.2g} s instead of {forecast.seconds:.2g} s."
        )
    return text
