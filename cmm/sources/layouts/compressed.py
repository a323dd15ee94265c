"""Sparse matrices compressed by rows or by columns (CSR, CSC), in memory or in a file."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cmm.base.panel import Sparse
from cmm.sources.entries import Chunk, EntrySource
from cmm.sources.layouts.dense import aligned_runs
from cmm.sources.layouts.transposed import Transposed, worth_transposing
from cmm.sources.layouts.values import float_type, matrix_shape, to_floats
from cmm.sources.layouts.vectors import (
    Vector,
    checked_indices,
    malformed,
    require_integers,
    require_size,
)
from cmm.sources.regroup import sort
from cmm.sources.source import Strip

#: The most that an entry, or a pointer, takes while it is read and checked.
_WORKING_BYTES = 64
#: Entries or pointers handled at a time where strips do not decide it: they stay in cache.
_PIECE = 2**17


class Lines(NamedTuple):
    """Compressed storage. A *line* is a row of CSR or a column of CSC, and ``length`` long."""

    name: str
    length: int
    pointers: Vector
    indices: Vector
    #: ``each`` values belong to one index: more than one in block storage.
    values: Vector
    each: int = 1
    #: Whether the arrays may have room beyond the last entry.
    spare: bool = False

    def check(self, count: int) -> None:
        """Refuse what the types and sizes alone show to be wrong, for ``count`` lines."""
        require_integers(self.pointers, self.name)
        require_integers(self.indices, self.name)
        require_size(self.pointers, count + 1, "the shape", self.name)
        require_size(self.values, self.indices.size * self.each, self.indices.key, self.name)

    def pieces(self, span: range, width: int, size: int) -> Iterator[Strip]:
        """Checked runs of at most ``width`` lines and about ``size`` entries, in the stored type.

        Indices may repeat. Where most lines are empty, the empty ones are left out.
        """
        read_indices, read_values = self.indices.reader(), self.values.reader()
        for ks, pointers in self._pointers(span, width):
            first = 0
            while first < len(ks):
                last = max(
                    int(pointers.searchsorted(pointers[first] + size, "right")) - 1, first + 1
                )
                start, stop = int(pointers[first]), int(pointers[last])
                indices = checked_indices(
                    read_indices(start, stop), self.length, self.indices.key, start, self.name
                )
                values = read_values(start * self.each, stop * self.each)
                indptr = pointers[first : last + 1] - start
                yield Strip(
                    ks[first:last], Sparse((self.length, last - first), indptr, indices, values)
                )
                first = last

    def _pointers(self, span: range, width: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        read, key, total = self.pointers.reader(), self.pointers.key, self.indices.size
        last = read(span.start, span.start + 1)
        if span.start == 0 and last[0] != 0:
            raise malformed(self.name, f"{key} starts at {last[0]}, not at 0")
        for run in aligned_runs(range(len(span)), width):
            start = span.start + run.start
            pointers = np.concatenate([last, read(start + 1, start + 1 + len(run))])
            last = pointers[-1:]
            if (falls := pointers[1:] < pointers[:-1]).any() or pointers[0] < 0:
                raise malformed(self.name, f"{key} decreases at item {start + 1 + falls.argmax()}")
            if last[0] > total:
                raise malformed(self.name, f"{key} reaches {last[0]}, beyond the {total} entries")
            if last[0] == pointers[0]:
                continue
            ks, pointers = np.arange(start, start + len(run)), pointers.astype(np.int64)
            if 2 * np.count_nonzero(live := pointers[1:] > pointers[:-1]) < len(ks):
                ks, pointers = ks[live], pointers[np.append(live, True)]
            yield ks, pointers
        if span.stop == self.pointers.size - 1 and last[0] != total and not self.spare:
            raise malformed(self.name, f"{key} ends at {last[0]}, but there are {total} entries")


def piece_size(memory: int) -> int:
    """How many entries to handle at a time."""
    return max(min(memory // _WORKING_BYTES, _PIECE), 1)


def line_of_each(strip: Strip) -> np.ndarray:
    """The k of each entry of a sparse strip."""
    assert isinstance(strip.block, Sparse)
    return np.repeat(strip.ks, np.diff(strip.block.indptr))


class CompressedSource(EntrySource):
    """With its grain it is read directly. Against it, it is transposed or regrouped."""

    def __init__(
        self,
        name: str,
        shape: tuple[int, ...],
        axis: int,
        pointers: Vector,
        indices: Vector,
        values: Vector,
        spare: bool = False,
    ) -> None:
        """``axis`` is the one that the pointers run along: 1 for CSC, 0 for CSR."""
        super().__init__()
        self.name, self.shape, self._axis = name, matrix_shape(shape, name), axis
        self.dtype = float_type(values.dtype, name)
        self.integer = values.dtype.kind != "f"
        self.entries = indices.size
        self._lines = Lines(name, self.shape[1 - axis], pointers, indices, values, spare=spare)
        self._lines.check(self.shape[axis])
        self._transposed: dict[range, Transposed] = {}

    def strips(self, axis: int, span: range, memory: int, strip_bytes: int) -> Iterator[Strip]:
        if axis == self._axis:
            lines = self._lines
        elif span in self._transposed or worth_transposing(self.entries, self.shape[axis], memory):
            lines = self._transpose(span, memory)
        else:
            yield from super().strips(axis, span, memory, strip_bytes)
            return
        # Cutting by k where the entries are spread evenly makes the strips of two sides line up.
        entry_bytes, most = self.dtype.itemsize + 4, max(memory // _WORKING_BYTES, 1)
        width = round(strip_bytes * self.shape[axis] / max(self.entries * entry_bytes, 1))
        size = min(3 * strip_bytes // (2 * entry_bytes), most)
        for strip in lines.pieces(span, max(min(width, most, 2 * _PIECE), 1), size):
            yield self._without_repeats(axis, self._as_floats(strip))

    def chunks(self, memory: int) -> Iterator[Chunk]:
        for strip in self._pieces(memory):
            assert isinstance(block := strip.block, Sparse)
            places = (line_of_each(strip), block.indices)
            yield places[self._axis], places[1 - self._axis], block.values

    def close(self) -> None:
        super().close()
        self._transposed.clear()

    def _pieces(self, memory: int) -> Iterator[Strip]:
        size = piece_size(memory)
        return map(self._as_floats, self._lines.pieces(range(self.shape[self._axis]), size, size))

    def _transpose(self, span: range, memory: int) -> Lines:
        if span not in self._transposed:
            held = Transposed(self._pieces(memory), self.entries, span, self.dtype)
            self._transposed = {span: held}
        return Lines(
            self.name, self.shape[self._axis], *self._transposed[span].vectors(), spare=True
        )

    def _as_floats(self, strip: Strip) -> Strip:
        assert isinstance(block := strip.block, Sparse)
        values = np.ascontiguousarray(to_floats(block.values, self.dtype, self.name))
        return Strip(strip.ks, Sparse(block.shape, block.indptr, block.indices, values))

    def _without_repeats(self, axis: int, strip: Strip) -> Strip:
        assert isinstance(block := strip.block, Sparse)
        if not _has_repeats(block):
            return strip
        lines = np.repeat(np.arange(len(strip.ks)), np.diff(block.indptr))
        keys, values = sort(lines << 32 | block.indices, block.values)
        starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
        with np.errstate(over="ignore", invalid="ignore"):
            sums = np.add.reduceat(values, starts, dtype=np.float64).astype(self.dtype)
        indptr = np.searchsorted(starts, block.indptr)
        return Strip(strip.ks, Sparse(block.shape, indptr, keys[starts].astype(np.int32), sums))


def _has_repeats(block: Sparse) -> bool:
    indices = block.indices
    # Most software stores the indices of a line rising; Cell Ranger stores them falling.
    for in_order in (np.greater, np.less):
        fine = np.ones(len(indices) + 1, bool)
        in_order(indices[1:], indices[:-1], out=fine[1:-1])
        fine[block.indptr] = True
        if fine.all():
            return False
    # Narrow keys sort twice as fast.
    kind = np.uint32 if block.shape[0] * block.shape[1] < 2**32 else np.uint64
    keys = np.repeat(np.arange(block.shape[1], dtype=kind) * block.shape[0], np.diff(block.indptr))
    keys += indices.view(np.uint32)
    keys.sort()
    return bool((keys[1:] == keys[:-1]).any())
