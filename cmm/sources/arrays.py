"""Matrices that the caller holds as Python objects. They are read in place and never changed."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from cmm.base.panel import Sparse
from cmm.sources.source import Source, Strip
from cmm.sources.values import float_type, matrix_shape, to_floats


def open_object(matrix: Any, name: str) -> Source:
    """Open an array, a SciPy sparse matrix, an h5py object, or anything that NumPy can convert."""
    # An object of a library's type can exist only once the library is imported.
    if (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(matrix):
        return _ScipySource(matrix, name)
    return ArraySource(np.asarray(matrix), name)


class ArraySource(Source):
    """A NumPy array. Native floats go out as views; anything else is converted strip by strip."""

    format = "array in memory"
    dense = True

    def __init__(self, array: np.ndarray, name: str) -> None:
        self.name = name
        self.dtype = float_type(array.dtype, name)
        self.shape = matrix_shape(array.shape, name)
        self.integer = array.dtype.kind != "f"
        self.entries = array.size
        self._array = array.reshape(self.shape)
        self._array.flags.writeable = False  # of this view alone

    def strips(self, axis: int, span: range, memory: int, strip_bytes: int) -> Iterator[Strip]:
        array = self._array if axis else self._array.T
        width = max(strip_bytes // max(len(array) * self.dtype.itemsize, 1), 1)
        for start in range(span.start, span.stop, width):
            stop = min(start + width, span.stop)
            block = to_floats(array[:, start:stop], self.dtype, self.name)
            if min(block.strides) != block.itemsize:
                block = block.copy("K")
            yield Strip(np.arange(start, stop), block)


class _ScipySource(Source):
    format = "sparse matrix in memory"
    dense = False

    def __init__(self, matrix: Any, name: str) -> None:
        self.name = name
        self.dtype = float_type(matrix.dtype, name)
        self.shape = matrix_shape(matrix.shape, name)
        self.integer = matrix.dtype.kind != "f"
        self.entries = matrix.nnz
        self._matrix = matrix

    def strips(self, axis: int, span: range, memory: int, strip_bytes: int) -> Iterator[Strip]:
        held = (self._matrix if axis else self._matrix.T).astype(self.dtype).tocsc()
        held.sum_duplicates()
        whole = Sparse(
            held.shape, held.indptr.astype(np.int64), held.indices.astype(np.int32), held.data
        )
        width = max(strip_bytes * held.shape[1] // (12 * held.nnz + 8 * held.shape[1] + 1), 1)
        for start in range(span.start, span.stop, width):
            stop = min(start + width, span.stop)
            yield Strip(np.arange(start, stop), whole.columns(start, stop))
