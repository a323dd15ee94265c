"""The product by plain multiplication, in pieces that fit the memory: by BLAS, or term by term."""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cmm.base.errors import InputError
from cmm.base.hashing import Hashes
from cmm.base.limits import MAX_BUCKETS
from cmm.base.progress import report
from cmm.engines.sketch.accumulate.cost import predict_seconds
from cmm.engines.sketch.accumulate.exact import TooManyEntries, covering, dense_block
from cmm.engines.sketch.workload import Workload
from cmm.passes.job import Job
from cmm.passes.scaled import Mapped, magnitudes
from cmm.passes.submatrix import Selected
from cmm.passes.survey import Totals
from cmm.tools.gather import Gather
from cmm.tools.norm import norm

#: Float64 holds every integer under this.
EXACT_INTEGERS = 2**53
#: A product that takes under so many seconds is not worth loading the kernels of a sketch for.
SMALL = 0.3
#: Seconds of one core: for a term and an entry of sparse factors, and to sift an entry of a block.
_TERM, _ENTRY, _SIFT = 25e-9, 30e-9, 4e-9
#: The terms, or the entries of a block, that are handled at a time.
_PIECE = 2**20


class Piece(NamedTuple):
    """Some entries, in order of row and then column."""

    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray
    #: The norm of the values that were taken for zero, and what each of them is surely under.
    left_out: float
    floor: float


def refuse_overflow(*numbers: float) -> None:
    if not all(map(math.isfinite, numbers)):
        raise InputError("the product overflows float64, or nearly. Scale the inputs down.")


class Exact:
    """An entry is dropped if rounding its own terms could have made it.

    Finding the size of those terms takes a second product, so it is done only for the pieces that
    have an entry under ``floor``, and for large dense ones all such entries are dropped instead.
    """

    def __init__(self, job: Job, work: Workload, totals: Totals | None = None) -> None:
        """Without ``totals`` it can only tell its cost, as the inputs declare it."""
        self.job, self.work, self.totals = job, work, totals or Totals()
        self.entries = totals.entries if totals else work.entries
        terms = totals.terms if totals else work.terms
        memory = job.runtime.memory
        self.most_held = min(max(memory // 48, 2**18), 2**30)
        self.most_cells = min(max(memory // 32, 2**16), MAX_BUCKETS)
        self.splits = [max(math.ceil(2 * count / self.most_held), 1) for count in self.entries]
        cells = work.live[0] * work.live[1]
        passes = math.ceil(cells / self.most_cells)
        block = (1, 1) if not cells else _fitted(work.live, self.most_cells)
        a, b = (work.entries[side] * block[side] / max(work.live[side], 1) for side in (0, 1))
        hashes = Hashes.one_to_one(block)
        each = predict_seconds(hashes, block, work.inner, a, b, work.terms / max(passes, 1))
        by_blocks = passes * (work.reading + each) + _SIFT * cells
        by_terms = _TERM * terms + math.prod(self.splits) * work.reading
        by_terms += _ENTRY * np.dot(self.entries, self.splits[::-1])
        self.by_terms = by_terms <= max(by_blocks, SMALL * work.sparse)
        self._second_look = work.sparse or by_blocks <= SMALL
        #: Of one core.
        self.seconds = min(by_terms, by_blocks)
        self.method = "term by term" if self.by_terms else "by dense multiplication"
        self._unit = 2.0**-53 * (32 + self.totals.longest)

    @property
    def floor(self) -> float:
        """No entry has a larger rounding error."""
        return self._unit * self.totals.norms[2] + self.totals.longest * math.ulp(0)

    def pieces(self, integer: bool, careful: bool = False) -> Iterator[Piece]:
        """With ``integer`` only zeros are dropped. ``careful`` keeps each piece's floor low."""
        refuse_overflow(self.floor)
        if self.totals.terms:
            yield from (self._by_terms if self.by_terms else self._by_blocks)(integer, careful)
        report("multiplying", 1)

    def _sifted(self, rows: Any, cols: Any, values: np.ndarray, sizes: Any) -> Piece:
        """``sizes`` are the sums of the magnitudes of each value's terms."""
        errors = self._unit * sizes
        kept = np.abs(values) > errors
        floor = 2 * float(errors[~kept].max(initial=0))
        return Piece(rows[kept], cols[kept], values[kept], norm(values[~kept]), floor)

    def _by_blocks(self, integer: bool, careful: bool) -> Iterator[Piece]:
        job, scratch = self.job, self.job.runtime.scratch
        live = [
            range(count) if index is None else index
            for count, index in zip(job.shape, self.totals.live, strict=True)
        ]
        blocks = list(covering((len(live[0]), len(live[1])), False, self.most_cells))
        floor = 0.0 if integer else self.floor
        for number, spans in enumerate(blocks):
            report("multiplying", number / len(blocks))
            stage = "multiplying" * (len(blocks) == 1)
            rows, cols = (index[at.start : at.stop] for index, at in zip(live, spans, strict=True))
            make = partial(dense_block, rows, cols, scratch, False)
            block, sizes = job.run(make, stage)[0].finish().reshape(-1), None
            if not integer and self._second_look:
                faint = block[np.abs(block) <= floor]
                if len(faint) if careful else faint.any():
                    sizes = job.run(partial(_of_magnitudes, make), "")[0].finish().reshape(-1)
            i, j = (np.asarray(index, np.int32) for index in (rows, cols))
            for start in range(0, len(block), _PIECE):
                values = block[start : start + _PIECE]
                if sizes is not None:
                    at = np.arange(start, start + len(values))
                    yield self._sifted(i[at // len(j)], j[at % len(j)], values, sizes[at])
                    continue
                at = np.flatnonzero(np.abs(values) > floor)
                kept, values[at] = values[at], 0
                hidden = 2 * floor * (len(at) < len(values))
                row, col = np.divmod(at + start, len(j))
                yield Piece(i[row], j[col], kept, norm(values), hidden)

    def _by_terms(self, integer: bool, careful: bool) -> Iterator[Piece]:
        """Hold a block's factors whole. One that proves too full is halved."""
        job = self.job
        row_spans, col_spans = map(_cut, map(range, job.shape), self.splits)
        todo = [(rows, cols) for rows in row_spans for cols in col_spans][::-1]
        done = 0
        while todo:
            spans = rows, cols = todo.pop()
            most = self.most_held if len(rows) * len(cols) > 1 else math.inf
            try:
                a, b = job.run(partial(_gather, rows, cols, most), "")[0].finish()
            except TooManyEntries as full:
                side = full.args[0] if len(spans[full.args[0]]) > 1 else 1 - full.args[0]
                halves = _cut(spans[side], 2)[::-1]
                todo += [(rows, half) if side else (half, cols) for half in halves]
                continue
            left, right = a.matrix.T.tocsr(), b.matrix
            names = a.names + np.int32(rows.start), b.names + np.int32(cols.start)
            del a, b
            bands = _bands(left, right)
            multiply = partial(self._band, left, right, names, integer, careful)
            threads = job.runtime.threads
            with ThreadPoolExecutor(threads, "cmm") as pool:
                for start in range(0, len(bands), 2 * threads):
                    report("multiplying", (done + start / len(bands)) / (done + 1 + len(todo)))
                    yield from pool.map(multiply, bands[start : start + 2 * threads])
            done += 1

    @np.errstate(all="ignore")
    def _band(
        self, a: Any, b: Any, names: Any, integer: bool, careful: bool, band: tuple[int, int]
    ) -> Piece:
        a = a[band[0] : band[1]]
        product = a @ b
        product.sort_indices()
        refuse_overflow(product.data.min(initial=0), product.data.max(initial=0))
        doubtful = not integer and (careful or (np.abs(product.data) <= self.floor).any())
        if doubtful:
            ks, a.indices = np.unique(a.indices, return_inverse=True)
            sizes = type(a)((np.abs(a.data), a.indices, a.indptr), (a.shape[0], len(ks)))
            sizes = sizes @ abs(b[ks])
            sizes.sort_indices()
            product = product + 1j * sizes  # one structure, which has the exact zeros too
        rows = np.repeat(names[0][band[0] : band[1]], np.diff(product.indptr))
        cols, values = names[1][product.indices], product.data
        if doubtful:
            return self._sifted(rows, cols, values.real, values.imag)
        return Piece(rows, cols, values.copy(), 0.0, 0.0 if integer else self.floor)


def _fitted(shape: tuple[int, int], cells: int) -> tuple[int, int]:
    rows, cols = next(covering(shape, False, cells))
    return len(rows), len(cols)


def _cut(span: range, count: int) -> list[range]:
    step = max(-(-len(span) // count), 1)
    return [span[start : start + step] for start in range(0, len(span), step)]


def _bands(a: Any, b: Any) -> list[tuple[int, int]]:
    """Runs of rows of about equal terms: at least b's width, which each product clears."""
    terms = np.append(0, np.cumsum(np.diff(b.indptr)[a.indices], dtype=np.int64))[a.indptr]
    cuts = np.flatnonzero(np.diff(terms[:-1] // max(_PIECE, b.shape[1]), prepend=-1))
    return list(pairwise([*cuts.tolist(), a.shape[0]]))


def _gather(rows: range, cols: range, most: float) -> Selected:
    return Selected(rows, cols, Gather((len(rows), len(cols)), most))


def _of_magnitudes(make: partial[Selected]) -> Mapped:
    return Mapped(magnitudes, make())
