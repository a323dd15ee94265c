"""What passes from the sources to the accumulators: runs of the inner index k."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np


@dataclass(frozen=True)
class Sparse:
    """An n × w block compressed by columns.

    ``indptr`` is int64 and starts at 0, ``indices`` is int32 and in range, and ``values`` is
    float32 or float64; all are contiguous and may be read-only. No index repeats within a column,
    but they need not be sorted, and zeros may be stored. Kernels rely on all of this unchecked.
    """

    shape: tuple[int, int]
    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray

    @classmethod
    def picking(cls, rows: int, indices: np.ndarray, values: np.ndarray) -> Sparse:
        """The block whose column c holds only ``values[c]``, in row ``indices[c]``."""
        width = len(indices)
        return cls((rows, width), np.arange(width + 1), indices.astype(np.int32), values)

    @classmethod
    def from_scipy(cls, matrix: Any) -> Sparse:
        """From a SciPy matrix that is known to be valid and free of duplicates."""
        matrix = matrix.tocsc()
        indices = matrix.indices.astype(np.int32, copy=False)
        return cls(matrix.shape, matrix.indptr.astype(np.int64), indices, matrix.data)

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    @property
    def nbytes(self) -> int:
        return self.indptr.nbytes + self.indices.nbytes + self.values.nbytes

    def columns(self, start: int, stop: int) -> Sparse:
        """Columns ``start`` to ``stop``, sharing this block's entries."""
        indptr = self.indptr[start : stop + 1]
        held = slice(indptr[0], indptr[-1])
        shape = (self.shape[0], len(indptr) - 1)
        return Sparse(shape, indptr - indptr[0], self.indices[held], self.values[held])

    def to_scipy(self) -> Any:
        from scipy.sparse import csc_array

        return csc_array((self.values, self.indices, self.indptr), shape=self.shape)


#: A dense block is an aligned native float32 or float64 array of shape (n, w) with unit stride
#: along one axis. It is often a read-only view of a larger array: never write to a block.
Block: TypeAlias = np.ndarray | Sparse


def lines(block: np.ndarray) -> tuple[np.ndarray, int, bool]:
    """A dense block for a kernel: its memory as one read-only vector, the distance between its
    contiguous lines, and whether those are its rows. Loops over a strided array do not vectorise.
    """
    size = block.itemsize
    by_rows = block.strides[1] == size and (block.strides[0] != size or block.shape[0] == 1)
    view = block if by_rows else block.T
    if view.strides[1] != size or view.strides[0] < 0 or view.strides[0] % size:
        view = np.array(view, order="C")
    stride = view.strides[0] // size if len(view) > 1 else view.shape[1]
    length = (len(view) - 1) * stride + view.shape[1] if view.size else 0
    flat = np.lib.stride_tricks.as_strided(view, (length,), (size,), writeable=False)
    return flat, stride, by_rows


@dataclass(frozen=True)
class Panel:
    """Some columns of A with the same rows of B. It adds ``a @ b.T`` to the product.

    ``ks`` (int64, increasing) names the w inner indices; ``a`` is n1 × w and ``b`` is n3 × w.
    A k that is empty on both sides may be left out. For a matrix times its own transpose,
    ``a is b``. Values may be NaN or infinite until the driver's survey has seen them.
    """

    ks: np.ndarray
    a: Block
    b: Block


class Restart(Exception):
    """An input proved to be out of order: discard all its panels and ask for them again."""


class Feed(Protocol):
    """The two factors of a product, or one share of their inner dimension."""

    @property
    def shape(self) -> tuple[int, int]:
        """The product's shape."""

    @property
    def span(self) -> range:
        """The inner indices that this feed covers."""

    @property
    def nbytes(self) -> int:
        """A guess at the size of all its panels together."""

    def panels(self, memory: int, panel_bytes: int) -> Iterator[Panel]:
        """One pass in increasing k, cut the same way each time. May raise `Restart`.

        ``memory`` bounds what the feed holds for itself. A panel's two blocks take about
        ``panel_bytes`` together, but a panel is never less than one k. Panels stay valid after
        later ones are drawn.
        """

    def describe(self, side: int, index: int, k: int) -> str:
        """Where an entry of a panel's block (side 0 or 1) lies in the user's own matrix."""


def frozen(array: np.ndarray) -> np.ndarray:
    """A read-only view. Kernels get their inputs so, or each would be compiled twice."""
    view = array.view()
    view.flags.writeable = False
    return view
