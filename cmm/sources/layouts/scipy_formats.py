"""SciPy's sparse formats, from their named arrays, whether in memory or in an ``.npz`` file."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from cmm.base.errors import InputError
from cmm.sources.layouts.compressed import CompressedSource, SparseSource, piece_size
from cmm.sources.layouts.dense import aligned_runs
from cmm.sources.layouts.lines import Lines
from cmm.sources.layouts.vectors import (
    Vector,
    checked_indices,
    malformed,
    require_integers,
    require_size,
)
from cmm.sources.pieces import Chunk


class Parts(Protocol):
    """The arrays of a sparse matrix, under SciPy's names for them."""

    def vector(self, key: str) -> Vector:
        """An array, flattened in C order."""

    def shape(self, key: str) -> tuple[int, ...]: ...

    def coordinates(self) -> list[Vector]:
        """For COO, the indices along each dimension."""

    def close(self) -> None: ...


def open_parts(parts: Parts, layout: str, shape: tuple[int, ...], name: str) -> SparseSource:
    """``layout`` is SciPy's name for the format."""
    if layout in ("csr", "csc", "coo") and len(parts.shape("data")) != 1:
        raise malformed(name, f"data has {len(parts.shape('data'))} dimensions, not one")
    if layout in ("csr", "csc"):
        return _Compressed(parts, layout, shape, name)
    if layout not in _LISTERS:
        raise InputError(f"{name} has the unknown sparse format {layout!r}. Convert it to CSR.")
    return _Listed(parts, layout, shape, name)


class _Compressed(CompressedSource):
    def __init__(self, parts: Parts, layout: str, shape: tuple[int, ...], name: str) -> None:
        self._parts = parts
        axis = int(layout == "csc" or len(shape) == 1)  # a CSR vector is one line: our one column
        super().__init__(name, shape, axis, map(parts.vector, ("indptr", "indices", "data")))

    def close(self) -> None:
        super().close()
        self._parts.close()


class _Listed(SparseSource):
    """A format that has no grain worth following."""

    def __init__(self, parts: Parts, layout: str, shape: tuple[int, ...], name: str) -> None:
        super().__init__(name, shape, parts.vector("data"))
        self._parts = parts
        self._list = _LISTERS[layout](parts, shape, name)

    def chunks(self, memory: int) -> Iterator[Chunk]:
        for rows, cols, values in self._list(piece_size(memory)):
            yield rows, cols, self.floats(values)

    def close(self) -> None:
        super().close()
        self._parts.close()


# Each of these checks a format's sizes, and returns what lists its entries so many at a time.
_Lister = Callable[[int], Iterator[Chunk]]


def _coordinates(parts: Parts, shape: tuple[int, ...], name: str) -> _Lister:
    values, coordinates = parts.vector("data"), parts.coordinates()
    if len(coordinates) != len(shape):
        raise malformed(name, "its coordinates do not match its shape")
    for vector in coordinates:
        require_integers(vector, name)
        require_size(vector, values.size, values.key, name)

    def entries(size: int) -> Iterator[Chunk]:
        read_values, readers = values.reader(), [vector.reader() for vector in coordinates]
        for run in aligned_runs(range(values.size), size):
            rows, *cols = (
                checked_indices(read(run.start, run.stop), limit, vector.key, run.start, name)
                for read, limit, vector in zip(readers, shape, coordinates, strict=True)
            )
            yield rows, cols[0] if cols else np.zeros_like(rows), read_values(run.start, run.stop)

    return entries


def _blocks(parts: Parts, shape: tuple[int, ...], name: str) -> _Lister:
    block = parts.shape("data")[1:]
    if not (len(block) == len(shape) == 2 and all(block)) or np.mod(shape, block).any():
        raise malformed(name, "its blocks do not tile its shape")
    (height, width), each = block, math.prod(block)
    vectors = [parts.vector(key) for key in ("indptr", "indices", "data")]
    lines = Lines(name, shape[1] // width, vectors[0], vectors[1], vectors[2], each)
    lines.check(shape[0] // height)

    def entries(size: int) -> Iterator[Chunk]:
        for piece in lines.pieces(range(shape[0] // height), size, size // each):
            values = piece.block.values.reshape(-1, height, width)
            at, down, across = np.nonzero(values)
            rows = piece.line_of_each()[at] * height + down
            yield rows, piece.block.indices[at] * width + across, values[at, down, across]

    return entries


def _diagonals(parts: Parts, shape: tuple[int, ...], name: str) -> _Lister:
    values, offsets, stored = parts.vector("data"), parts.vector("offsets"), parts.shape("data")
    if len(stored) != 2 or len(shape) != 2:
        raise malformed(name, "its diagonals are not the rows of a matrix")
    require_integers(offsets, name)
    require_size(offsets, stored[0], values.key, name)

    def entries(size: int) -> Iterator[Chunk]:
        read_values, read_offsets = values.reader(), offsets.reader()
        for number in range(offsets.size):
            offset, start = int(read_offsets(number, number + 1)[0]), number * stored[1]
            # Item j of a diagonal lies in column j. What falls outside the matrix is padding.
            inside = range(max(offset, 0), min(stored[1], shape[1], shape[0] + offset))
            for run in aligned_runs(inside, size):
                part = read_values(start + run.start, start + run.stop)
                (at,) = np.nonzero(part)
                yield at + (run.start - offset), at + run.start, part[at]
        read_values(values.size, values.size)  # a file's checksum is tested at its end

    return entries


_LISTERS = {"coo": _coordinates, "bsr": _blocks, "dia": _diagonals}
