"""The exact product, where it is sparse: by the cheapest way, and checked."""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np

from cmm.base.errors import CmmError, InputError, ResourceError, log
from cmm.base.hashing import Hashes
from cmm.base.limits import format_size
from cmm.base.options import Matrix, Resources, check_names
from cmm.engines.sketch.accumulate.table import TableAccumulator
from cmm.engines.sketch.workload import Workload
from cmm.passes.accumulator import Accumulator, Bundle
from cmm.passes.job import Job
from cmm.passes.submatrix import Selected
from cmm.passes.survey import Totals, keys
from cmm.passes.threads import in_order
from cmm.sources.opening import split_argument
from cmm.store.contents import Design
from cmm.tools import decode
from cmm.tools.arguments import seed_of
from cmm.tools.count import Counter
from cmm.tools.fingerprint import Fingerprint
from cmm.tools.plain import EXACT_INTEGERS, SMALL, Nonzeros, PlainProduct, refuse_overflow
from cmm.tools.product import Product

#: The bytes of memory for an entry of the result, while it is put together.
_ENTRY = 48
#: The rows and the columns in the sample, and how many of the fullest of each are left out.
_SAMPLE, _TRIMMED = 128, 8
#: Over so many seconds, multiplication is no way out for a product whose sketch does not fit.
_HOPELESS = 1800.0


def multiply(
    a: Matrix,
    b: Matrix,
    *,
    minus: Matrix | None = None,
    transpose_a: bool = False,
    transpose_b: bool = False,
    seed: int | None = 0,
    **options: Unpack[Resources],
) -> Product:
    """The exact ``a @ b``, or ``a @ b - minus``, where that is sparse. The factors may be dense.

    It sketches with room for a few entries and grows the sketch until they all come back, which
    for n × n factors and about n entries takes time near n² log n. Where plain multiplication is
    cheaper, it does that. Either way the result has passed Freivalds' test, with fresh randomness.

    Rounding is relative to the terms, not to their sum: entries under the result's ``floor`` may be
    missing. Integer inputs give exact integers, or `InputError` if float64 cannot hold them. A
    product with more entries than ``memory`` holds raises `ResourceError`.
    """
    check_names(options, Resources)
    seed = seed_of(seed)
    with Job.product(a, b, minus, transpose_a, transpose_b, options) as job:
        job.keep()
        return _Multiplication(job, seed).run()


class _Claim(NamedTuple):
    matrix: Any
    left_out: float
    floor: float
    method: str


class _Multiplication:
    def __init__(self, job: Job, seed: int) -> None:
        """Makes the first pass: for the check, and if a sketch may pay, for a first one."""
        self.job, self.seed = job, seed
        self.most = max(job.runtime.memory // _ENTRY, 2**16)
        work = Workload.declared(job)
        #: The entries that the next sketch has room for. The first costs about as much as reading.
        self.room = min(max(math.sqrt(work.pairs) / 4, 256), 4096)
        self.tiled = True
        makers: dict[str, Callable[[], Accumulator]] = {"check": self._checker(work)}
        design = None if work.sparse else self._design(work, PlainProduct(job, work))
        if design:
            rows, cols = (_sample(n, 2 * seed + side) for side, n in enumerate(job.shape))
            makers["sketch"] = partial(decode.accumulator, design, job.runtime.scratch)
            makers["sample"] = partial(_sampler, rows, cols, job.runtime.scratch)
        sums, self.totals = self._pass(
            partial(_bundle, makers), "sketching" if design else "reading"
        )
        self.check: Fingerprint = sums["check"]
        self.work = work.counted(self.totals)
        self.plain = PlainProduct(job, self.work, self.totals)
        # A file may turn out to hold fractions, whatever its header says.
        self.integer = all(source.integer for source in job.sources)
        if self.integer and self.totals.peak >= EXACT_INTEGERS:
            raise _inexact("an input has an integer of 2^53 or more")
        refuse_overflow(self.check.tolerance(self.totals, 0))
        self.first = design and self._sketched(design, sums["sketch"])
        #: There are surely about this many entries.
        self.least = 0.0
        if design:
            marks = np.abs(sums["sample"]) > (0.5 if self.integer else self.plain.floor)
            self.least = _least_share(marks.reshape(len(rows), -1)) * math.prod(job.shape)

    def run(self) -> Product:
        for claim in self._claims():
            tolerance = self.check.tolerance(self.totals, claim.left_out)
            if self._passes(claim, tolerance):
                return self._product(claim, tolerance)
        if self.integer and self.totals.norms[2] >= EXACT_INTEGERS:
            raise _inexact("the sums in the product reach 2^53")
        raise CmmError(
            "the product failed its check, so it is not given. An input may have changed while it "
            "was read. If none did, this is a fault of cmm or of this machine."
        )

    def _claims(self) -> Iterator[_Claim]:
        """Ever costlier attempts, the last by plain multiplication."""
        sketched, self.first, counted = self.first, None, False
        runtime = self.job.runtime
        while True:
            if sketched:
                if not sketched.crowded and (
                    piece := sketched.decode(runtime.threads, runtime.memory)
                ):
                    hashes = sketched.design.hashes
                    method = f"from a sketch of {hashes.depth} × {hashes.buckets} cells"
                    yield self._claim([piece], method, piece.floor)
                self.tiled &= not sketched.lopsided
                self.room = max(2 * self.room, 1.05 * sketched.entries, self.least)
                swamped = sketched.entries > sketched.design.hashes.buckets
                sketched = None
                self._refuse_dense(self.least)
                if swamped and not counted and self._design(self.work, self.plain):
                    self.room, counted = max(self.room, 1.05 * self._count()), True
            design = self._design(self.work, self.plain)
            if not design:
                break
            make = partial(decode.accumulator, design, runtime.scratch)
            sums, _ = self._pass(make, "sketching", self.totals)
            sketched = self._sketched(design, sums)
        if self.plain.seconds > _HOPELESS and not self.plain.by_terms and self.room < self.most:
            self._refuse_hopeless()
        pieces = self.plain.pieces(self.integer)
        yield self._claim(pieces, self.plain.method, 2 * self.plain.floor)

    def _design(self, work: Workload, plain: PlainProduct) -> Design | None:
        """The next sketch, if it fits and beats multiplication by enough to be worth the risk."""
        design = decode.design_for(work, self.room, self.tiled, self.seed)
        if not design or plain.seconds < max(SMALL, 1.5 * decode.seconds(work, design, self.room)):
            return None
        return design if decode.nbytes(design) <= max(self.job.runtime.memory, 2**24) else None

    def _sketched(self, design: Design, sums: Any) -> decode.Sketched:
        return decode.Sketched(design, sums, self.totals, self.integer)

    def _count(self) -> float:
        """About the entries, or at least so many, by tables far cheaper than those that decode."""
        counter = Counter(self.job, self.seed, 0.0, 0.5)
        most = counter.most_buckets(self.most)
        buckets = min(counter.first_buckets(self.work), most)
        while True:
            reading = counter.read(buckets)
            count = reading.found.estimate
            if reading.sound:
                self._refuse_dense(count / 1.1)
            if not reading.full or buckets >= most:
                return count
            self.room = max(self.room, count)
            if self.plain.seconds < 4 * counter.seconds(self.work, min(16 * buckets, most)):
                return count
            buckets = min(16 * buckets, most)

    def _checker(self, work: Workload) -> Callable[[], Fingerprint]:
        """More bands make the check finer, and cost nothing while each has a few entries a k."""
        bands = int(np.clip(min(work.entries) / max(work.inner, 1) / 8, 1, 32))
        salts = secrets.randbits(62), secrets.randbits(62)
        integer = all(source.integer for source in self.job.sources)
        return partial(Fingerprint, self.job.shape, bands, salts, integer)

    def _pass(self, make: Any, stage: str, earlier: Totals | None = None) -> tuple[Any, Totals]:
        accumulator, each = self.job.run(make, stage)
        totals = sum(each[1:], each[0])
        if earlier and earlier.checksums != totals.checksums:
            raise InputError(
                "an input changed while it was being read. Run again once it is whole."
            )
        return accumulator.finish(), totals

    def _claim(self, pieces: Iterable[Nonzeros], method: str, floor: float) -> _Claim:
        from scipy.sparse import coo_array

        arrays: list[Any] = [[np.empty(0, np.int32)], [np.empty(0, np.int32)], [np.empty(0)]]
        count, left_out = 0, 0.0
        for piece in pieces:
            count, left_out = count + len(piece.values), math.hypot(left_out, piece.left_out)
            self._refuse_dense(count)
            for held, array in zip(arrays, piece[:3], strict=True):
                held.append(array)
        # Each list goes once it is joined. The values take as long as the other two.
        lists = (arrays.pop() for _ in range(3))
        values, cols, rows = in_order(np.concatenate, lists, self.job.runtime.threads, 1)
        if (rows[1:] < rows[:-1]).any():  # blocks that stand side by side come from left to right
            order = np.argsort(rows, kind="stable")
            rows, cols, values = rows[order], cols[order], values[order]
        if self.integer:
            if max(values.max(initial=0), -values.min(initial=0)) >= EXACT_INTEGERS:
                raise _inexact("an entry of the product reaches 2^53")
            values, floor = values.astype(np.int64), 0.0
        matrix = coo_array((values, (rows, cols)), self.job.shape)
        matrix.has_canonical_format = True
        return _Claim(matrix, left_out, floor, method)

    def _passes(self, claim: _Claim, tolerance: float) -> bool:
        rest = self.check.less(claim.matrix, self.job.runtime.threads)
        return bool(np.abs(rest.sums).max() <= tolerance) and not (
            self.integer and rest.residues.any()
        )

    def _product(self, claim: _Claim, tolerance: float) -> Product:
        count = claim.matrix.nnz
        verdict = (
            "The integers are exact, by an independent test modulo three primes."
            if self.integer
            else f"The rounding floor is {claim.floor:.2g}: smaller entries may be missing. An "
            f"independent test found no error above {tolerance:.2g}."
        )
        noun = "entry" if count == 1 else "entries"
        log.info("the result has %d nonzero %s, found %s. %s", count, noun, claim.method, verdict)
        locations = (source.location for source in self.job.sources)
        inputs = tuple(split_argument(location)[0] for location in locations if location)
        return Product(claim.matrix, claim.floor, inputs)

    def _refuse_dense(self, count: float) -> None:
        if count > self.most:
            raise ResourceError(
                f"the result is too dense for multiply: it has {count:.3g} nonzeros or more, and "
                f"{format_size(self.job.runtime.memory)} of memory holds {self.most:.3g}. "
                f"{_REMEDY}"
            )

    def _refuse_hopeless(self) -> None:
        design = decode.design_for(self.work, self.room, self.tiled, self.seed)
        if design and decode.nbytes(design) > self.job.runtime.memory:
            raise ResourceError(
                f"the result is too dense for multiply: room for its {self.room:.3g} nonzeros or "
                f"more takes {format_size(decode.nbytes(design))} of memory, and plain "
                f"multiplication about {self.plain.seconds / 3600:.2g} hours of one core. {_REMEDY}"
            )


_REMEDY = (
    "Raise --memory, or find only its large entries, with `cmm topk --delta D` on the two factors "
    "or on a cmm sketch of their product."
)


def _inexact(cause: str) -> InputError:
    return InputError(
        f"cannot multiply these integers exactly: {cause}, where float64 starts to round them. "
        "For a rounded product, store an input as real numbers."
    )


def _bundle(makers: dict[str, Callable[[], Accumulator]]) -> Bundle:
    return Bundle(**{name: make() for name, make in makers.items()})


def _sample(count: int, seed: int) -> np.ndarray:
    draws = keys(np.arange(_SAMPLE) + _SAMPLE * (seed % 2**40)) >> np.uint64(1)
    return np.unique(draws % np.uint64(count)).astype(np.int64)


def _sampler(rows: np.ndarray, cols: np.ndarray, memory: int) -> Selected:
    """A table with a cell for each entry in those rows and columns, filled in the first pass."""
    shape = len(rows), len(cols)
    return Selected(rows, cols, TableAccumulator(Hashes.one_to_one(shape), shape, memory))


def _least_share(marks: np.ndarray) -> float:
    """A low estimate of the share of nonzeros, which a few full rows or columns cannot sway."""
    rest = marks[np.argsort(marks.sum(1))[:-_TRIMMED]]
    return float(np.sort(rest.sum(0))[:-_TRIMMED].sum()) / marks.size / 2
