"""Make a sketch: of a product, or of a covariance."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

import numpy as np

from cmm.api.labels import Labels, labels_of
from cmm.api.plan import Plan, as_plan, checked_sizes, kind_of, report_constants
from cmm.api.sketch import Sketch
from cmm.base.errors import InputError, UsageError, log
from cmm.base.options import (
    Matrix,
    Path,
    Shard,
    Sizes,
    SketchOptions,
    check_names,
    parse_shard,
)
from cmm.engines.sketch.answers import Answers
from cmm.engines.sketch.making import make_sketch
from cmm.engines.sketch.sizing.blind import SLOW_SCAN, scan_seconds
from cmm.engines.sketch.sizing.fixed import flags
from cmm.engines.sketch.sizing.forecast import EXACT_IS_BETTER
from cmm.passes.job import Job
from cmm.planning.forecast import SearchForecast
from cmm.planning.lists.making import make_listing, question_for
from cmm.planning.stored import choose_route, is_nearly_empty
from cmm.store.contents import Contents, Design, Forecast
from cmm.store.listing import Listing


def sketch(
    a: Matrix,
    b: Matrix,
    *,
    delta: float | None = None,
    engine: str | None = None,
    plan: Plan | Path | None = None,
    minus: Matrix | None = None,
    transpose_a: bool = False,
    transpose_b: bool = False,
    row_labels: Labels | None = None,
    col_labels: Labels | None = None,
    shard: Shard | None = None,
    **options: Unpack[SketchOptions],
) -> Sketch:
    """Sketch ``a @ b``, or ``a @ b - minus``, in one pass.

    A matrix is an array, a SciPy sparse matrix, an h5py dataset or a path. With ``buckets`` b and
    ``depth`` d the sketch is Pagh's: each of d readings of an entry is unbiased, with variance at
    most ‖ab‖²/b, and one inner index costs at most about d·b·log b. With ``delta``, whatever
    sizes are not given are picked so that entries above it are found, which may take more passes.
    Where another ``engine`` is faster, the result is instead a list of those entries. Sizes, a
    shard, a stored plan or ``engine="sketch"`` ask for a real sketch.

    The sizes are ``buckets``, ``depth``, ``tiles``, ``transform``, ``locator``, ``deflate``,
    ``precision`` and ``seed``. The resources are ``threads``, ``memory``, ``assume_sorted`` and
    ``scheduler``. Labels are names, or a file of them. ``shard=(I, N)`` takes the Ith of N shares
    of the inner dimension, for `merge`.
    """
    request = _Request("product", delta, engine, plan, shard, options)
    with Job.product(a, b, minus, transpose_a, transpose_b, options, shard) as job:
        labels = labels_of(job, 0, row_labels), labels_of(job, 1, col_labels)
        contents = request.fulfil(job)
    result = Sketch(replace(contents, labels=labels))
    if request.answers:
        result._answers = request.answers
    return result


def covariance(
    x: Matrix,
    variables: str,
    *,
    correlation: bool = False,
    delta: float | None = None,
    engine: str | None = None,
    plan: Plan | Path | None = None,
    labels: Labels | None = None,
    shard: Shard | None = None,
    **options: Unpack[SketchOptions],
) -> Sketch:
    """Sketch the sample covariance of ``x``, whose ``variables`` are its "rows" or "columns".

    It is that of `numpy.cov`, or with ``correlation`` of `numpy.corrcoef`, which takes one more
    pass. Sparse input stays sparse. The diagonal is kept exactly, and constant variables correlate
    with nothing. The other arguments are those of `sketch`.
    """
    request = _Request(kind_of(correlation), delta, engine, plan, shard, options)
    with Job.samples(x, variables, options, shard) as job:
        names = labels_of(job, 0, labels)
        contents = request.fulfil(job)
        if job.shard[1] == 1:
            report_constants(job, _varying(contents), names)
    return Sketch(replace(contents, labels=(names, names)))


class _Request:
    """The options, checked before any input is opened."""

    def __init__(
        self,
        kind: str,
        delta: float | None,
        engine: str | None,
        plan: Plan | Path | None,
        shard: Shard | None,
        options: SketchOptions,
    ) -> None:
        check_names(options, SketchOptions)
        self.kind = kind
        self.fixed, self.delta, self.engine = checked_sizes(
            options, delta, engine, kind == "correlation"
        )
        #: Those of a trial sketch that was kept, which has been searched already.
        self.answers: Answers | None = None
        self.plan = None if plan is None else as_plan(plan)
        sharded = self.sharded = parse_shard(shard)[1] > 1
        if self.engine not in ("auto", "sketch") and (self.plan or sharded):
            raise UsageError(
                f"--engine {self.engine} stores a list of entries, and --plan and --shard are for "
                "a real sketch. Leave out one or the other."
            )
        if self.plan:
            self._check_plan(self.plan, options, sharded)
        elif sharded and (kind == "correlation" or delta is not None):
            common = "the same scales" if kind == "correlation" else "the same sizes"
            raise UsageError(
                f"all shards need {common}, which come from the whole data. Run `cmm plan ... -o "
                "PLAN` once, and give each shard --plan PLAN."
            )

    def _check_plan(self, plan: Plan, options: SketchOptions, sharded: bool) -> None:
        if self.kind == "covariance" and plan.kind == "correlation":
            self.kind = plan.kind  # the plan says all, so --correlation need not be repeated
        if plan.kind != self.kind:
            raise InputError(
                f"{plan._name} is for a {plan.kind}, not a {self.kind}. Plan again with the "
                "arguments of this command."
            )
        planned = plan._sizes() | {"delta": plan._forecast.delta}
        asked = {name: options.get(name) for name in Sizes.__optional_keys__}
        asked |= {"locator": self.fixed.locator, "delta": self.delta}
        for name, value in sorted(asked.items()):
            if value not in (None, "auto", planned[name]):
                raise UsageError(
                    f"{name} {value} is asked for, but {plan._name} has {name} {planned[name]}. "
                    "Give sizes to `cmm plan`, and only --plan here."
                )
        if sharded and plan._forecast.lists:
            raise UsageError(
                f"{plan._name} lists entries by exact multiplication, which shards cannot share. "
                "Run it without --shard, or plan again."
            )

    def fulfil(self, job: Job) -> Contents | Listing:
        if self.plan:
            return self._follow(self.plan, job)
        free = self.delta is None and self.fixed.allow_exact and not self.sharded
        if free and is_nearly_empty(job):
            return self._list(job, 0.0, None)
        route = choose_route(job, self.fixed, self.kind, self.delta, self.engine)
        if route.lists:
            return self._list(job, self.delta, route.search)
        assert route.blueprint
        route.blueprint.warn_if_short()
        self._announce(route.blueprint.design, route.blueprint.forecast)
        if made := route.blueprint.made:
            self.answers = made
            return made.contents
        return _make(job, route.blueprint.design, route.blueprint.forecast)

    def _follow(self, plan: Plan, job: Job) -> Contents | Listing:
        design, forecast = plan._design, plan._forecast
        if design.shape != job.shape:
            raise InputError(
                f"{plan._name} is for a {design.kind} of {design.shape[0]} × {design.shape[1]}, "
                f"and this one is {job.shape[0]} × {job.shape[1]}. Plan again with the arguments "
                "of this command."
            )
        real = self.sharded or self.engine == "sketch"
        if forecast.lists or (plan._spare and plan._spare.shortfall > 1 and not real):
            self.engine = plan._search.engine if plan._search else "auto"
            return self._list(job, forecast.delta, None)
        return _make(job, design, forecast)

    def _list(self, job: Job, delta: float | None, search: SearchForecast | None) -> Listing:
        assert delta is not None
        engine = search.engine if search else self.engine
        question = question_for(job, self.kind, delta, engine, self.fixed.seed)
        listing = make_listing(job, self.kind, question, search.request if search else None)
        better = f"The {listing.engine} engine is the better tool here"
        if self.engine == "auto":
            verdict = EXACT_IS_BETTER if listing.engine == "exact" else better
            log.info("%s, so cmm keeps a list of the entries above %g.", verdict, delta)
        if listing.floor > delta:
            log.warning(
                "more entries are above %g than the memory holds, so the list stops at %.3g. Raise "
                "--memory, or let `cmm pairs` or `cmm topk A B` write them all.",
                delta,
                listing.floor,
            )
        return listing

    def _announce(self, design: Design, forecast: Forecast) -> None:
        if self.delta is not None:
            log.info("sizes chosen from the data for --delta %g. %s", self.delta, forecast.advice)
        elif not self.fixed.buckets:
            sizes = (
                "it is small, so every entry is kept"
                if forecast.method == "exact"
                else flags(design)
            )
            log.info("sizes chosen from the shape, %d × %d: %s.", *design.shape, sizes)


def _make(job: Job, design: Design, forecast: Forecast) -> Contents:
    contents = make_sketch(job, design)
    if forecast.delta is None:
        _note_slow_scan(contents)
    return contents


def _varying(contents: Contents | Listing) -> np.ndarray:
    if isinstance(contents, Contents):
        return np.flatnonzero(contents.sums["diagonal"])
    assert contents.moments
    return contents.moments.indices[contents.moments.diagonal > 0]


def _note_slow_scan(contents: Contents) -> None:
    design, (rows, cols) = contents.design, contents.live
    live = (
        design.shape[0] if rows is None else len(rows),
        design.shape[1] if cols is None else len(cols),
    )
    hashes = design.hashes
    if not design.locator_depth and scan_seconds(live, hashes.buckets, hashes.depth) > SLOW_SCAN:
        log.info("topk may be slow to scan %d × %d entries. --locator on avoids the scan.", *live)
