"""The pilot: a small image of the matrix, made in one pass, from which sizes are chosen."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cmm.base.hashing import ROWS, Hashes, draw_polynomials, evaluate
from cmm.engines.sketch.accumulate.table import TableAccumulator
from cmm.engines.sketch.sums import centred_survey, degrees
from cmm.engines.sketch.workload import Workload
from cmm.passes.accumulator import Bundle
from cmm.passes.covariance import Centred, Scatter
from cmm.passes.job import Job
from cmm.passes.submatrix import Selected
from cmm.passes.survey import Totals, cell_rounding

SIDE = 1024
#: So many lines fill the pilot's evenly, and need not be counted.
_COUNTLESS = 2**20
#: What float32 loses of a correlation, and of each entry that shares its cell.
_CORRELATION_ROUNDING = 2.0**-16
#: Rounding errors between these show that float32 neither underflows nor overflows.
_FLOAT32_RANGE = 1e-24, 1e18


@dataclass(frozen=True, eq=False)
class Pilot:
    """Either each entry was hashed to a cell of the pilot, or the pilot is a random submatrix."""

    workload: Workload
    image: np.ndarray
    #: How many of the matrix's rows, and columns, went into each of the pilot's.
    members: tuple[np.ndarray, np.ndarray]
    #: The rows of the matrix for each row that is in the pilot: 1 unless it is a submatrix.
    stretch: float
    #: For a covariance, what its diagonal would have added to the pilot's.
    diagonal: np.ndarray | None
    #: A cell's rounding error in float32.
    float32_rounding: Callable[[Hashes], float]


def make_pilot(job: Job, kind: str, seed: int) -> tuple[Pilot, np.ndarray | None]:
    """With it, for a correlation, what `measure_scale` gives."""
    if kind == "correlation":
        return _of_correlation(job, seed)
    if kind == "covariance":
        return _of_covariance(job, seed), None
    return _of_product(job, seed), None


def _of_product(job: Job, seed: int) -> Pilot:
    hashes = Hashes.draw(SIDE**2, 1, SIDE, seed=seed, purpose="pilot")
    table, totals = job.run(
        partial(TableAccumulator, hashes, job.shape, job.runtime.scratch), "looking"
    )
    total = sum(totals[1:], totals[0])
    return Pilot(
        Workload.declared(job).counted(total),
        table.finish().reshape(SIDE, SIDE),
        (_members(hashes, 0, job.shape, total), _members(hashes, 1, job.shape, total)),
        1.0,
        None,
        partial(_float32_rounding, total, 1),
    )


def _of_covariance(job: Job, seed: int) -> Pilot:
    """Rows and columns share one hash, so that the pilot is a covariance matrix too."""
    hashes = Hashes.draw(SIDE**2, 1, SIDE, seed=seed, purpose="pilot")
    hashes = replace(hashes, polynomials=hashes.polynomials[:, [0, 0]])
    make = partial(_hashed_scatter, hashes, job.shape, job.inner, job.runtime.scratch)
    centred, (totals,) = job.run(make, "looking")
    sums, diagonal, samples = centred.finish()
    varying = np.flatnonzero(diagonal)
    groups = hashes.places(ROWS, varying).group[0]
    members = np.bincount(groups, minlength=SIDE)
    return Pilot(
        replace(Workload.declared(job).counted(totals), live=(len(varying), len(varying))),
        sums["table"].reshape(SIDE, SIDE) / degrees(samples),
        (members, members),
        1.0,
        np.bincount(groups, diagonal[varying], SIDE) / degrees(samples),
        partial(_float32_rounding, sums["totals"], degrees(samples)),
    )


def _of_correlation(job: Job, seed: int) -> tuple[Pilot, np.ndarray]:
    """The scales too. They are not known until the end, so variables are sampled, not hashed."""
    count = job.shape[0]
    order = evaluate(draw_polynomials(seed, "pilot", 1), np.arange(count))[0]
    picked = np.sort(np.argsort(order, kind="stable")[:SIDE])
    make = partial(_sampled_scatter, count, picked, job.inner, job.runtime.scratch)
    bundle, (totals,) = job.run(make, "measuring")
    parts = bundle.finish()
    scale, sample = _scale(parts["moments"]), parts["sample"]
    own = _scale(sample) / math.sqrt(degrees(sample.samples))
    image = sample.sums["table"].reshape(len(picked), len(picked)) * own * own[:, None]
    np.fill_diagonal(image, 0)
    # The first variables serve as probes, so they must be a fair sample too.
    mixed = np.argsort(order[picked], kind="stable")
    image, own = image[np.ix_(mixed, mixed)], own[mixed]
    varying, members = int(np.count_nonzero(scale)), (own > 0).astype(np.int64)
    pilot = Pilot(
        replace(Workload.declared(job).counted(totals), live=(varying, varying)),
        image,
        (members, members),
        varying / max(int(members.sum()), 1),
        members.astype(np.float64),
        lambda hashes: _CORRELATION_ROUNDING * (1 + count / math.sqrt(hashes.buckets)),
    )
    return pilot, scale


def measure_scale(job: Job) -> np.ndarray:
    """One over each variable's deviation, or 0 if it is constant."""
    centred, _ = job.run(partial(_moments, job.shape[0], job.inner), "measuring")
    return _scale(centred.finish())


def _scale(scatter: Scatter) -> np.ndarray:
    deviation = np.sqrt(scatter.diagonal / degrees(scatter.samples))
    return np.divide(1, deviation, np.zeros_like(deviation), where=deviation > 0)


def _moments(variables: int, samples: int) -> Centred:
    return Centred(variables, samples, Bundle(), Bundle())


def _hashed_scatter(hashes: Hashes, shape: tuple[int, int], samples: int, memory: int) -> Centred:
    table = TableAccumulator(hashes, shape, memory)
    return Centred(shape[0], samples, Bundle(totals=centred_survey(shape)), Bundle(table=table))


def _sampled_scatter(variables: int, picked: np.ndarray, samples: int, memory: int) -> Bundle:
    shape = len(picked), len(picked)
    table = TableAccumulator(Hashes.one_to_one(shape), shape, memory)
    sample = Centred(len(picked), samples, Bundle(table=table), Bundle())
    return Bundle(moments=_moments(variables, samples), sample=Selected(picked, picked, sample))


def _members(hashes: Hashes, side: int, shape: tuple[int, int], totals: Totals) -> np.ndarray:
    index = totals.live[side]
    if index is None and shape[side] > _COUNTLESS:
        return np.full(SIDE, min(shape[side], totals.entries[side]) / SIDE)
    groups = hashes.places(side, np.arange(shape[side]) if index is None else index).group[0]
    return np.bincount(groups, minlength=SIDE)


def _float32_rounding(totals: Totals, divisor: int, hashes: Hashes) -> float:
    """Infinite where float32 would overflow or underflow."""
    rounding = cell_rounding(totals, hashes, True) / divisor
    return rounding if _FLOAT32_RANGE[0] < rounding < _FLOAT32_RANGE[1] else math.inf
