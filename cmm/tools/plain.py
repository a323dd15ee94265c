"""The whole product by plain multiplication, in pieces: by the exact engine's sparse product, or in
tiles by BLAS. The values are the inputs' own, never scaled, so that integers stay exact.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cmm.base import rates
from cmm.base.errors import InputError
from cmm.base.progress import report
from cmm.engines.sketch.workload import Workload
from cmm.passes.job import Job
from cmm.passes.loading import Loading, aligned, load_all
from cmm.passes.rows import Csr, DenseRows, Rows, as_dense, as_sparse, narrowed
from cmm.passes.survey import Totals
from cmm.passes.threads import even_runs, in_order, runs
from cmm.sources.pairing import Factor
from cmm.tools.norm import norm

#: Float64 holds every integer under this.
EXACT_INTEGERS = 2**53
#: A product that takes under so many seconds is not worth loading the kernels of a sketch for.
SMALL = 0.3
#: The terms, or the entries of a tile, that are handled at a time; and the bytes for each.
_PIECE, _PIECE_BYTES = 2**20, 48
#: The most that an entry of B takes while it is held, with its magnitude.
_HELD_BYTES = 64


class Nonzeros(NamedTuple):
    """Some entries, in order of row and then column."""

    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray
    #: The norm of the values that were taken for zero, and what each of them is surely under.
    left_out: float
    floor: float


class _Factors(NamedTuple):
    """The rows of A, the columns of B and the rows of C, and which the first two are."""

    a: Rows
    b: Rows
    minus: Rows | None
    rows: np.ndarray
    cols: np.ndarray


def refuse_overflow(*numbers: float) -> None:
    if not all(map(math.isfinite, numbers)):
        raise InputError("the product overflows float64, or nearly. Scale the inputs down.")


class PlainProduct:
    """An entry is dropped if rounding its own terms could have made it.

    Finding the size of those terms takes a second product, so it is done only for the pieces that
    have an entry under ``floor``, and for large dense ones all such entries are dropped instead.
    """

    def __init__(self, job: Job, work: Workload, totals: Totals | None = None) -> None:
        """Without ``totals`` it can only tell its cost, as the inputs declare it."""
        self.job, self.totals = job, totals or Totals()
        entries = totals.entries if totals else work.entries
        terms, cells = totals.terms if totals else work.terms, math.prod(work.live)
        #: The memory beside the factors as they are loaded, which take up to half.
        self._memory = max(job.runtime.memory // 2, 2**22)
        parts = math.ceil(entries[1] * _HELD_BYTES / self._memory) or 1
        by_terms = work.reading + terms * rates.SPARSE_TERM + min(terms, cells) * rates.PLAIN_ENTRY
        by_terms += entries[1] * rates.SPARSE_HOLD + entries[0] * parts * rates.SPARSE_LIST
        by_tiles = work.reading + cells * (work.inner * rates.MULTIPLY_FLOAT64 + rates.PLAIN_CELL)
        by_tiles += sum(work.live) * work.inner * rates.UNIT
        self.by_terms = by_terms <= by_tiles
        self._second_look = work.sparse or by_tiles <= SMALL
        #: Of one core.
        self.seconds = min(by_terms, by_tiles)
        self.method = "term by term" if self.by_terms else "by dense multiplication"
        self._unit = 2.0**-53 * (32 + self.totals.longest)

    @property
    def floor(self) -> float:
        """No entry has a larger rounding error."""
        return self._unit * self.totals.norms[2] + self.totals.longest * math.ulp(0)

    def pieces(self, integer: bool, careful: bool = False) -> Iterator[Nonzeros]:
        """With ``integer`` only zeros are dropped. ``careful`` keeps each piece's floor low.

        Pieces that share rows come from left to right.
        """
        refuse_overflow(self.floor)
        if self.totals.terms:
            yield from (self._by_terms if self.by_terms else self._by_tiles)(integer, careful)
        report("multiplying", 1)

    def _load(self, by_k: bool = False) -> _Factors:
        """With ``by_k``, B comes as its rows, empty ones included."""
        job = self.job
        factors = [*job.pair.factors, *(Factor(source, 1) for source in job.sources[2:])]
        if by_k:
            factors[1] = Factor(factors[1].source, 1 - factors[1].axis)
        runtime = replace(job.runtime, memory=job.runtime.memory // len(factors))
        loadings = [Loading(factor, range(factor.outer), runtime) for factor in factors]
        sparse = [self.by_terms or not factor.source.dense for factor in factors]
        loaded = load_all(loadings, sparse)
        if len(loaded) == 3:
            loaded = aligned(loaded[0], loaded[1], loaded[2], range(job.shape[1]))
        a, b, *minus = loaded
        b = b.spread(np.arange(job.inner)) if by_k else b
        names = (side.numbers.astype(np.int32) for side in (a, b))
        return _Factors(a.rows, b.rows, minus[0].rows if minus else None, *names)

    def _sifted(self, rows: Any, cols: Any, values: np.ndarray, sizes: np.ndarray) -> Nonzeros:
        """``sizes`` are the sums of the magnitudes of each value's terms."""
        errors = self._unit * sizes
        kept = np.abs(values) > errors
        floor = 2 * float(errors[~kept].max(initial=0))
        return Nonzeros(rows[kept], cols[kept], values[kept], norm(values[~kept]), floor)

    def _by_tiles(self, integer: bool, careful: bool) -> Iterator[Nonzeros]:
        factors = self._load()
        threads, (height, inner), width = (
            self.job.runtime.threads,
            factors.a.shape,
            len(factors.cols),
        )
        share = self._memory / threads
        line = 32 * inner
        if isinstance(factors.minus, DenseRows) and factors.minus.held is None:
            line += 8 * width  # its rows are read whole for each tile
        cells = min(_PIECE, share / 2 / _PIECE_BYTES, max(height * width / (4 * threads), 2**14))
        most = max(int(share / 2 / line), 1)
        down = min(max(math.isqrt(int(cells)), int(cells) // width), most)
        across = min(max(int(cells) // min(down, height), 1), most)
        tiles = [(rows, cols) for rows in runs(height, down) for cols in runs(width, across)]
        multiply = partial(self._tile, factors, integer, careful)
        for number, piece in enumerate(in_order(multiply, tiles, threads)):
            report("multiplying", number / len(tiles))
            yield piece

    def _tile(
        self, factors: _Factors, integer: bool, careful: bool, tile: tuple[range, range]
    ) -> Nonzeros:
        (rows, cols), inner = tile, factors.a.shape[1]
        i, j = factors.rows[rows.start : rows.stop], factors.cols[cols.start : cols.stop]
        a, b = as_dense(factors.a.take(rows), inner), as_dense(factors.b.take(cols), inner)
        product, floor = a @ b.T, 0.0 if integer else self.floor
        minus = as_dense(narrowed(factors.minus.take(rows), j), len(j)) if factors.minus else None
        values = (product if minus is None else product - minus).reshape(-1)
        large = np.abs(values) > floor
        if (
            not integer
            and self._second_look
            and (not large.all() if careful else values[~large].any())
        ):
            sizes = np.abs(a) @ np.abs(b).T + (0 if minus is None else np.abs(minus))
            return self._sifted(i.repeat(len(j)), np.tile(j, len(i)), values, sizes.reshape(-1))
        at = np.flatnonzero(large)
        kept, values[at] = values[at], 0
        row, col = np.divmod(at, len(j))
        return Nonzeros(i[row], j[col], kept, norm(values), 2 * floor * (len(at) < len(values)))

    def _by_terms(self, integer: bool, careful: bool) -> Iterator[Nonzeros]:
        from cmm.engines.exact.product import Features, SparseProduct, is_narrow, tasks

        job, entries, threads = self.job, self.totals.entries[1], self.job.runtime.threads
        # B's rows are the lists that the product needs, if they can be held as they are.
        whole = len(job.sources) == 2 and entries * _HELD_BYTES <= self._memory
        whole &= is_narrow(max(job.inner, job.shape[1]), entries)
        a, b, minus, *_ = factors = self._load(by_k=whole)
        stored, extra = (
            a.lengths(range(a.shape[0])),
            minus.lengths(range(a.shape[0])) if minus else 0,
        )
        parts = [range(job.inner)]
        if not whole:
            parts = even_runs((b.lengths(range(b.shape[0])) + 1) * _HELD_BYTES, self._memory)
        most = min(self._memory / threads / 3 / _PIECE_BYTES, _PIECE)
        for number, part in enumerate(parts):
            held = as_sparse(b.take(part))
            names = None if whole else factors.cols[part.start : part.stop]
            if whole:
                product = SparseProduct(held, job.shape[1], Features(job.inner))
            else:
                product = SparseProduct.of(held, job.inner, threads)
            multiply = partial(self._band, factors, product, names, integer, careful)
            lists = product.features, product.lengths
            bands, _ = tasks(a.take, stored, extra, *lists, (most, most), threads)
            for done, piece in enumerate(in_order(multiply, bands, threads)):
                report("multiplying", (number + done / len(bands)) / len(parts))
                yield piece

    def _band(
        self,
        factors: _Factors,
        product: Any,
        names: Any,
        integer: bool,
        careful: bool,
        band: range,
    ) -> Nonzeros:
        """``names`` are the product's columns, or None if it has them all."""
        rows, owners = as_sparse(factors.a.take(band)), factors.rows[band.start : band.stop]
        minus = as_sparse(narrowed(factors.minus.take(band), names)) if factors.minus else None
        i, j, values = product.nonzeros(rows, minus)
        sizes = np.abs(values)
        refuse_overflow(sizes.max(initial=0))
        if integer or not (careful or sizes.min(initial=math.inf) <= self.floor):
            cols, floor = j if names is None else names.take(j), 0.0 if integer else self.floor
            return Nonzeros(owners.take(i), cols, values, 0.0, floor)
        # This has the entries that cancelled to nothing as well.
        all_i, all_j, sizes = product.magnitudes.nonzeros(
            _changed(rows, np.abs), minus and _changed(minus, lambda x: -np.abs(x))
        )
        found, spread = i.astype(np.int64) << 32 | j, np.zeros(len(sizes))
        spread[np.searchsorted(all_i.astype(np.int64) << 32 | all_j, found)] = values
        cols = all_j if names is None else names.take(all_j)
        return self._sifted(owners.take(all_i), cols, spread, sizes)


def _changed(rows: Csr, change: Any) -> Csr:
    return rows._replace(values=change(rows.values))
