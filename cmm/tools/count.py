"""The number of nonzeros of a product, from the empty cells of a randomly scaled sketch."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import NamedTuple, Unpack

import numpy as np

from cmm.base import rates
from cmm.base.errors import ResourceError, log
from cmm.base.hashing import Hashes, draw_polynomials
from cmm.base.limits import MAX_BUCKETS, format_size
from cmm.base.options import Matrix, Resources, check_names, magnitude
from cmm.engines.sketch.accumulate.table import TableAccumulator
from cmm.engines.sketch.workload import Workload
from cmm.passes.accumulator import Accumulator, Bundle
from cmm.passes.job import Job
from cmm.passes.scaled import STRETCH, Mapped, scale
from cmm.passes.survey import Totals, cell_rounding
from cmm.tools.arguments import CONFIDENCE, confidence_of, seed_of
from cmm.tools.census import census, is_sharp
from cmm.tools.plain import EXACT_INTEGERS, SMALL, PlainProduct, refuse_overflow

#: The first table counts a few million entries; the least is given however little the memory.
_FIRST_BUCKETS, _LEAST_BUCKETS = 2**20, 2**12
_GROWTH = 16
#: The bytes of memory for a cell, which a thread holds for two routes and in its scratch space.
_CELL = 32
#: The bound's allowance for rows or columns that share their hash, and so hide many entries.
_MARGIN = 1.25


@dataclass(frozen=True)
class NnzEstimate:
    """What `nnz_estimate` returns."""

    estimate: int
    #: The count is at most this, for at least the share ``confidence`` of all seeds.
    upper_bound: int
    confidence: float
    #: Entries of a smaller magnitude could not be told from zero, or were not asked for.
    zero_below: float


def nnz_estimate(
    a: Matrix,
    b: Matrix,
    *,
    zero_below: float | None = None,
    confidence: float | None = CONFIDENCE,
    transpose_a: bool = False,
    transpose_b: bool = False,
    seed: int | None = 0,
    **options: Unpack[Resources],
) -> NnzEstimate:
    """Estimate the nonzeros of ``a @ b``. Entries whose terms cancel are not counted.

    One pass counts up to a few million to within a few percent, with a bound about 1.3 times the
    estimate. More than that takes a larger table, and beyond what ``memory`` can count it raises
    `ResourceError`. A small product is counted exactly.

    ``zero_below`` leaves out smaller magnitudes; by default it is the rounding floor. If the table
    cannot tell entries above it from sums of smaller ones, the error names a magnitude that it can.
    """
    check_names(options, Resources)
    confidence, seed = confidence_of(confidence), seed_of(seed)
    asked = 0.0 if zero_below is None else magnitude("zero_below", zero_below, zero=True)
    with Job.product(a, b, None, transpose_a, transpose_b, options) as job:
        found = _count(job, Counter(job, seed, asked, confidence))
    if found.zero_below > asked and zero_below is not None:
        log.warning(
            "rounding hides magnitudes under %.3g, so entries between %.3g and that may not have "
            "been counted.",
            found.zero_below,
            asked,
        )
    return found


class Reading(NamedTuple):
    """What one table says. Unless it is ``sound``, its count must not be given."""

    found: NnzEstimate
    sound: bool
    full: bool
    #: A threshold at which it would have been sound.
    separable: float
    totals: Totals


class Counter:
    """Makes and reads tables for the entries of magnitude ``asked`` or more."""

    def __init__(self, job: Job, seed: int, asked: float, confidence: float) -> None:
        self.job, self.seed, self.asked, self.confidence = job, seed, asked, confidence

    def hashes(self, buckets: int) -> Hashes:
        """Tiles save time, as long as one full row or column has room in its band of them."""
        tiles = 1
        while tiles < 32 and buckets // (2 * tiles) >= max(2 * max(self.job.shape), 2048 * tiles):
            tiles *= 2
        # Two of four rows or columns that share a hash could hide more than the margin allows for.
        depth = math.ceil(math.log1p(-self.confidence) / math.log(16 * tiles / buckets))
        return Hashes.draw(buckets, max(depth, 1), tiles, "wht", self.seed, "count")

    def nbytes(self, buckets: int) -> int:
        return _CELL * buckets * self.hashes(buckets).depth * (2 if self.asked else 1)

    def most_buckets(self, cells: float) -> int:
        """As many as fit, but no more than is of use for so many entries."""
        buckets, memory = _LEAST_BUCKETS, self.job.runtime.memory
        useful = min(MAX_BUCKETS, max(cells * (32 if self.asked else 1), _FIRST_BUCKETS))
        while 2 * buckets <= useful and self.nbytes(2 * buckets) <= memory:
            buckets *= 2
        return buckets

    def seconds(self, work: Workload, buckets: int) -> float:
        each = work.table_seconds(self.hashes(buckets), False) + rates.COUNT_CELL * buckets
        return work.reading + each * (2 if self.asked else 1)

    def first_buckets(self, work: Workload) -> int:
        """More than usual where the product could need them and they cost little."""
        most = self.most_buckets(min(work.terms, work.pairs))
        buckets = min(_FIRST_BUCKETS, most)
        allowed = 2 * self.seconds(work, buckets)
        while buckets < most and self.seconds(work, 2 * buckets) <= allowed:
            buckets *= 2
        return buckets

    def read(self, buckets: int) -> Reading:
        """One pass."""
        job, hashes = self.job, self.hashes(buckets)
        make = partial(_tables, hashes, job.shape, job.runtime.scratch, self.seed, bool(self.asked))
        bundle, each = job.run(make, "counting")
        tables, totals = bundle.finish(), sum(each[1:], each[0])
        rounding = STRETCH * cell_rounding(totals, hashes) + totals.longest * math.ulp(0)
        refuse_overflow(rounding)
        # A lone entry of the magnitude asked for is counted, however it was rounded.
        threshold, floor = max(self.asked - rounding, rounding), max(self.asked, 2 * rounding)
        for name, table in tables.items():
            stretch = STRETCH if name == "scaled" and threshold > rounding else 1.0
            counts = [census(cells, hashes, threshold) for cells in table]
            full = any(count.full for count in counts)
            sound = not full and all(is_sharp(x, hashes, threshold, stretch) for x in table)
            if sound:
                break
        deviations = max(NormalDist().inv_cdf(self.confidence), 0)
        bound = _MARGIN * max(count.total + deviations * count.deviation for count in counts)
        live = (n if x is None else len(x) for n, x in zip(job.shape, totals.live, strict=True))
        possible = min(totals.terms, math.prod(live))
        estimate = round(np.median([count.total for count in counts]))
        found = NnzEstimate(
            min(estimate, possible), min(math.ceil(bound), possible), self.confidence, floor
        )
        return Reading(found, sound, full, floor if sound else _separable(table[0], hashes), totals)


def _tables(hashes: Hashes, shape: tuple[int, int], memory: int, seed: int, plain: bool) -> Bundle:
    """Scalings blur a threshold, so a ``plain`` table stands by for entries near it."""
    memory //= 1 + plain
    change = partial(scale, draw_polynomials(seed, "scale", 2))
    parts: dict[str, Accumulator] = {}
    parts["scaled"] = Mapped(change, TableAccumulator(hashes, shape, memory))
    if plain:
        parts["plain"] = TableAccumulator(hashes, shape, memory)
    return Bundle(**parts)


def _separable(cells: np.ndarray, hashes: Hashes) -> float:
    """A magnitude well above the sums of small entries, and clear of most large ones."""
    level = 12 * float(np.median(np.abs(cells[:: max(len(cells) >> 16, 1) + 1])))
    while level:
        level = float(f"{level:.2g}")  # as it will be printed
        if is_sharp(cells, hashes, level, 1.0):
            break
        level *= 1.5
    return level


def _count(job: Job, counter: Counter) -> NnzEstimate:
    work = Workload.declared(job)
    buckets, totals, again = counter.first_buckets(work), None, job.rereadable
    if PlainProduct(job, work).seconds <= SMALL:
        job.keep()  # the inputs are small, and are parsed once
        totals, again = job.run(Bundle, "")[1][0], True
    elif not again:
        buckets = counter.most_buckets(work.pairs)
    while True:
        if totals:
            work = work.counted(totals)
            plain = PlainProduct(job, work, totals)
            if plain.seconds <= max(SMALL, 2 * counter.seconds(work, buckets)):
                return _exactly(plain, counter)
        reading = counter.read(buckets)
        if reading.sound:
            return reading.found
        totals = reading.totals
        work = work.counted(totals)
        most = counter.most_buckets(min(work.terms, work.pairs))
        if again and buckets < most:
            log.info("%d cells cannot count this product, so it is read again.", buckets)
            buckets = min(_GROWTH * buckets, most)
        elif again and (plain := PlainProduct(job, work, totals)).seconds <= 4 * SMALL:
            return _exactly(plain, counter)
        else:
            raise ResourceError(_beyond(reading, counter, buckets))


def _exactly(plain: PlainProduct, counter: Counter) -> NnzEstimate:
    totals, asked = plain.totals, counter.asked
    integer = all(source.integer for source in plain.job.sources)
    integer &= max(totals.peak, totals.norms[2]) < EXACT_INTEGERS
    # An entry of the magnitude asked for is counted, even if its last bits were rounded down.
    count, floor, least = 0, asked, asked * (1 - 2.0**-46)
    for piece in plain.pieces(integer, careful=asked < plain.floor):
        count += int(np.count_nonzero(np.abs(piece.values) >= least))
        floor = max(floor, piece.floor)
    return NnzEstimate(count, count, counter.confidence, floor)


def _beyond(reading: Reading, counter: Counter, buckets: int) -> str:
    found, memory = reading.found, format_size(counter.job.runtime.memory)
    remedies = ["Raise --memory"]
    if reading.separable > found.zero_below:
        remedies.append(f"count only what stands out with --zero-below {reading.separable:.2g}")
    if reading.full:
        cause = (
            f"the product has too many nonzeros to count in {memory} of memory: they fill a table "
            f"of {buckets} cells, which takes about {found.estimate} or more."
        )
    else:
        cause = (
            f"in {memory} of memory, entries above {found.zero_below:.3g} cannot be told from "
            f"sums of other entries that share one of the {buckets} cells."
        )
    return f"{cause} {', or '.join(remedies)}."
