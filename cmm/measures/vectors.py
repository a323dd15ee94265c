"""Some variables as the engines see them: unit vectors, each with a weight.

The value of a pair is the dot product of its unit vectors, times both weights.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cmm.base.panel import frozen
from cmm.kernels import rows as kernels
from cmm.kernels.rows import MEAN, REST, SCALE, SQUARES
from cmm.measures.measure import Measure
from cmm.passes.rows import Csr, Positions, Rows, SparseRows


@dataclass(frozen=True, eq=False)
class Vectors:
    """Variables are named by their position here, from 0. Threads may share it."""

    measure: Measure
    #: The values as they were read, in memory or on disk, and the rows of it that these are.
    store: Rows
    stored_at: Positions
    #: The index of each in its input, rising. Empty rows of sparse input are not here.
    ids: np.ndarray
    #: A row for each, as `cmm.kernels.rows` describes.
    moments: np.ndarray
    #: Whether any value is missing. Then a unit vector is NaN there.
    gaps: bool = False

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def width(self) -> int:
        """The length of a vector: the number of samples."""
        return self.store.shape[1]

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.store, SparseRows)

    @property
    def in_memory(self) -> bool:
        return self.store.held is not None

    @cached_property
    def weights(self) -> np.ndarray:
        """1 for a correlation or a cosine, else the norm. A variable of weight 0 is in no pair."""
        squares = np.maximum(self.moments[:, SQUARES], 0)
        if self.measure.normalised:
            return (squares > 0).astype(np.float64)
        divisor = self.width - 1 if self.measure.averaged else 1
        with np.errstate(over="ignore"):
            return np.sqrt(squares / divisor) / self.moments[:, SCALE]

    @property
    def means(self) -> np.ndarray:
        """Two rows whose sum is each variable's mean, which keeps the digits of a large one."""
        return self.moments[:, [MEAN, REST]].T / self.moments[:, SCALE]

    @cached_property
    def lengths(self) -> np.ndarray:
        """The values that each stores: its nonzeros if it is sparse."""
        return self.store.lengths(self.stored_at)

    @cached_property
    def offsets(self) -> np.ndarray:
        """A unit vector is its row of `sparse` less this in every place. 0 unless it is centred.

        So two of them have the dot product of their sparse rows, less ``width`` times both offsets.
        """
        return (self.moments[:, MEAN] + self.moments[:, REST]) * _gains(self.moments)

    def units(self, which: Positions, dtype: Any = np.float32, out: Any = None) -> np.ndarray:
        """Dense unit vectors, rounded once from float64. ``out`` must be C-contiguous."""
        out = np.empty((len(which), self.width), dtype) if out is None else out
        block, moments = self.raw(which), frozen(self.moments[_index(which)])
        if isinstance(block, Csr):
            kernels.sparse_units(*block, moments, out)
        else:
            kernels.dense_units(block, moments, out)
        return out

    def sparse(self, which: Positions) -> Csr:
        """The unit vectors but for their `offsets`, in float64, without the input's zeros."""
        block, moments = self.raw(which), self.moments[_index(which)]
        block = block if isinstance(block, Csr) else Csr.of(block)
        lengths = np.diff(block.indptr)
        values = block.values * np.repeat(moments[:, SCALE], lengths)
        values *= np.repeat(_gains(moments), lengths)
        return block._replace(values=values).frozen()

    def raw(self, which: Positions) -> np.ndarray | Csr:
        """The values as they were read, in float32 or float64."""
        return self.store.take(self.in_store(which))

    def subset(self, which: Positions) -> Vectors:
        at = _index(which)
        stored_at = self.in_store(which)
        return replace(self, stored_at=stored_at, ids=self.ids[at], moments=self.moments[at])

    def in_store(self, which: Any) -> Any:
        """The rows of the store that hold the variables at those positions."""
        if not isinstance(self.stored_at, range):
            return self.stored_at[_index(which)]
        first = self.stored_at.start
        if isinstance(which, range):
            return range(which.start + first, which.stop + first)
        return which + first if first else which


def _index(which: Positions) -> slice | np.ndarray:
    return slice(which.start, which.stop) if isinstance(which, range) else which


def _gains(moments: np.ndarray) -> np.ndarray:
    norms = np.sqrt(np.maximum(moments[:, SQUARES], 0))
    return np.divide(1, norms, np.zeros_like(norms), where=norms > 0)
