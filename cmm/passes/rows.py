"""A matrix whose rows can be had in any order: from memory, its own file or a temporary one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from cmm.base.panel import frozen
from cmm.sources.scratch import Scratch

#: Increasing, distinct positions.
Positions: TypeAlias = range | np.ndarray
#: A block of so few values is in cache whichever way it is read, and needs no kernel.
_FEW = 2**15


class Csr(NamedTuple):
    """Sparse rows: int64 ``indptr`` from 0, int32 ``indices`` that rise in each row, no zeros."""

    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, dense: np.ndarray) -> Csr:
        rows, indices = np.nonzero(dense)
        indptr = np.searchsorted(rows, np.arange(len(dense) + 1))
        return cls(indptr, indices.astype(np.int32), dense[rows, indices])

    @classmethod
    def joined(cls, pieces: Iterable[Csr], dtype: np.dtype) -> Csr:
        nothing = cls(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0, dtype))
        indptrs, indices, values = zip(nothing, *pieces, strict=True)
        starts = np.cumsum([indptr[-1] for indptr in indptrs])
        indptr = np.concatenate(
            [[0], *(x[1:] + at for x, at in zip(indptrs[1:], starts, strict=False))]
        )
        return cls(indptr, _joined(indices), _joined(values))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)

    def row_of_each(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.indptr) - 1), np.diff(self.indptr))

    def frozen(self) -> Csr:
        return Csr(*map(frozen, self))


class DenseRows:
    """Rows come as read-only, C-contiguous arrays."""

    def __init__(
        self,
        shape: tuple[int, int],
        dtype: np.dtype,
        read: Callable[[int, int], np.ndarray],
        held: np.ndarray | None = None,
        nbytes: int = 0,
    ) -> None:
        self.shape, self.dtype, self._read = shape, dtype, read
        #: All the rows, if they are in memory.
        self.held = held
        #: The memory that it takes, beside what the caller of cmm holds anyway.
        self.nbytes = nbytes

    @classmethod
    def holding(cls, array: np.ndarray, nbytes: int) -> DenseRows:
        array = frozen(array)
        return cls(array.shape, array.dtype, lambda start, stop: array[start:stop], array, nbytes)

    @classmethod
    def spilled(cls, file: Scratch, shape: tuple[int, int], dtype: np.dtype) -> DenseRows:
        def read(start: int, stop: int) -> np.ndarray:
            out = np.empty((stop - start, shape[1]), dtype)
            file.read_into(start * shape[1] * dtype.itemsize, out)
            return out

        return cls(shape, dtype, read)

    def lengths(self, positions: Positions) -> np.ndarray:
        return np.full(len(positions), self.shape[1])

    def take(self, positions: Positions) -> np.ndarray:
        if isinstance(positions, range):
            return frozen(contiguous(self._read(positions.start, positions.stop)))
        if self.held is not None:
            return frozen(self.held[positions])
        out, at = np.empty((len(positions), self.shape[1]), self.dtype), 0
        for start, stop in _consecutive(positions):
            out[at : at + stop - start] = self._read(start, stop)
            at += stop - start
        return frozen(out)


class SparseRows:
    """Filled with `append` and then `finish`. Beyond ``room`` bytes it moves to temporary files."""

    def __init__(self, name: str, width: int, dtype: np.dtype, room: int) -> None:
        self.shape, self.dtype, self.nbytes = (0, width), dtype, 0
        self.indptr = np.zeros(1, np.int64)
        #: All the rows, if they are in memory.
        self.held: Csr | None = None
        self._name, self._room = name, room
        self._pieces: list[Csr] = []
        self._ends, self._count = [self.indptr], 0
        self._files: list[Scratch] = []

    def append(self, rows: Csr) -> None:
        self._ends.append(rows.indptr[1:] + self._count)
        self._count += len(rows.indices)
        self._pieces.append(rows)
        self.nbytes += rows.nbytes
        if self._files or self.nbytes > self._room:
            self._files = self._files or [Scratch(f"the rows of {self._name}") for _ in range(2)]
            for piece in self._pieces:
                self._files[0].append(piece.indices)
                self._files[1].append(piece.values)
            self._pieces, self.nbytes = [], 0

    def finish(self) -> None:
        self.indptr = np.concatenate(self._ends)
        self.shape = len(self.indptr) - 1, self.shape[1]
        if not self._files:
            indices = _joined([np.empty(0, np.int32), *(rows.indices for rows in self._pieces)])
            values = _joined([np.empty(0, self.dtype), *(rows.values for rows in self._pieces)])
            self.held = Csr(self.indptr, indices, values).frozen()
        self._pieces, self._ends = [], []

    def spread(self, before: np.ndarray) -> None:
        """Put empty rows in between: ``before[i]`` of the present ones come before new row i."""
        self.indptr = self.indptr[before]
        self.shape = len(before) - 1, self.shape[1]
        if self.held is not None:
            self.held = self.held._replace(indptr=frozen(self.indptr))

    def lengths(self, positions: Positions) -> np.ndarray:
        if isinstance(positions, range):
            return np.diff(self.indptr[positions.start : positions.stop + 1])
        return self.indptr[positions + 1] - self.indptr[positions]

    def take(self, positions: Positions) -> Csr:
        if isinstance(positions, range):
            return self._read(positions.start, positions.stop).frozen()
        if self.held is None:
            return Csr.joined(
                (self._read(*run) for run in _consecutive(positions)), self.dtype
            ).frozen()
        lengths = self.lengths(positions)
        indptr = np.append(0, lengths.cumsum())
        at = np.repeat(self.indptr[positions] - indptr[:-1], lengths) + np.arange(indptr[-1])
        return Csr(indptr, self.held.indices[at], self.held.values[at]).frozen()

    def _read(self, start: int, stop: int) -> Csr:
        first, last = int(self.indptr[start]), int(self.indptr[stop])
        indptr = self.indptr[start : stop + 1] - first
        if self.held is not None:
            return Csr(indptr, self.held.indices[first:last], self.held.values[first:last])
        indices = self._files[0].read(4 * first, last - first, np.int32)
        values = self._files[1].read(self.dtype.itemsize * first, last - first, self.dtype)
        return Csr(indptr, indices, values)


Rows: TypeAlias = DenseRows | SparseRows


def as_sparse(block: np.ndarray | Csr) -> Csr:
    """Some rows without their zeros, in float64."""
    rows = block if isinstance(block, Csr) else Csr.of(block)
    return rows._replace(values=rows.values.astype(np.float64, copy=False))


def as_dense(block: np.ndarray | Csr, width: int) -> np.ndarray:
    """Some rows with their zeros, in float64."""
    if not isinstance(block, Csr):
        return block.astype(np.float64, copy=False)
    dense = np.zeros((len(block.indptr) - 1, width))
    dense[block.row_of_each(), block.indices] = block.values
    return dense


def narrowed(block: np.ndarray | Csr, columns: np.ndarray) -> np.ndarray | Csr:
    """Some rows with only those columns, which rise, numbered from 0."""
    if not isinstance(block, Csr):
        return block.take(columns, axis=1)
    places = np.searchsorted(columns, block.indices)
    kept = np.flatnonzero(columns.take(places, mode="clip") == block.indices)
    indptr = np.searchsorted(kept, block.indptr)
    return Csr(indptr, places[kept].astype(np.int32), block.values[kept])


def contiguous(block: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """The block in C order: in ``out`` if that is given, and otherwise copied only if need be."""
    if out is None:
        if block.flags.c_contiguous:
            return block
        out = np.empty(block.shape, block.dtype)
    if block.strides[0] == block.itemsize < block.strides[1] and block.size > _FEW:
        from cmm.base.panel import lines
        from cmm.kernels.rows import turn

        flat, stride, by_rows = lines(block)
        if not by_rows:
            turn(flat, stride, out)
            return out
    out[:] = block
    return out


def _joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """In the type of the first. Neighbouring pieces of one array are not copied."""
    filled = [array for array in arrays if len(array)]
    if (
        filled
        and all(
            array.base is not None
            and array.base is after.base
            and array.ctypes.data + array.nbytes == after.ctypes.data
            for array, after in pairwise(filled)
        )
        and all(array.dtype == arrays[0].dtype and array.flags.c_contiguous for array in filled)
    ):
        return np.lib.stride_tricks.as_strided(
            filled[0], (sum(map(len, filled)),), (filled[0].itemsize,)
        )
    return np.concatenate(arrays)


def _consecutive(positions: np.ndarray) -> Iterator[tuple[int, int]]:
    """The start and the stop of each run without a gap."""
    edges = np.flatnonzero(np.diff(positions, prepend=-2, append=-2) != 1).tolist()
    numbers = positions.tolist()
    return ((numbers[first], numbers[last - 1] + 1) for first, last in pairwise(edges))
