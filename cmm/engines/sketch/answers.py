"""Values and large entries: the decoders' estimates, with what a sketch knows for certain."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cmm.base.errors import log
from cmm.base.limits import default_memory, usable_cores
from cmm.base.runtime import Runtime
from cmm.engines.sketch import advice
from cmm.engines.sketch.recover.estimator import Estimator
from cmm.passes.origin import missing_shards
from cmm.select.entries import Entries
from cmm.store.contents import Contents

Exact = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Answers:
    """Indices here are in range, flat and int64."""

    def __init__(self, contents: Contents) -> None:
        self.contents = contents
        self.partial = bool(missing_shards(contents.parts))
        design, deflation = contents.design, contents.deflation
        #: No entry is larger. A correlation without samples is a difference of two.
        self.bound = math.inf
        if design.kind == "correlation" and not self.partial:
            self.bound = 1.0 if contents.samples else 2.0
        self.estimator = Estimator(
            design.shape,
            design.hashes,
            deflation.residual if deflation else contents.sums["table"],
            deflation.rounding if deflation else contents.rounding,
            None if deflation else contents.sums.get("locator"),
            (deflation.left, deflation.right) if deflation else None,
            design.symmetric,
            contents.live,
            contents.detail.least_term,
            None if deflation else contents.detail.lines,
        )
        self._located = not (deflation and design.locator_depth)
        #: The table's refit, if `resolution` has made it.
        self.fitted: Any = None

    def resolution(self, delta: float, runtime: Runtime) -> float:
        """That of a search for ``delta``, most of whose work is kept for later ones."""
        from cmm.engines.sketch.recover.refit import refit
        from cmm.engines.sketch.recover.search import search

        estimator, threads, memory = self.searchable(runtime), runtime.threads, runtime.memory
        self.fitted = refit(estimator, threads=threads, memory=memory)
        found = search(estimator, None, delta, fit=self.fitted, threads=threads, memory=memory)
        return found.resolution if found.complete else math.inf

    def values(self, rows: np.ndarray, cols: np.ndarray, refit: bool) -> np.ndarray:
        rows, cols = self._upper(rows, cols)
        values = (self._fit if refit else self.estimator).estimate(rows, cols)
        values = np.clip(values, -self.bound, self.bound) + 0.0
        for where, known, _ in self._certain(rows, cols):
            values[where] = known
        return values

    def errors(self, rows: np.ndarray, cols: np.ndarray, refit: bool) -> np.ndarray:
        rows, cols = self._upper(rows, cols)
        errors = np.array((self._fit if refit else self._noise).errors(rows, cols))
        for where, _, rounding in self._certain(rows, cols):
            errors[where] = rounding
        return errors

    def largest(
        self,
        k: int | None,
        delta: float | None,
        unfiltered: bool,
        exact: Exact | None,
        runtime: Runtime,
    ) -> Entries:
        from cmm.engines.sketch.recover.search import search

        found = search(
            self.searchable(runtime),
            k,
            delta,
            unfiltered=unfiltered,
            exact=exact,
            fit=self.fitted,
            threads=runtime.threads,
            memory=runtime.memory,
        )
        entries = Entries(
            found.rows,
            found.cols,
            found.values,
            found.errors,
            bool(found.complete),
            min(float(found.resolution), self.bound),
        )
        remedy = advice.remedy(self.contents, found, delta, exact is not None, self.bound)
        beyond = delta is not None and delta >= self.bound
        if beyond:  # only noise or rounding makes a correlation exceed 1
            arrays = (array[:0] for array in (*entries, entries.errors))
            entries = Entries(*arrays, True, entries.resolution)  # type: ignore[call-arg, arg-type]
        if not entries.complete:
            log.warning("%s %s", advice.shortfall(entries.resolution, k, delta, self.bound), remedy)
        values = np.clip(entries.values, -self.bound, self.bound)
        return replace(entries, values=values, complete=entries.complete and not self.partial)

    def searchable(self, runtime: Runtime) -> Estimator:
        """The estimator with its locator, which deflation leaves to be derived."""
        if not self._located:
            from cmm.engines.sketch.deflate import deflated_locator

            locator = deflated_locator(self.contents, runtime)
            self.estimator, self._located = replace(self.estimator, locator=locator), True
        return self.estimator

    @cached_property
    def _fit(self) -> Any:
        from cmm.engines.sketch.recover.refit import refit

        estimator = self.searchable(Runtime())
        return refit(estimator, threads=usable_cores(), memory=default_memory())

    @cached_property
    def _noise(self) -> Any:
        from cmm.engines.sketch.recover.noise import Noise

        return Noise(self.estimator)

    def _upper(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.estimator.symmetric:
            return np.minimum(rows, cols), np.maximum(rows, cols)
        return rows, cols

    def _certain(self, rows: np.ndarray, cols: np.ndarray) -> list[tuple[np.ndarray, Any, Any]]:
        """Masks of the entries that need no estimate, with their values and errors."""
        contents, certain = self.contents, []
        if self.estimator.symmetric:
            if (live := contents.live[0]) is not None:
                constant = ~(np.isin(rows, live) & np.isin(cols, live))
                certain.append((constant, 0.0, 0.0))
            diagonal = contents.sums["diagonal"][rows[rows == cols]]
            if contents.design.kind == "correlation" and not self.partial:
                diagonal = np.rint(diagonal) + 0.0
            certain.append((rows == cols, diagonal, 2.0**-44 * np.abs(diagonal)))
        return certain
