"""Choose a sketch's sizes ahead of the work, and say what the work will cost."""

from __future__ import annotations

import os
from typing import Unpack

from cmm.api.sized import Sized
from cmm.base.errors import UsageError
from cmm.base.options import Matrix, Path, SketchOptions, check_names, magnitude
from cmm.store import artifact, container
from cmm.store.contents import Design, Forecast


class Plan(Sized):
    """Sizes, and a correlation's scales, to give to `sketch` or `covariance` as ``plan=``.

    Every shard of a job must have the same. `info` gives the predicted time and memory.
    """

    def __init__(self, _design: Design, _forecast: Forecast, _name: str = "the plan") -> None:
        self._design, self._forecast, self._name = _design, _forecast, _name

    def save(self, path: Path) -> None:
        """Write the plan under exactly this name. A failure leaves an earlier file whole."""
        header, arrays = artifact.encode_design(self._design)
        container.write(path, "plan", header | {"forecast": self._forecast._asdict()}, arrays)


def decode_plan(stored: container.Stored, name: str) -> Plan:
    design, forecast = artifact.decode_design(stored), Forecast(**stored.header["forecast"])
    if (design.kind == "correlation") != (design.scale is not None):
        raise ValueError("its scales do not go with its kind")
    if forecast.lists:
        magnitude("its delta", forecast.delta)
    return Plan(design, forecast, name)


def as_plan(given: Plan | Path) -> Plan:
    if isinstance(given, Plan):
        return given
    with container.read(given, "plan") as stored:
        return decode_plan(stored, os.fspath(given))


def plan(
    a: Matrix,
    b: Matrix | None = None,
    *,
    delta: float | None = None,
    variables: str | None = None,
    correlation: bool = False,
    minus: Matrix | None = None,
    transpose_a: bool = False,
    transpose_b: bool = False,
    **options: Unpack[SketchOptions],
) -> Plan:
    """What `sketch` of ``a`` and ``b``, or `covariance` of ``a``, would do with these arguments.

    With ``delta`` it takes one cheap pass, and picks the fastest sizes with which entries above
    ``delta`` are found. Sizes that are given are kept.
    """
    from cmm.engines.sketch.sizing.fixed import FixedSizes
    from cmm.engines.sketch.sums import report_constants
    from cmm.passes.job import Job
    from cmm.planning.stored import make_plan

    check_names(options, SketchOptions)
    fixed, delta = FixedSizes.of(options), None if delta is None else magnitude("delta", delta)
    if isinstance(b, str) and b in ("rows", "columns") and not os.path.exists(b):
        raise UsageError(f"the second argument is a matrix. Give variables={b!r} by name.")
    if b is None:
        if variables is None:
            raise UsageError("give a second matrix, or --variables rows|columns for a covariance.")
        if minus is not None or transpose_a or transpose_b:
            raise UsageError("--minus and the transposes go with two matrices, not a covariance.")
        job, kind = Job.samples(a, variables, options), kind_of(correlation)
    elif variables is not None or correlation:
        raise UsageError("--variables and --correlation go with one matrix, not two.")
    else:
        job, kind = Job.product(a, b, minus, transpose_a, transpose_b, options), "product"
    with job:
        design, forecast = make_plan(job, fixed, kind, delta)
        if design.scale is not None:
            report_constants(job, design.scale, job.labels(0))
    return Plan(design, forecast)


def kind_of(correlation: bool) -> str:
    return "correlation" if correlation else "covariance"
