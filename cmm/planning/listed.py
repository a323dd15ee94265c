"""Answers from a stored list. What it lacks comes from its recorded inputs, while those last."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cmm.base.errors import InputError, log
from cmm.base.runtime import Runtime
from cmm.select.entries import Entries
from cmm.store.contents import Contents, Design
from cmm.store.listing import Listing

if TYPE_CHECKING:
    from cmm.engines.sketch.verify import Verifier
    from cmm.passes.job import Job


class ListAnswers:
    """It has the methods of a sketch's `Answers`. Indices are in range, flat and int64."""

    def __init__(self, listing: Listing, name: str) -> None:
        self.listing, self.name = listing, name
        self._gone = False
        #: The last entries that were looked up, since their errors are usually asked for next.
        self._last: tuple[np.ndarray, ...] = ()

    def values(self, rows: np.ndarray, cols: np.ndarray, refit: bool = False) -> np.ndarray:
        return self._entries(rows, cols)[0]

    def errors(self, rows: np.ndarray, cols: np.ndarray, refit: bool = False) -> np.ndarray:
        return self._entries(rows, cols)[1]

    def largest(
        self, k: int | None, delta: float | None, unfiltered: bool, exact: Any, runtime: Runtime
    ) -> Entries:
        """``exact`` is a `Verifier` or None."""
        listing, delta = self.listing, delta or 0.0
        found = _best(listing, k, delta, unfiltered, exact)
        if not found.complete:
            with suppress(InputError):
                listing = self._deeper(k, delta, exact, runtime)
                found = _best(listing, k, delta, unfiltered, None) if listing else found
        if not found.complete:
            log.warning(
                "%s lists the entries above %.3g, so some %s may be missing. %s",
                self.name,
                found.resolution,
                f"of the {k} largest" if k else f"between {delta:.3g} and that",
                "Ask the inputs themselves, with `cmm pairs` or `cmm topk A B`.",
            )
        return found

    def as_sketch(self, design: Design, runtime: Runtime) -> Contents:
        """A real sketch of the same matrix. It raises `InputError` if the inputs are gone."""
        from cmm.engines.sketch.making import make_sketch
        from cmm.engines.sketch.sizing.pilot import measure_scale

        with self._inputs(None, runtime) as (job, verifier):
            scale = measure_scale(job) if design.kind == "correlation" else None
            contents = make_sketch(job, replace(design, scale=scale))
        verifier.check(self.listing.parts[0], contents.parts[0])
        return replace(contents, labels=self.listing.labels)

    def _verifier(self, runtime: Runtime | None = None) -> Verifier:
        from cmm.engines.sketch.verify import Verifier

        resources: Any = {"threads": runtime.threads, "memory": runtime.memory} if runtime else {}
        return Verifier(self.name, self.listing, {}, resources)

    @contextmanager
    def _inputs(
        self, verifier: Verifier | None, runtime: Runtime
    ) -> Iterator[tuple[Job, Verifier]]:
        verifier = verifier or self._verifier(runtime)
        if len(verifier.passes) > 1:
            raise InputError(f"{self.name} was merged from several lists.")
        with verifier.open(*verifier.passes[0]) as job:
            job.keep()
            yield job, verifier

    def _deeper(self, k: int | None, delta: float, exact: Any, runtime: Runtime) -> Any:
        """A list that reaches lower, if one of modest length could."""
        from cmm.planning.listing import LEAST_CAPACITY, make_listing, question_for

        design = self.listing.design
        if len(self.listing.values) >= LEAST_CAPACITY:
            return None
        with self._inputs(exact, runtime) as (job, verifier):
            log.info("%s does not reach so low, so its inputs are searched again.", self.name)
            question = question_for(job, design.kind, delta, "auto", design.seed)
            which = replace(question.which, k=min(k or LEAST_CAPACITY, LEAST_CAPACITY))
            deeper = make_listing(job, design.kind, question._replace(which=which))
        verifier.check(self.listing.parts[0], deeper.parts[0])
        return deeper

    @cached_property
    def _keys(self) -> tuple[np.ndarray, np.ndarray]:
        """The listed places in order, ending in one beyond all, and where each is listed."""
        keys = self.listing.rows << 32 | self.listing.cols
        order = np.argsort(keys)
        return np.append(keys[order], np.iinfo(np.int64).max), order

    def stored(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, ...]:
        """The values and errors that the list alone gives, and which of them are mere zeros."""
        listing, (keys, order) = self.listing, self._keys
        if listing.moments:
            rows, cols = np.minimum(rows, cols), np.maximum(rows, cols)
        values, errors = np.zeros(len(rows)), np.full(len(rows), listing.floor)
        at = np.searchsorted(keys, asked := rows << 32 | cols)
        known = keys[at] == asked
        at = order[at[known]]
        values[known], errors[known] = listing.values[at], listing.errors[at]
        if listing.moments:
            first, second = (listing.moments.spread(each).diagonal for each in (rows, cols))
            constant = (first == 0) | (second == 0) if listing.samples else False
            certain = (rows == cols) | constant
            values[certain] = np.where(rows == cols, first, 0)[certain]
            errors[certain] = 2.0**-44 * np.abs(values[certain])
            known |= certain
        return values, errors, ~known

    def _entries(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, ...]:
        if self._last and all(map(np.array_equal, self._last, (rows, cols))):
            return self._last[2:]
        values, errors, unlisted = self.stored(rows, cols)
        if unlisted.any() and not self._gone:
            try:
                values[unlisted], errors[unlisted] = self._verifier()(
                    rows[unlisted], cols[unlisted]
                )
            except InputError:
                self._gone = True
                log.warning(
                    "%s lists only the entries above %.3g, and its inputs are gone or have "
                    "changed. So any other entry is given as 0, with that as its error.",
                    self.name,
                    self.listing.floor,
                )
        self._last = rows, cols, values, errors
        return values, errors


def _best(listing: Listing, k: int | None, delta: float, unfiltered: bool, exact: Any) -> Entries:
    from cmm.select.order import ranking

    rows, cols, values, errors = listing.rows, listing.cols, listing.values, listing.errors
    # Only a merge of lists whose inputs were gone has errors that matter.
    doubt = float(errors.max(initial=0)) * (len(listing.parts) > 1)
    if exact:
        count = len(values) if doubt else min(np.count_nonzero(np.abs(values) > delta), k or np.inf)
        rows, cols = rows[: int(count)], cols[: int(count)]
        (values, errors), doubt = exact(rows, cols), 0.0
    real = unfiltered or len(listing.parts) == 1 or np.abs(values) > errors
    kept = np.flatnonzero((np.abs(values) > delta) & real)
    kept = kept[ranking(rows[kept], cols[kept], values[kept])][:k]
    resolution = listing.floor + doubt * (doubt > 2.0**-30 * listing.floor)
    filled = len(kept) == k and abs(values[kept[-1]]) >= resolution * (1 - 2.0**-30)
    # Format 1 listed all but the rounding errors where it could.
    everything = listing.sketch is not None and listing.floor <= listing.sketch.rounding
    complete = bool(filled or resolution <= delta or everything)
    arrays = (array[kept] for array in (rows, cols, values, errors))
    return Entries(*arrays, complete, resolution, engine=listing.engine)  # type: ignore[call-arg, misc]
