"""An open job, and what is asked of it. The functions and the commands both run it from here."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from cmm.api.answer import Answer, unpacked
from cmm.api.labels import Labels, labels_of
from cmm.api.only import chosen
from cmm.base.errors import UsageError, log
from cmm.base.options import Matrix, Resources, check_names, parse_shard, whole
from cmm.engines.engine import SELECTION_SHARE
from cmm.measures.measure import MEASURES, Reading
from cmm.passes.job import Job
from cmm.passes.variables import Variables
from cmm.planning.blocks import Block, share
from cmm.planning.driver import search
from cmm.planning.engines import check_engine
from cmm.planning.forecast import SearchForecast, forecast_search
from cmm.planning.search import DEFAULT_MISS, Question
from cmm.select.entries import Entries
from cmm.select.selection import Selection
from cmm.select.which import Which, beyond_one
from cmm.store.contents import Design
from cmm.store.listing import without_table

#: Any two points are perfectly correlated.
DEFAULT_MIN_SAMPLES = 3
#: The arguments that say which entries are wanted and how they are found.
_ASKING = ("delta", "k", "per_row", "sign", "engine", "miss", "seed")


def question_of(reading: Reading, settings: dict[str, Any]) -> Question:
    """Check the arguments in `_ASKING`, and take them out of ``settings``."""
    delta, k, per_row, sign, engine, miss, seed = (settings.pop(name, None) for name in _ASKING)
    which, engine = Which.of(delta, k, per_row, sign), check_engine(engine)
    miss = DEFAULT_MISS if miss is None else miss
    if isinstance(miss, bool) or not (isinstance(miss, numbers.Real) and 0 <= float(miss) < 1):
        raise UsageError(f"miss is a probability from 0 to under 1, such as 1e-6; not {miss!r}.")
    if engine == "sketch" and not miss:
        raise UsageError("a sketch always takes a chance. Drop --miss 0 or --engine sketch.")
    if reading.measure.normalised and which.delta >= 1:
        raise beyond_one(which.delta, "correlation" if reading.measure.centred else "cosine")
    return Question(reading, which, engine, float(miss), whole("seed", seed or 0, 0))


def reading_of(measure: str | None, one_set: bool, missing: str | None, least: Any) -> Reading:
    if measure not in MEASURES:
        raise UsageError(f"measure must be one of {', '.join(MEASURES)}; not {measure!r}.")
    if missing not in (None, "refuse", "pairwise"):
        raise UsageError(f"missing must be refuse or pairwise, not {missing!r}.")
    asked = MEASURES[measure]
    serving = " and ".join(name for name, each in MEASURES.items() if each.allows_gaps)
    if missing == "pairwise":
        if not asked.allows_gaps:
            raise UsageError(
                f"--missing pairwise serves {serving}, not {measure}. Take one of those, or first "
                "fill the gaps or drop the samples that have any."
            )
        least = DEFAULT_MIN_SAMPLES if least is None else whole("min_samples", least, 1)
        return Reading(asked, one_set, least)
    if least is not None:
        raise UsageError("--min-samples goes with --missing pairwise. Add that, or leave it out.")
    remedy = "To use the samples that each pair shares, give --missing pairwise."
    if not asked.allows_gaps:
        remedy = (
            f"Fill the gaps or drop the samples that have any: {measure} takes none. Only "
            f"{serving} can use the samples that each pair shares, with --missing pairwise."
        )
    return Reading(asked, one_set, None, remedy)


class Search:
    """A context manager. Its arguments are checked before any input is opened."""

    def __init__(
        self,
        open_job: Callable[[Resources], Job],
        question: Question,
        settings: Any,
        only: Sequence[str | int] | str | int | None = None,
        pvalues: bool = False,
    ) -> None:
        """``settings`` are the labels, the shard, the resources and a command's ``_base``."""
        labels = [settings.pop(name, None) for name in ("row_labels", "col_labels")]
        self._shard = parse_shard(settings.pop("shard", None))
        base = settings.pop("_base", None)
        check_names(settings, Resources)
        if self._shard[1] > 1 and question.which.k:
            raise UsageError(
                "the k largest entries cannot be told from one share, so --shard does not go with "
                "-k, which is 10 by default. Give --delta or --per-row, and no -k."
            )
        self._job = open_job(settings)
        try:
            names = self._labels(question.reading.one_set, *labels)
            indices = None if only is None else chosen(only, names[0], self._job, base)
            self._question = question._replace(only=indices)
            self._check_possible()
        except BaseException:
            self._job.close()
            raise
        nothing = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0)
        #: An answer without entries: the shape, the labels, and which columns there are.
        self.blank = Entries(
            *nothing,
            True,
            question.which.delta,
            self._job.shape,
            *names,
            pvalues=np.empty(0) if pvalues else None,
        )

    @classmethod
    def of_pairs(
        cls,
        x: Matrix,
        y: Matrix | None,
        *,
        variables: str | None,
        measure: str | None,
        missing: str | None = None,
        min_samples: int | None = None,
        pvalues: bool = False,
        only: Any = None,
        **settings: Any,
    ) -> Self:
        if isinstance(y, str) and y in ("rows", "columns") and not os.path.exists(y):
            raise UsageError(f"there is no second input named {y!r}. Did you mean --variables {y}?")
        reading = reading_of(measure, y is None, missing, min_samples)
        if pvalues and not reading.measure.is_correlation:
            raise UsageError(f"--pvalues tests a correlation, and {measure} is not one.")
        least = 2 if reading.measure.centred else 0
        if reading.min_samples:
            x, y = _with_gaps(x), _with_gaps(y)
        return cls(
            lambda options: Variables(x, y, variables, options, least),
            question_of(reading, settings),
            settings,
            only,
            pvalues,
        )

    @classmethod
    def of_product(
        cls,
        a: Matrix,
        b: Matrix,
        *,
        minus: Matrix | None = None,
        transpose_a: bool = False,
        transpose_b: bool = False,
        **settings: Any,
    ) -> Self:
        return cls(
            lambda options: Job.product(a, b, minus, transpose_a, transpose_b, options),
            question_of(Reading(MEASURES["dot"], False), settings),
            settings,
        )

    def forecast(self) -> tuple[Design, SearchForecast]:
        reading = self._question.reading
        kind = reading.measure.name if isinstance(self._job, Variables) else "product"
        design = without_table(self._job.shape, kind, self._question.seed)
        return design, forecast_search(self._job, self._question)

    def run(self, emit: Callable[[Entries], None] | None = None, sample_side: int = 0) -> Answer:
        """``emit`` takes entries as they are found, from any thread but one at a time, where the
        choice allows that; the answer has the others. ``sample_side`` asks for a sample of values.
        """
        job, question = self._job, self._question._replace(sample_side=sample_side)
        selection = Selection(
            question.which,
            int(job.runtime.memory * SELECTION_SHARE),
            emit and (lambda records: emit(unpacked(records, self.blank))),
        )
        everything, by_row = Block.whole(job.shape), bool(question.which.per_row)
        blocks = share(everything, question.reading.one_set, by_row, self._shard)
        outcome = search(job, question, blocks, selection)
        distinct = len({id(source) for source in job.sources[:2]})
        for side, undefined in enumerate(outcome.undefined[:distinct]):
            state = "constant" if question.reading.measure.centred else "all zero"
            state += " or missing" * bool(question.reading.min_samples)
            labels, name = (
                (self.blank.row_labels, self.blank.col_labels)[side],
                job.sources[side].name,
            )
            undefined.report(job.shape[side], name, labels, f"{state}, and so in no pair")
        blank = replace(self.blank, engine=outcome.engine)
        if outcome.resolution is not None:
            blank = replace(blank, complete=False, resolution=outcome.resolution)
        return Answer(selection, blank, outcome.sample)

    def _check_possible(self) -> None:
        """Say why, if the shape alone leaves no pair."""
        job, reading = self._job, self._question.reading
        name = job.sources[0].name
        if reading.one_set and job.shape[0] == 1:
            log.warning("%s has one variable, and so no pair. Check --variables.", name)
        elif (least := reading.min_samples or 0) > job.inner:
            log.warning(
                f"{name} has {job.inner} samples, so no pair shares the {least} that it needs. "
                "Check --variables, or lower --min-samples."
            )

    def _labels(self, one_set: bool, rows: Labels | None, cols: Labels | None) -> tuple[Any, Any]:
        if not one_set:
            return labels_of(self._job, 0, rows), labels_of(self._job, 1, cols)
        if rows is not None and cols is not None and not np.array_equal(rows, cols):  # type: ignore[arg-type]
            raise UsageError("--row-labels and --col-labels both name the variables. Give one.")
        names = labels_of(self._job, 0, cols if rows is None else rows)
        return names, names

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._job.close()


def _with_gaps(matrix: Matrix) -> Matrix:
    """A masked array's masked values are missing ones."""
    masked = (
        isinstance(matrix, np.ndarray) and hasattr(matrix, "mask") and matrix.dtype.kind in "biuf"
    )
    return np.where(matrix.mask, np.nan, matrix.data) if masked else matrix
