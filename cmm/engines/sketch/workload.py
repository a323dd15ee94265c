"""The size of a job, and the time and memory that each way of doing it would take.

Times are in seconds of one core, from `cmm.base.rates`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from cmm.base import rates
from cmm.base.hashing import Hashes
from cmm.engines.sketch.accumulate import cost
from cmm.engines.sketch.recover import budget
from cmm.passes.job import Job
from cmm.passes.survey import Totals
from cmm.store.contents import Design

#: The cells of the pilot.
_PILOT_CELLS = 2**20
#: The products of the width of the test matrices that the low-rank part takes.
_FACTORING_PRODUCTS = 3
#: The bytes of a sparse product's entry.
_ENTRY_BYTES = 12


@dataclass(frozen=True)
class Workload:
    shape: tuple[int, int]
    #: The rows and columns that can hold an entry.
    live: tuple[int, int]
    inner: int
    entries: tuple[float, float]
    terms: float
    symmetric: bool
    #: Every input is sparse; every input is float32.
    sparse: bool
    float32: bool
    #: One pass that does nothing.
    reading: float
    #: The working memory of each thread.
    scratch: int
    #: Both factors are dense.
    dense: bool

    @classmethod
    def declared(cls, job: Job) -> Workload:
        """From what the inputs say of themselves, with their entries spread evenly."""
        a, b = (factor.source.entries for factor in job.pair.factors)
        distinct = {id(source): source for source in job.sources}.values()
        return cls(
            job.shape,
            job.shape,
            job.inner,
            (a, b),
            a * b / max(job.inner, 1),
            job.symmetric,
            not any(source.dense for source in distinct),
            all(source.dtype.itemsize == 4 for source in distinct),
            sum(source.reading_seconds for source in distinct),
            job.runtime.scratch,
            all(factor.source.dense for factor in job.pair.factors),
        )

    def counted(self, totals: Totals) -> Workload:
        """The same, with what a pass has counted."""
        rows, cols = (
            min(count, entries if live is None else len(live))
            for count, entries, live in zip(self.shape, totals.entries, totals.live, strict=True)
        )
        if not self.sparse:  # a dense block costs the same whatever it holds
            return replace(self, live=(rows, cols))
        return replace(self, live=(rows, cols), entries=totals.entries, terms=totals.terms)

    @property
    def copies(self) -> int:
        """How often an entry occurs. A symmetric matrix has it in both triangles."""
        return 2 if self.symmetric else 1

    @property
    def pairs(self) -> float:
        """The entries that a search tries."""
        return max(self.live[0] * self.live[1] / self.copies, 1)

    def readings(self, depth: int) -> int:
        """The cells that hold an entry."""
        return depth * self.copies

    def table_seconds(self, hashes: Hashes, float32: bool, locator: bool = False) -> float:
        return cost.predict_seconds(
            hashes,
            self.shape,
            self.inner,
            *self.entries,
            self.terms,
            float32,
            locator=locator,
            symmetric=self.symmetric,
            memory=self.scratch,
        )

    @property
    def pilot_seconds(self) -> float:
        """The pass that makes the pilot, and its analysis."""
        adding = min(
            rates.PILOT_TERM * self.terms, _PILOT_CELLS * self.inner * rates.BATCH_MULTIPLY
        )
        return 2 * self.reading + adding + rates.PILOT_ANALYSIS

    def sketch_seconds(self, design: Design) -> float:
        """The pass, the low-rank part and the file."""
        hashes, float32 = design.hashes, design.float32
        seconds = self.reading + self.table_seconds(hashes, float32)
        seconds += rates.STORE_BYTE * design.nbytes
        if design.locator_depth:
            seconds += self.table_seconds(hashes.first(design.locator_depth), float32, True)
        if design.rank:
            columns = sum(probe.width for probe in design.probes.values())
            each = rates.PROBE_SPARSE if self.sparse else _multiply_seconds(float32)
            seconds += columns * max(self.entries) * each + rates.PROBE_ENTRY * sum(self.entries)
            seconds += rates.BATCH_MULTIPLY * _FACTORING_PRODUCTS * columns**2 * max(self.shape)
            a, b = (count * design.rank for count in self.shape)
            factors = replace(self, inner=design.rank, entries=(a, b), terms=a * self.shape[1])
            seconds += factors.table_seconds(hashes, float32)
        return seconds

    def search_seconds(self, design: Design, heavy: float, noisy: bool) -> float:
        buckets, depth = design.hashes.buckets, design.hashes.depth
        if design.hashes.is_one_to_one(self.shape):
            return rates.WHOLE_ENTRY * buckets
        if design.locator_depth and not design.rank:
            return budget.locator_seconds(self.shape, buckets, depth, design.locator_depth)
        if design.rank or noisy:
            band, readings = buckets // design.hashes.tiles, self.readings(depth)
            return rates.JUDGE_CELL * buckets * depth + budget.sweep_work(
                self.live, band, readings, design.rank, design.float32, self.symmetric
            )
        return budget.scan_seconds(self.live, buckets, depth, heavy)

    @property
    def verify_seconds(self) -> float:
        per_row = sum(n / max(m, 1) for n, m in zip(self.entries, self.live, strict=True))
        return self.reading + rates.RECHECK_TERM * min(budget.FEW_CANDIDATES, self.pairs) * per_row

    def sketch_bytes(self, design: Design, threads: int, memory: int) -> int:
        """The peak while sketching, beside the inputs."""
        lane = cost.predict_bytes(design.hashes, self.shape, self.scratch, design.float32)
        lane += design.nbytes - 8 * design.hashes.depth * design.hashes.buckets
        if design.locator_depth:  # it has scratch space of its own
            first = design.hashes.first(design.locator_depth)
            lane += cost.predict_bytes(
                first, self.shape, self.scratch, design.float32, locator=True
            )
            lane -= 8 * math.prod(design.sum_shapes["locator"])
        return lane * max(1, min(threads, memory // max(lane, 1)))

    @property
    def _dense_seconds(self) -> float:
        cells = self.shape[0] * self.shape[1] / self.copies
        multiply = cells * self.inner * _multiply_seconds(self.float32)
        if self.sparse:
            multiply = min(multiply, rates.PILOT_TERM * self.terms)
        return multiply + rates.WHOLE_ENTRY * cells

    @property
    def by_terms(self) -> bool:
        """Whether the exact product is best kept sparse. Centring makes a covariance dense."""
        cheaper = rates.WHOLE_TERM * self.terms < self._dense_seconds
        return self.sparse and not self.symmetric and cheaper

    @property
    def exact_seconds(self) -> float:
        """The exact product by BLAS or by a sparse method, in memory, with a threshold."""
        if self.by_terms:
            return self.reading + rates.WHOLE_TERM * self.terms
        return self.reading + self._dense_seconds

    @property
    def exact_bytes(self) -> int:
        """The exact product, held whole."""
        cells = self.shape[0] * self.shape[1]
        if self.by_terms:
            return int(_ENTRY_BYTES * min(self.terms, cells))
        return cells * (4 if self.float32 else 8)


def _multiply_seconds(float32: bool) -> float:
    return rates.BATCH_MULTIPLY / 2 if float32 else rates.BATCH_MULTIPLY
