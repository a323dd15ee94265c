"""Say ahead of the work how it will be done, and what it will cost."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from cmm.api.sized import Sized
from cmm.base.errors import UsageError
from cmm.base.options import Matrix, Path, Sizes, SketchOptions, check_names, magnitude
from cmm.base.wording import for_caller
from cmm.measures.undefined import Undefined
from cmm.planning.engines import ENGINES, FALLBACK, check_engine
from cmm.select.which import beyond_one
from cmm.store import artifact, container
from cmm.store.contents import Design, Forecast

if TYPE_CHECKING:
    from cmm.engines.sketch.sizing.fixed import FixedSizes
    from cmm.engines.sketch.sizing.forecast import Blueprint
    from cmm.passes.job import Job
    from cmm.planning.forecast import SearchForecast


class Plan(Sized):
    """Sizes, and a correlation's scales, to give to `sketch` or `covariance` as ``plan=``.

    Every shard of a job must have the same. `info` gives the predicted time and memory. Where it
    says that a list is the better result, the plan still holds a real sketch's sizes.
    """

    def __init__(
        self,
        _design: Design,
        _forecast: Forecast,
        _name: str = "the plan",
        _search: SearchForecast | None = None,
        _spare: Blueprint | None = None,
    ) -> None:
        """Where a list is better, ``_spare`` is the real sketch that is kept for shards."""
        self._design, self._forecast, self._name = _design, _forecast, _name
        self._search, self._spare = _search and _search._replace(request=None), _spare
        self._lists = bool(_spare) or not self.buckets

    def save(self, path: Path) -> None:
        """Write the plan under exactly this name. A failure leaves an earlier file whole."""
        header, arrays = artifact.encode_design(self._usable()._design)
        if self._spare:
            self._spare.warn_if_short()
        container.write(path, "plan", header | {"forecast": self._forecast._asdict()}, arrays)

    def _as_stored(self) -> Plan:
        return Plan(self._design, self._forecast) if self._spare else self

    def _usable(self) -> Plan:
        if not self.buckets:
            raise UsageError(_ONLY_A_FORECAST)
        return self

    def _facts(self) -> dict[str, Any]:
        """What `info` says beyond the sizes."""
        forecast, search = self._forecast, self._search
        seconds = dict(search.seconds) if search else {}
        if forecast.method == "sketch":
            seconds["sketch"] = forecast.seconds + forecast.search_seconds
        engine = "sketch" if forecast.method == "sketch" else FALLBACK
        if search and self._lists:
            engine = search.engine
            kept = (
                f", so cmm keeps a list of the entries above {forecast.delta:g}"
                if self.buckets
                else ""
            )
            forecast = forecast._replace(
                method="sketch" if engine == "sketch" else "exact",
                lists=True,
                seconds=search.seconds[engine],
                search_seconds=0.0,
                memory_bytes=search.memory_bytes[engine],
                artifact_bytes=0,
                advice=f"{search.verdict}{kept}.",
            )
        facts = forecast._replace(advice=for_caller(forecast.advice))._asdict() | {"engine": engine}
        seconds.setdefault(FALLBACK, forecast.exact_seconds)
        return facts | {f"{name}_seconds": seconds.get(name) for name in ENGINES}


_ONLY_A_FORECAST = (
    "a plan with --measure, -k, --per-row or --sign only forecasts a search, which stores no "
    "sketch. It cannot be stored, or given as --plan."
)


def decode_plan(stored: container.Stored, name: str) -> Plan:
    design, forecast = artifact.decode_design(stored), Forecast(**stored.header["forecast"])
    if (design.kind == "correlation") != (design.scale is not None):
        raise ValueError("its scales do not go with its kind")
    if forecast.lists:
        magnitude("its delta", forecast.delta)
    return Plan(design, forecast, name)


def as_plan(given: Plan | Path) -> Plan:
    if isinstance(given, Plan):
        return given._usable()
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
    engine: str | None = None,
    measure: str | None = None,
    k: int | None = None,
    per_row: int | None = None,
    sign: str | None = None,
    miss: float | None = None,
    missing: str | None = None,
    min_samples: int | None = None,
    **options: Unpack[SketchOptions],
) -> Plan:
    """What `sketch` of ``a`` and ``b``, or `covariance` of ``a``, would do with these arguments.

    With ``delta`` it reads the inputs, picks the fastest sizes with which entries above ``delta``
    are found, and sets them beside the other engines. Sizes that are given are kept.

    With ``measure`` it forecasts `pairs` instead, and with ``k``, ``per_row``, ``sign`` or ``miss``
    but no measure, `topk`.
    """
    from cmm.passes.job import Job

    check_names(options, SketchOptions)
    if isinstance(b, str) and b in ("rows", "columns") and not os.path.exists(b):
        raise UsageError(f"the second argument is a matrix. Give variables={b!r} by name.")
    product = {"minus": minus, "transpose_a": transpose_a, "transpose_b": transpose_b}
    if (b is None or measure) and (minus is not None or transpose_a or transpose_b):
        raise UsageError("--minus and the transposes go with two factors, not with variables.")
    if b is None and variables is None:
        raise UsageError("give a second matrix, or --variables rows|columns for a covariance.")
    if b is not None and not measure and (variables is not None or correlation):
        raise UsageError("--variables and --correlation go with one matrix, or with --measure.")
    which = {"k": k, "per_row": per_row, "sign": sign, "miss": miss}
    comparing = {"missing": missing, "min_samples": min_samples}
    if not measure and any(
        x is not None for x in (comparing | (which if b is None else {})).values()
    ):
        raise UsageError("the options of `cmm pairs` need a --measure.")
    if measure or any(value is not None for value in which.values()):
        given = comparing | {"variables": variables, "measure": measure} if measure else product
        sized = (options.get(name) is not None for name in Sizes.__optional_keys__ - {"seed"})
        if correlation or any(sized):
            raise UsageError("sizes and --correlation go with a sketch, not with a search.")
        resources = {name: x for name, x in options.items() if x is not None}
        return _of_search(a, b, given | which | resources | {"delta": delta, "engine": engine})
    fixed, delta, engine = checked_sizes(options, delta, engine, correlation)
    if b is None:
        job, kind = Job.samples(a, variables, options), kind_of(correlation)
    else:
        job, kind = Job.product(a, b, minus, transpose_a, transpose_b, options), "product"
    with job:
        return _of_sketch(job, fixed, kind, delta, engine)


def _of_search(a: Matrix, b: Matrix | None, settings: dict[str, Any]) -> Plan:
    from cmm.api.search import Search

    delta = settings["delta"]
    with (Search.of_pairs if "measure" in settings else Search.of_product)(a, b, **settings) as job:
        design, search = job.forecast()
    exact = search.seconds[FALLBACK], search.exact_bytes
    forecast = Forecast(delta, "exact", True, False, 0, 0, 0, 0, *exact, "")
    return Plan(design, forecast, _search=search)


def _of_sketch(job: Job, fixed: FixedSizes, kind: str, delta: float | None, engine: str) -> Plan:
    from cmm.engines.sketch.making import check_size
    from cmm.planning.stored import choose_route

    lists, blueprint, search = choose_route(job, fixed, kind, delta, engine, thorough=True)
    assert blueprint
    design = blueprint.design
    if not lists:
        check_size(design)
        blueprint.warn_if_short()
    if design.scale is not None:
        report_constants(job, np.flatnonzero(design.scale), job.labels(0))
    return Plan(design, blueprint.forecast, "the plan", search, blueprint if lists else None)


def checked_sizes(
    options: Sizes, delta: float | None, engine: str | None, correlation: bool
) -> tuple[FixedSizes, float | None, str]:
    from cmm.engines.sketch.sizing.fixed import FixedSizes

    engine = check_engine(engine)
    fixed = FixedSizes.of(options, hashed=engine == "sketch")
    if engine not in ("auto", "sketch") and (delta is None or not fixed.allow_exact):
        raise UsageError(
            f"--engine {engine} stores a list of the entries above a threshold. Give --delta, and "
            "no sizes."
        )
    delta = None if delta is None else magnitude("delta", delta)
    if correlation and delta and delta > 1:
        raise beyond_one(delta, "correlation")
    return fixed, delta, engine


def report_constants(job: Job, varying: np.ndarray, labels: Sequence[str] | None) -> None:
    constants, state = Undefined.among(range(job.shape[0]), varying), "correlated with nothing"
    constants.report(job.shape[0], job.sources[0].name, labels, f"constant, and so {state}")


def kind_of(correlation: bool) -> str:
    return "correlation" if correlation else "covariance"
