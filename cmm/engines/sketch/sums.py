"""The accumulators that a design calls for, and the passes that fill them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from cmm.base.errors import InputError
from cmm.base.limits import blas_threads
from cmm.base.runtime import Runtime, load_kernels
from cmm.base.samples import Samples
from cmm.engines.sketch.accumulate.locator import LocatorAccumulator
from cmm.engines.sketch.accumulate.lowrank import ProbeAccumulator
from cmm.engines.sketch.accumulate.table import TableAccumulator
from cmm.engines.sketch.rounding import LineSquares, detail_of
from cmm.passes.accumulator import Accumulator, Bundle
from cmm.passes.covariance import Centred, remove_diagonal
from cmm.passes.driver import run
from cmm.passes.helpers import helped_by
from cmm.passes.job import Job
from cmm.passes.survey import Survey, cell_rounding
from cmm.sources.opening import open_source
from cmm.sources.pairing import Pair
from cmm.store.contents import Contents, Design, RoundingDetail


@dataclass(frozen=True)
class Unfiled:
    """Stands for the feed in a survey of centred panels."""

    shape: tuple[int, int]

    def describe(self, side: int, index: int, k: int) -> str:
        return f"variable {index + 1} in sample {k + 1} (counting from 1), once centred,"


def centred_survey(shape: tuple[int, int]) -> Survey:
    return Survey(Unfiled(shape))


def _bundles(design: Design, memory: int, names: Collection[str]) -> tuple[Bundle, Bundle]:
    """The named sums that keep a symmetric matrix's diagonal, and those that leave it out."""
    shape, hashes = design.shape, design.hashes
    off_diagonal: dict[str, Accumulator] = {}
    if "table" in names:
        off_diagonal["table"] = TableAccumulator(hashes, shape, memory, design.float32)
    if "locator" in names:
        first = hashes.first(design.locator_depth)
        off_diagonal["locator"] = LocatorAccumulator(first, shape, memory, design.float32)
    whole: dict[str, Accumulator] = {
        name: ProbeAccumulator(shape, probe, name == "corange", design.float32)
        for name, probe in design.probes.items()
        if name in names
    }
    if hashes.is_one_to_one(shape):
        whole["squares"] = LineSquares(shape)
    return Bundle(**whole), Bundle(**off_diagonal)


def _plain(design: Design, memory: int, names: Collection[str]) -> Bundle:
    whole, off_diagonal = _bundles(design, memory, names)
    return Bundle(whole=whole, off_diagonal=off_diagonal)


def _centred(design: Design, memory: int, samples: int) -> Centred:
    whole, off_diagonal = _bundles(design, memory, design.sum_shapes)
    whole.parts["totals"] = centred_survey(design.shape)
    return Centred(design.shape[0], samples, whole, off_diagonal, design.scale, design.float32)


def finished(accumulator: Accumulator, runtime: Runtime) -> Any:
    """An accumulator's result, with all threads at work on it."""
    with np.errstate(all="ignore"), blas_threads(1), helped_by(runtime.threads):
        return accumulator.finish()


def _finish(bundle: Bundle, runtime: Runtime) -> dict[str, Any]:
    parts = finished(bundle, runtime)
    return parts["whole"] | parts["off_diagonal"]


def product_pass(job: Job, design: Design) -> Contents:
    """Sketch AB, or AB - C."""
    make = partial(_plain, design, job.runtime.scratch, design.sum_shapes)
    bundle, totals = job.run(make, "sketching")
    total = sum(totals[1:], totals[0])
    rounding = cell_rounding(total, design.hashes, design.float32)
    sums = _finish(bundle, job.runtime)
    detail = detail_of(design, total, sums.pop("squares", None))
    return Contents(
        design, finite(sums), rounding, (job.record(totals),), total.live, detail=detail
    )


def covariance_pass(job: Job, design: Design) -> Contents:
    """Sketch the covariance of the variables, each multiplied by the design's scale."""
    if job.sources[0].dense:  # only a kernel centres dense samples
        load_kernels()
    count = len(job.pair.span)
    make = partial(_centred, design, job.runtime.scratch, count)
    centred, totals = job.run(make, "sketching")
    sums, diagonal, samples = finished(centred, job.runtime)
    detail = detail_of(design, sums["totals"], sums.pop("squares", None))
    rounding = cell_rounding(sums.pop("totals"), design.hashes, design.float32)
    sums["diagonal"] = diagonal
    return from_scatter(design, sums, rounding, samples, (job.record(totals),), detail)


def degrees(samples: Samples) -> int:
    """What a scatter matrix is divided by. A shard may have under two samples, and no scatter."""
    return max(samples.size - 1, 1)


def from_scatter(
    design: Design,
    sums: dict[str, np.ndarray],
    rounding: float,
    samples: Samples,
    parts: Any,
    detail: RoundingDetail,
) -> Contents:
    """A covariance, from sums for its scatter matrix, which are divided in place."""
    for array in sums.values():
        array /= degrees(samples)
    varying = sums["diagonal"] > 0
    live = None if varying.all() else np.flatnonzero(varying)
    rounding, detail = rounding / degrees(samples), detail * (1 / degrees(samples))
    return Contents(
        design, finite(sums), rounding, parts, (live, live), samples=samples, detail=detail
    )


def sums_of(
    design: Design, left: np.ndarray, right: np.ndarray, names: Collection[str], runtime: Runtime
) -> tuple[dict[str, np.ndarray], float]:
    """The named sums for ``left @ right.T``, and the rounding error of a cell."""
    a = open_source(left, "the low-rank part")
    b = a if right is left else open_source(right, "the low-rank part")
    local = Runtime(runtime.threads, runtime.memory)
    make = partial(_plain, design, local.scratch, names)
    bundle, (totals,) = run([Pair(a, b, transpose_b=True)], make, local, "finishing")
    sums = {}
    if design.symmetric:
        sums["diagonal"] = np.einsum("ir,ir->i", left, right, dtype=np.float64)
        remove_diagonal(cast(Bundle, bundle.parts["off_diagonal"]), sums["diagonal"])
    return sums | _finish(bundle, local), cell_rounding(totals, design.hashes, design.float32)


def finite(sums: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The same sums, unless one has overflowed."""
    for name, array in sums.items():
        if array.size and not np.isfinite([array.min(), array.max()]).all():
            raise InputError(
                f"the sketch's {name} overflows. Scale the inputs down, or if they are computed "
                "in float32, use --precision double."
            )
    return sums
