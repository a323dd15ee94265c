"""A search in this process: read a block of pairs, choose an engine for it, and run that."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cmm.base.errors import log
from cmm.base.progress import share_of
from cmm.engines.engine import SELECTION_SHARE, Request
from cmm.measures.measure import Reading
from cmm.measures.undefined import Undefined
from cmm.passes.job import Job
from cmm.passes.threads import runs
from cmm.planning import engines
from cmm.planning.blocks import Block
from cmm.select.selection import Selection
from cmm.select.which import Which
from cmm.store.listing import Moments

if TYPE_CHECKING:
    from cmm.measures.comparison import Comparison

#: The chance with which an engine may miss any one entry, unless the user says otherwise.
DEFAULT_MISS = 1e-6
#: An answer of more entries is announced before the work.
MANY = 10**7
#: The rows' heaps of scores may always take this much.
_LEAST_HEAP_BYTES = 2**12
#: The sample expects this many hits in an answer of `MANY`, with between so many rows a side.
_HITS, _SAMPLE_SIDES = 200, (64, 1024)


class Question(NamedTuple):
    """All that a search needs beside its inputs."""

    reading: Reading
    which: Which
    engine: str
    miss: float
    seed: int
    #: The variables of the first input whose partners alone are wanted, by index.
    only: np.ndarray | None = None
    #: The rows and columns in a sample of the values, if one is wanted.
    sample_side: int = 0
    #: Whether the variables' own moments are wanted.
    moments: bool = False


@dataclass
class Outcome:
    """What a search has learnt beside its entries."""

    #: The pairs that each engine went through.
    engines: Counter[str] = field(default_factory=Counter)
    #: If the answer is incomplete, the smallest magnitude that would surely have been found.
    resolution: float | None = None
    undefined: list[Undefined] = field(default_factory=lambda: [Undefined(), Undefined()])
    sample: np.ndarray = field(default_factory=lambda: np.empty(0))
    moments: list[Moments] = field(default_factory=list)

    def add(self, other: Outcome) -> None:
        self.engines.update(other.engines)
        self.fall_short(other.resolution)
        self.undefined = list(map(Undefined.joined, self.undefined, other.undefined))
        self.sample = np.append(self.sample, other.sample)
        self.moments += other.moments

    def fall_short(self, resolution: float | None) -> None:
        if resolution is not None:
            self.resolution = max(self.resolution or 0, resolution)

    @property
    def engine(self) -> str:
        return max(self.engines, key=self.engines.__getitem__, default=engines.FALLBACK)


def search_here(
    job: Job,
    question: Question,
    blocks: Sequence[Block],
    selection: Selection,
    loaded: Request | None = None,
    whole: float = 1,
) -> Outcome:
    """Give the selection the wanted entries of those blocks. The only one may be ``loaded``.

    The answer is ``whole`` times as large as theirs. With 0, others will estimate and sample it.
    """
    if len(blocks) > 1:
        job.keep()
    outcome, one_set = Outcome(), question.reading.one_set
    sizes = np.array([block.pairs(one_set) + 1 for block in blocks], float)
    edges = np.append(0, sizes.cumsum()) / max(sizes.sum(), 1)
    for number, block in enumerate(blocks):
        # The largest block tells the most about the whole.
        scale = whole * sizes.sum() / sizes[number] if number == sizes.argmax() else 0
        with share_of(*edges[number : number + 2]):
            request = loaded or request_for(job, question, block)
            _search_block(request, question, block, selection, outcome, scale)
    return outcome


def request_for(job: Job, question: Question, block: Block) -> Request:
    def read() -> Comparison:
        from cmm.measures.reading import read

        return read(job, question.reading, block)

    whole = block == Block.whole(job.shape) and question.only is None
    plain = whole and question.reading.measure.name == "dot" and not question.reading.one_set
    settings = question.which, question.miss, question.seed, job.runtime
    return Request(read, *settings, job if plain else None)


def _search_block(
    plain: Request,
    question: Question,
    block: Block,
    selection: Selection,
    outcome: Outcome,
    scale: float,
) -> None:
    def read() -> Comparison:
        comparison = plain.comparison
        _note_undefined(comparison, block, outcome)
        if question.moments and comparison.symmetric:
            left = comparison.left
            outcome.moments.append(Moments(left.ids, left.weights**2, left.means))
        if scale and question.sample_side:
            outcome.sample = comparison.sample(question.sample_side, question.seed)
        if scale and question.only is None:
            _announce_many(comparison, question, scale)
        return comparison

    def announce(name: str) -> None:
        if name not in outcome.engines:
            log.info("searching with the %s engine.", name)
            outcome.engines[name] = 0

    request = replace(plain, read=read)
    for part, start, stop in _parts(request, question, block):
        with share_of(start, stop):
            name, shortfall = engines.run(part, question.engine, selection, announce)
        outcome.engines[name] += round(block.pairs(question.reading.one_set) * (stop - start)) + 1
        outcome.fall_short(shortfall.resolution if shortfall else None)


def _parts(
    request: Request, question: Question, block: Block
) -> Iterator[tuple[Request, float, float]]:
    """The block, cut down to the chosen variables and to rows whose lists fit in memory.

    Each part comes with where it starts and ends as a share of the work.
    """
    per_row = question.which.per_row
    room = max(request.runtime.memory * SELECTION_SHARE / 2, _LEAST_HEAP_BYTES)
    # A row that keeps all its pairs needs no heap.
    heap = 8 * per_row if per_row and per_row <= len(block.cols) else 0
    height = max(int(room // heap), 1) if heap else len(block.rows)
    if question.only is None and len(block.rows) <= height:
        yield request, 0, 1
        return
    comparison = request.comparison
    count = len(comparison.left)
    chosen = np.arange(count)
    if question.only is not None:
        chosen = np.flatnonzero(np.isin(comparison.left.ids, question.only))
    parts = []
    for run in runs(len(chosen), height):
        band = run if question.only is None else chosen[run.start : run.stop]
        if not comparison.symmetric:
            parts.append(comparison.block(band, range(len(comparison.right))))
            continue
        others: list[range | np.ndarray] = [range(run.start), range(run.stop, count)]
        if question.only is not None:
            others = [np.setdiff1d(np.arange(count), band)]
        parts += [comparison.block(band, cols) for cols in (None, *others)]
    if comparison.one_set and not comparison.symmetric and not per_row:
        assert question.only is not None
        cols = np.flatnonzero(np.isin(comparison.right.ids, question.only))
        parts.append(comparison.block(np.setdiff1d(np.arange(count), chosen), cols))
    total, done = sum(part.count for part in parts), 0
    for part in (part for part in parts if part.count):
        each = replace(request, read=lambda part=part: part, product=None)  # type: ignore[misc]
        yield each, done / total, (done := done + part.count) / total


def _note_undefined(comparison: Comparison, block: Block, outcome: Outcome) -> None:
    """Each variable is counted in one block only."""
    if not comparison.measure.normalised:
        return
    if comparison.one_set:
        counted = [comparison.symmetric, False]
    else:
        counted = [not block.cols.start, not block.rows.start]
    for side, vectors in enumerate((comparison.left, comparison.right)):
        if counted[side]:
            found = Undefined.among(block[side], vectors.ids[vectors.weights > 0])
            outcome.undefined[side] = outcome.undefined[side].joined(found)


def _announce_many(comparison: Comparison, question: Question, scale: float) -> None:
    which = question.which
    pairs = comparison.count * scale * (2 if which.per_row and comparison.symmetric else 1)
    listed = which.per_row * len(comparison.left) if which.per_row else math.inf
    most = min(pairs, which.k or math.inf, listed)
    if most <= MANY:
        return
    side = int(np.clip(math.sqrt(_HITS * pairs / MANY), *_SAMPLE_SIDES))
    scores = which.score(comparison.sample(side, question.seed))
    if (estimate := min(most, pairs * np.mean(scores > which.delta))) > MANY:
        log.warning(
            "the answer will have about %s entries, by a sample. For fewer, raise --delta, or give "
            "a small -k or --per-row.",
            f"{float(f'{estimate:.2g}'):,.0f}",
        )
