"""Sparse matrices that are stored as arrays, in memory or in a file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from cmm.base.panel import Sparse
from cmm.sources import pieces
from cmm.sources.entries import EntrySource
from cmm.sources.layouts.lines import WORKING_BYTES, Lines, Piece, without_repeats
from cmm.sources.layouts.named import Named
from cmm.sources.layouts.spilled import Spilled
from cmm.sources.layouts.transposed import Transposed, worth_transposing
from cmm.sources.layouts.values import Floats, matrix_shape
from cmm.sources.layouts.vectors import Vector
from cmm.sources.pieces import Chunk
from cmm.sources.source import Strip

#: Entries or pointers handled at a time where strips do not decide it: they stay in cache.
_PIECE = 2**17


def piece_size(memory: int) -> int:
    """How many entries to handle at a time."""
    return max(min(memory // WORKING_BYTES, _PIECE), 1)


class SparseSource(EntrySource, Named):
    """A subclass gives `chunks`. They are compressed in memory if they fit, else regrouped."""

    def __init__(self, name: str, shape: tuple[int, ...], values: Vector) -> None:
        super().__init__()
        self.name, self.shape, self.entries = name, matrix_shape(shape, name), values.size
        self.floats = Floats(values.dtype, name)
        self.dtype, self.integer = self.floats.dtype, self.floats.integer
        self._boolean = values.dtype.kind == "b"
        self._transposed: dict[tuple[int, range], Transposed] = {}
        self._spilled: dict[tuple[int, range], Spilled | None] = {}

    def strips(self, axis: int, span: range, memory: int, strip_bytes: int) -> Iterator[Strip]:
        if lines := self._lines_along(axis, span, memory):
            strips = self._cut(lines, axis, span, memory, strip_bytes)
        elif spilled := self._spilled_along(axis, span, memory):
            size = max(strip_bytes // (self.dtype.itemsize + 4), 1)
            runs = spilled.pieces(self.shape[1 - axis], size)
            strips = (Strip(ks, without_repeats(block)) for ks, block in runs)
        else:
            self.keep()  # regroup at once: the order is wrong, however long it seems right
            strips = super().strips(axis, span, memory, strip_bytes)
        return map(_true_once, strips) if self._boolean else strips

    def close(self) -> None:
        super().close()
        self._transposed.clear()
        self._spilled.clear()

    def _lines_along(self, axis: int, span: range, memory: int) -> Lines | None:
        """The matrix compressed along that axis, if that can be had without a general sort."""
        held = self._transposed.get((axis, span))
        if held is None:
            if not worth_transposing(self.entries, len(span), memory):
                return None
            held = Transposed(self._pieces_across(axis, memory), self.entries, span, self.dtype)
            self._transposed[axis, span] = held
        return Lines(self.name, self.shape[1 - axis], *held.vectors(), spare=True)

    def _spilled_along(self, axis: int, span: range, memory: int) -> Spilled | None:
        """The same through a temporary file, unless a few ks hold too much of it."""
        if (axis, span) not in self._spilled:
            spilled = Spilled(self.name, self.entries, span, self.dtype, memory)
            fits = spilled.pays and spilled.fill(self._pieces_across(axis, memory // 4))
            self._spilled[axis, span] = spilled if fits else None
        return self._spilled[axis, span]

    def _pieces_across(self, axis: int, memory: int) -> Iterator[Piece]:
        """All the entries, with their ks along ``axis`` as the indices."""
        for chunk in self.chunks(memory):
            lines, values = chunk[1 - axis].astype(np.int64), np.ascontiguousarray(chunk[2])
            yield Piece(lines, Sparse.picking(self.shape[axis], chunk[axis], values))

    def _cut(
        self, lines: Lines, axis: int, span: range, memory: int, strip_bytes: int
    ) -> Iterator[Strip]:
        # Cutting by k where the entries are spread evenly makes the strips of two sides line up.
        entry_bytes, most = self.dtype.itemsize + 4, max(memory // WORKING_BYTES, 1)
        width = round(strip_bytes * self.shape[axis] / max(self.entries * entry_bytes, 1))
        size = min(3 * strip_bytes // (2 * entry_bytes), most)
        for ks, block in lines.pieces(span, max(min(width, most, 2 * _PIECE), 1), size):
            yield Strip(ks, without_repeats(self._as_floats(block)))

    def _as_floats(self, block: Sparse) -> Sparse:
        return replace(block, values=np.ascontiguousarray(self.floats(block.values)))


def _true_once(strip: Strip) -> Strip:
    """A boolean that is stored twice is still only true."""
    assert isinstance(strip.block, Sparse)
    return Strip(strip.ks, replace(strip.block, values=np.minimum(strip.block.values, 1)))


class CompressedSource(SparseSource):
    """CSR or CSC, which is read directly along its grain."""

    def __init__(
        self,
        name: str,
        shape: tuple[int, ...],
        axis: int,
        vectors: Iterable[Vector],
        spare: bool = False,
    ) -> None:
        """``vectors`` are the pointers, the indices and the values."""
        pointers, indices, values = vectors
        super().__init__(name, shape, values)
        #: The axis that the pointers run along: 1 for CSC, 0 for CSR.
        self.axis = axis
        self._lines = Lines(name, self.shape[1 - axis], pointers, indices, values, spare=spare)
        self._lines.check(self.shape[axis])

    def chunks(self, memory: int) -> Iterator[Chunk]:
        for piece in self._pieces_across(1 - self.axis, memory):
            places = (piece.line_of_each(), piece.block.indices)
            yield places[self.axis], places[1 - self.axis], piece.block.values

    def _lines_along(self, axis: int, span: range, memory: int) -> Lines | None:
        return self._lines if axis == self.axis else super()._lines_along(axis, span, memory)

    def _pieces_across(self, axis: int, memory: int) -> Iterator[Piece]:
        size = piece_size(memory)
        for ks, block in self._lines.pieces(range(self.shape[1 - axis]), size, size):
            yield Piece(ks, self._as_floats(block))

    def pieces(self) -> pieces.Pieces:
        return _RunsOfLines(self)


class _RunsOfLines(pieces.Pieces):
    """A piece is some of the rows of CSR, or of the columns of CSC."""

    def __init__(self, source: CompressedSource) -> None:
        self._source, self.stored, self.grain = source, source.entries, source.axis
        self.extent = range(source.shape[source.axis])

    def read(self, part: range, memory: int) -> pieces.Piece:
        axis, chunks = self._source.axis, []
        for ks, block in self._source.strips(axis, part, memory, memory // 8):
            assert isinstance(block, Sparse)
            places = np.repeat(ks.astype(np.int32), np.diff(block.indptr)), block.indices
            chunks.append((places[axis], places[1 - axis], block.values))
        return pieces.Piece(pieces.joined(chunks))
