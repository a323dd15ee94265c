"""Make a list of the entries above a threshold, with a record of its inputs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmm.engines.engine import SELECTION_SHARE, Request
from cmm.measures.measure import MEASURES, Reading
from cmm.passes.accumulator import Bundle
from cmm.passes.job import Job
from cmm.planning.blocks import Block
from cmm.planning.driver import search
from cmm.planning.search import DEFAULT_MISS, Question
from cmm.select.order import joined
from cmm.select.selection import Selection
from cmm.select.which import Which
from cmm.store.listing import Listing, Moments, without_table

#: A list may have this many entries whatever the memory.
LEAST_CAPACITY = 2**16
#: What an entry takes while a list is sorted, written, and loaded again.
_BYTES_PER_ENTRY = 128
_MEASURES = {"product": "dot", "covariance": "covariance", "correlation": "pearson"}


def question_for(job: Job, kind: str, delta: float, engine: str, seed: int) -> Question:
    reading = Reading(MEASURES[_MEASURES[kind]], job.symmetric)
    return Question(reading, Which(delta), engine, DEFAULT_MISS, seed, moments=job.symmetric)


def make_listing(job: Job, kind: str, question: Question, loaded: Request | None = None) -> Listing:
    """If more entries are wanted than ``k`` or than memory holds, the list's floor is higher."""
    job.keep()
    part = job.record(job.run(Bundle, "checking")[1])
    most = question.which.k or max(job.runtime.memory // _BYTES_PER_ENTRY, LEAST_CAPACITY)
    # One more shows whether any are left out. An engine that is told of k would plan for it.
    which = replace(question.which, k=most + 1)
    selection = Selection(which, int(job.runtime.memory * SELECTION_SHARE))
    question = question._replace(which=which) if question.which.k else question
    outcome = search(job, question, [Block.whole(job.shape)], selection, loaded)
    found = joined(list(selection.batches()))
    floor = abs(float(found["value"][most])) if len(found) > most else which.delta
    found = found[:most]
    moments = None
    if job.symmetric:
        pieces = sorted(outcome.moments, key=lambda piece: piece.indices[:1].tolist())
        moments = Moments(*(np.concatenate(arrays, -1) for arrays in zip(*pieces, strict=True)))
    return Listing(
        without_table(job.shape, kind, question.seed),
        found["row"].astype(np.int64),
        found["col"].astype(np.int64),
        found["value"].copy(),
        found["error"].copy(),
        floor,
        outcome.engine,
        (part,),
        samples=job.inner if job.symmetric else None,
        moments=moments,
    )
