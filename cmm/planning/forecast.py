"""What each engine would take over a search."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from cmm.engines.engine import SELECTION_SHARE, Request
from cmm.engines.sketch.sizing.forecast import EXACT_IS_BETTER
from cmm.engines.sketch.workload import Workload
from cmm.passes.job import Job
from cmm.planning import engines
from cmm.planning.blocks import Block
from cmm.planning.search import Question, request_for


class SearchForecast(NamedTuple):
    #: The engine that would run.
    engine: str
    #: For each engine that applies, with the reading of the inputs, on all threads.
    seconds: dict[str, float]
    memory_bytes: dict[str, int]
    #: The whole matrix of values, if it were held.
    exact_bytes: int
    #: With the inputs that were read for it.
    request: Request | None
    asked_for: bool = False

    @property
    def verdict(self) -> str:
        """The start of a sentence."""
        if self.asked_for:
            return f"The {self.engine} engine is asked for"
        if self.engine == engines.FALLBACK:
            return EXACT_IS_BETTER
        gain = self.seconds[engines.FALLBACK] / max(self.seconds[self.engine], 1e-9)
        return (
            f"The {self.engine} engine should be about {float(f'{gain:.2g}'):,.10g} times as fast "
            "as exact multiplication"
        )


def forecast_search(job: Job, question: Question, skipped: Collection[str] = ()) -> SearchForecast:
    """It reads the inputs, unless they are for a cluster to read. Then only their sizes count."""
    workload, runtime = Workload.declared(job), job.runtime
    if runtime.scheduler:
        seconds = {engines.FALLBACK: workload.exact_seconds / runtime.threads}
        memory = {engines.FALLBACK: runtime.memory}
        return SearchForecast(engines.FALLBACK, seconds, memory, workload.exact_bytes, None)
    job.keep()
    request = request_for(job, question, Block.whole(job.shape))
    proposals = engines.forecasts(request, question.engine, skipped)
    # The answer's share is touched only as far as it fills.
    held = request.comparison.nbytes + min(2**24, int(2 * SELECTION_SHARE * runtime.memory))
    return SearchForecast(
        engines.fastest(proposals, question.engine),
        {name: (workload.reading + x.seconds) / runtime.threads for name, x in proposals.items()},
        {name: held + x.nbytes for name, x in proposals.items()},
        workload.exact_bytes,
        request,
        question.engine in proposals,
    )
