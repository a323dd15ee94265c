"""One pass that turns a factor into `Rows`, with a row for each of its outer indices."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from cmm.base.panel import Restart, Sparse
from cmm.base.progress import report
from cmm.base.runtime import Runtime
from cmm.passes.rows import Csr, DenseRows, Rows, SparseRows, contiguous
from cmm.passes.threads import in_order, run_all, runs
from cmm.sources.pairing import Factor
from cmm.sources.regroup import sort
from cmm.sources.scratch import Scratch
from cmm.sources.source import Strip

#: Strips of this size stay in the last level of cache while they are worked on.
_STRIP_BYTES = 2**22
#: Rows that lie across their array are turned at least a cache line's worth at a time.
_TURNED_ROWS = 16
#: Changing a row, as by ranking it, takes about this many times its size.
_CHANGE_COPIES = 10
#: A file that can be read again at no cost is held only if it takes under this share of the room.
_SEEKABLE_SHARE = 0.5

#: Changes the values of some rows: an array into an array, or a `Csr` into a `Csr`.
Change = Callable[[Any, int], Any]


class Loaded(NamedTuple):
    rows: Rows
    #: The index of each row in the input, or None if none was left out.
    ids: np.ndarray | None

    @property
    def numbers(self) -> np.ndarray:
        """``ids``, always as an array."""
        return np.arange(self.rows.shape[0]) if self.ids is None else self.ids

    def spread(self, ids: np.ndarray) -> Loaded:
        """With empty rows put in, so that it has all of ``ids``. Dense rows have them already."""
        if isinstance(self.rows, SparseRows):
            present = np.zeros(len(ids) + 1, np.int64)
            whole = len(ids) and ids[-1] == len(ids) - 1
            present[1:][self.numbers if whole else np.searchsorted(ids, self.numbers)] = 1
            self.rows.spread(present.cumsum())
        return Loaded(self.rows, ids)


class Loading(NamedTuple):
    """What to load. ``runtime.memory`` is this input's share."""

    factor: Factor
    span: range
    runtime: Runtime
    #: Its second argument is the length of a row.
    change: Change | None = None
    #: Whether the rows must be a copy, even where the source could give them at any time.
    copied: bool = False

    @property
    def room(self) -> int:
        """The most that is held. The rest is for the source, and for the strips under way."""
        return self.runtime.memory // 2

    def strips(self) -> Iterator[Strip]:
        source, memory = self.factor.source, self.runtime.memory
        size = min(_STRIP_BYTES, memory // (16 * self.runtime.threads))
        for strip in source.strips(1 - self.factor.axis, self.span, memory // 2, max(size, 2**12)):
            if len(strip.ks):
                report("reading", min((strip.ks[-1] - self.span.start) / len(self.span), 0.999))
                yield strip
        report("reading", 1)


def load(loading: Loading, sparse: bool) -> Loaded:
    """Sparse rows that are empty are left out."""
    while True:
        try:
            return _sparse(loading) if sparse else _dense(loading)
        except Restart:
            continue


def load_all(loadings: Sequence[Loading], sparse: Sequence[bool]) -> list[Loaded]:
    """Sparse matrices in memory are loaded side by side, since each keeps only one thread busy."""
    sources = [loading.factor.source for loading in loadings]
    if len(set(map(id, sources))) < max(len(sources), 2) or any(
        source.dense or source.location for source in sources
    ):
        return list(map(load, loadings, sparse))
    jobs = zip(loadings, sparse, strict=True)
    return list(in_order(lambda job: load(*job), jobs, loadings[0].runtime.threads))


def aligned(left: Loaded, right: Loaded, minus: Loaded, span: range) -> list[Loaded]:
    """Two factors and a matrix to subtract, with empty rows put in so that their entries line up.

    The right factor's rows are that matrix's columns in ``span``.
    """
    rows, store = np.union1d(left.numbers, minus.numbers), minus.rows
    if isinstance(store, DenseRows):
        cols = np.arange(span.start, span.stop)
    else:
        pieces = runs(
            store.shape[0], max(store.shape[0] * _STRIP_BYTES // max(store.indptr[-1], 1), 1)
        )
        cols = np.concatenate([right.numbers, *(np.unique(store.take(x).indices) for x in pieces)])
        cols = np.unique(cols[(cols >= span.start) & (cols < span.stop)])
    return [left.spread(rows), right.spread(cols), minus.spread(rows)]


def _dense(loading: Loading) -> Loaded:
    factor, span, runtime, change, copied = loading
    source, shape = factor.source, (len(span), factor.inner)
    ids = np.arange(span.start, span.stop) if span.start else None
    # Ranks up to 2^23 are halves that float32 holds.
    dtype = source.dtype if not change else np.dtype("f4" if shape[1] < 2**23 else "f8")
    size = shape[0] * shape[1] * dtype.itemsize
    array = None if change or copied else source.array(1 - factor.axis)
    if array is not None and array.flags.c_contiguous:
        return Loaded(DenseRows.holding(array[span.start : span.stop], 0), ids)
    seek = source.seeker(1 - factor.axis)
    room = loading.room * (_SEEKABLE_SHARE if array is None else 1)
    if seek and not (change or copied) and size > room:
        rows = DenseRows(shape, dtype, lambda a, b: seek(a + span.start, b + span.start))
        return Loaded(rows, ids)
    held = np.zeros(shape, dtype) if size <= loading.room else None
    file = None if held is not None else Scratch(f"the rows of {source.name}")

    def put(first: int, block: np.ndarray) -> None:
        block = change(block, shape[1]).astype(dtype, copy=False) if change else block
        if held is not None:
            contiguous(block, held[first : first + len(block)])
        elif file:
            file.write(first * shape[1] * dtype.itemsize, contiguous(block))

    if seek:
        row = max(size // max(len(span), 1), 1) * (_CHANGE_COPIES if change else 1)
        fitting = loading.room // (2 * runtime.threads * row)
        step = max(min(max(_STRIP_BYTES // row, _TURNED_ROWS), fitting), 1)

        def copy(run: range) -> None:
            put(run.start - span.start, seek(run.start, run.stop))

        run_all(copy, runs(span.stop, step, span.start), runtime.threads, "reading")
    else:
        with closing(_densified(loading, dtype)) as blocks:  # type: ignore[type-var]
            for _ in in_order(lambda each: put(*each), blocks, runtime.threads):
                pass
    if held is not None:
        return Loaded(DenseRows.holding(held, size), ids)
    assert file
    return Loaded(DenseRows.spilled(file, shape, dtype), ids)


def _densified(loading: Loading, dtype: np.dtype) -> Iterator[tuple[int, np.ndarray]]:
    """Every row, in dense blocks, each with its first position."""
    width, done = loading.factor.inner, 0
    step = max(_STRIP_BYTES // max(width * dtype.itemsize, 1), 1)
    for ks, block in loading.strips():
        positions = ks - loading.span.start
        if not isinstance(block, Sparse):
            yield int(positions[0]), block.T
        for run in runs(int(positions[-1]) + 1, step, done) if isinstance(block, Sparse) else ():
            first, last = np.searchsorted(positions, (run.start, run.stop))
            dense = np.zeros((len(run), width), block.dtype)
            part = block.columns(first, last)  # type: ignore[union-attr]
            rows = np.repeat(positions[first:last] - run.start, np.diff(part.indptr))
            dense[rows, part.indices] = part.values
            yield run.start, dense
        done = int(positions[-1]) + 1
    for run in runs(len(loading.span), step, done):
        yield run.start, np.zeros((len(run), width), dtype)


def _sparse(loading: Loading) -> Loaded:
    factor, _, runtime, change, _ = loading
    dtype = np.dtype(np.float64) if change else factor.source.dtype
    # Joining the pieces takes their size again.
    rows = SparseRows(factor.source.name, factor.inner, dtype, loading.room // 2)

    def prepare(strip: Strip) -> tuple[np.ndarray, Csr]:
        piece = _tidy(strip.block) if isinstance(strip.block, Sparse) else Csr.of(strip.block.T)
        piece = change(piece, factor.inner) if change else piece
        filled = np.flatnonzero(piece.indptr[1:] > piece.indptr[:-1])
        indptr = np.append(piece.indptr.take(filled), piece.indptr[-1])
        return strip.ks.take(filled), piece._replace(indptr=indptr)

    found = [np.empty(0, np.int64)]
    with closing(loading.strips()) as strips:  # type: ignore[type-var]
        for ks, piece in in_order(prepare, strips, runtime.threads):
            found.append(ks)
            rows.append(piece)
    rows.finish()
    return Loaded(rows, np.concatenate(found))


def _tidy(block: Sparse) -> Csr:
    """A block's columns as rows, without stored zeros and in order."""
    rows = Csr(block.indptr, block.indices, block.values)
    if not (kept := rows.values != 0).all():
        indptr = np.searchsorted(np.flatnonzero(kept), rows.indptr)
        rows = Csr(indptr, rows.indices[kept], rows.values[kept])
    rising = np.ones(len(rows.indices) + 1, bool)
    np.greater(rows.indices[1:], rows.indices[:-1], out=rising[1:-1])
    rising[rows.indptr] = True
    if rising.all():
        return rows
    shift = (block.shape[0] - 1).bit_length()
    keys, values = sort(rows.row_of_each() << shift | rows.indices, rows.values)
    return Csr(rows.indptr, (keys & (1 << shift) - 1).astype(np.int32), values)
