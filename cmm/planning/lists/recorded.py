"""What can be made anew from the inputs that a list records. If they are gone or have changed,
everything here raises `InputError`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from cmm.base.runtime import Runtime
from cmm.engines.sketch import merge as sketches
from cmm.engines.sketch.making import make_sketch
from cmm.engines.sketch.sizing.pilot import measure_scale
from cmm.engines.sketch.verify import Verifier
from cmm.passes.accumulator import Bundle
from cmm.passes.job import Job
from cmm.planning.lists.making import LEAST_CAPACITY, make_listing, question_for
from cmm.planning.lists.sums import GAP_SHARE, add_lists
from cmm.select.which import Which
from cmm.store.contents import Contents, Design
from cmm.store.listing import Listing

if TYPE_CHECKING:
    from cmm.measures.comparison import Comparison


class Recorded(NamedTuple):
    listing: Listing
    verifier: Verifier

    @classmethod
    def of(cls, name: str, listing: Listing, runtime: Runtime | None = None) -> Recorded:
        resources: Any = {"threads": runtime.threads, "memory": runtime.memory} if runtime else {}
        return cls(listing, Verifier(name, listing, {}, resources))

    def sketch(self, design: Design) -> Contents:
        """A real sketch of the same matrix."""

        def make(job: Job) -> Contents:
            scale = measure_scale(job) if design.kind == "correlation" else None
            return make_sketch(job, replace(design, scale=scale))

        total = sketches.combine(*self._each(make), Runtime())
        return replace(total, labels=self.listing.labels)

    def deeper(self, k: int | None, delta: float) -> Listing:
        """A list that reaches down to ``k`` entries or to ``delta``, if a short one can."""
        passes = self.verifier.passes
        if len(passes) == 1:
            return self._listed(Which(delta, min(k or LEAST_CAPACITY, LEAST_CAPACITY)))
        # The floors of terms add, and those of pooled samples average.
        symmetric = self.listing.design.symmetric
        terms = len({part.sign for part, _ in passes}) if symmetric else len(passes)
        total = self._listed(Which((1 - GAP_SHARE) * delta / terms, LEAST_CAPACITY))
        return self._listed(Which(0, LEAST_CAPACITY)) if 0 < delta < total.floor else total

    def snapshot(self) -> Comparison:
        """The vectors of a list that was not merged, in a copy that no later change can reach."""
        from cmm.measures.reading import read

        ((part, matrices),), design = self.verifier.passes, self.listing.design
        with self.verifier.open(part, matrices) as job:
            job.keep()
            reading = question_for(job, design.kind, 0, "auto", 0).reading
            comparison = read(job, reading._replace(copied=True))
            self.verifier.check(part, job.record(job.run(Bundle, "checking")[1]))
        return comparison

    def _listed(self, which: Which) -> Listing:
        return add_lists(*self._each(partial(_list, self.listing.design, which)), self.verifier)

    def _each(self, make: Callable[[Job], Any]) -> tuple[Any, Any]:
        """What is made from each input that was added, and from each that was subtracted."""
        made: dict[int, list[Any]] = {1: [], -1: []}
        for part, matrices in self.verifier.passes:
            with self.verifier.open(part, matrices) as job:
                job.keep()
                result = make(job)
            self.verifier.check(part, result.parts[0])
            made[part.sign].append((self.verifier.name, result))
        return made[1], made[-1]


def _list(design: Design, which: Which, job: Job) -> Listing:
    question = question_for(job, design.kind, which.delta, "auto", design.seed)
    return make_listing(job, design.kind, question._replace(which=which))
