"""The sparse product of any rows with some columns, which are held as a list for each feature.

A *feature* is an index of the inner dimension: a sample, a word, a k.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cmm.base.panel import frozen
from cmm.kernels import product as kernels
from cmm.passes.rows import Csr
from cmm.passes.threads import run_all

#: The entries that are given at a time, after which the floors are read again.
BATCH = 2**14
#: A row that meets every column has this for its diagonal.
NO_DIAGONAL = -(2**40)
#: Up to so many features for each entry, and this many more, an array of them all costs little.
_FEATURES_AN_ENTRY, _FEATURES_FREE = 2, 2**12
#: Transposing takes bins of so many entries, which stay in the second cache, but no more bins than
#: can be written side by side.
_BIN, _MOST_BINS = 2**14, 2**8
NOTHING = frozen(np.empty(0))
_NO_ROWS = Csr(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0)).frozen()


class Features:
    """Numbers under ``count`` for the features of some rows, however wide those are declared."""

    def __init__(self, indices: np.ndarray, width: int) -> None:
        self.count, self._table = width, None
        #: The number of each of ``indices``.
        self.own = indices
        if width > _FEATURES_AN_ENTRY * len(indices) + _FEATURES_FREE:
            self._table = np.zeros((1 << (3 * len(indices) // 2).bit_length(), 2), np.int32)
            self.own = np.empty_like(indices)
            self.count = kernels.number_features(frozen(indices), self._table, 1, self.own)

    def of(self, rows: Csr) -> Csr:
        """The rows with numbers for indices. Features that are not here share one that none has."""
        if self._table is None:
            return rows
        numbers = np.empty_like(rows.indices)
        kernels.number_features(frozen(rows.indices), self._table, -1, numbers)
        return rows._replace(indices=numbers)


def transposed(rows: Csr, width: int, threads: int) -> Csr:
    from cmm.kernels.transpose import gather, partition

    total, rows = len(rows.indices), rows.frozen()
    shift = min((width // min(total // _BIN + 1, _MOST_BINS)).bit_length(), 16)
    bins, threads = (width >> shift) + 1, min(threads, total // _BIN + 1)
    binned = [np.empty(total, kind) for kind in (np.int32, np.uint16, rows.values.dtype)]
    edges = np.searchsorted(rows.indptr, np.arange(threads + 1) * total // threads)
    bounds = np.zeros((threads, bins + 2), np.int64)

    def spread(piece: int) -> None:
        start, stop = edges[piece : piece + 2]
        held = slice(rows.indptr[start], rows.indptr[stop])
        indptr, bounds[piece, 0] = rows.indptr[start : stop + 1] - held.start, held.start
        lines = frozen(np.arange(start, stop)), frozen(indptr), rows.indices[held]
        partition(*lines, rows.values[held], 0, width, shift, bounds[piece], *binned)

    run_all(spread, range(threads), threads)
    bounds = bounds.T.copy()
    firsts = (bounds - bounds[0]).sum(1)
    out = Csr(np.zeros(width + 1, np.int64), np.empty(total, np.int32), np.empty_like(binned[2]))

    def order(share: int) -> None:
        for number in range(share * bins // threads, (share + 1) * bins // threads):
            ends = out.indptr[(number << shift) + 1 : (number + 1 << shift) + 1]
            indptr = np.append(firsts[number], ends)
            gather(*bounds[number : number + 2], *binned, indptr, out.indices, out.values)
            ends[:] = indptr[1:]

    run_all(order, range(threads), threads)
    return out


class Cut(NamedTuple):
    """Which entries of some rows are wanted, as `cmm.kernels.product.multiply_rows` describes."""

    diagonal: int = NO_DIAGONAL
    sign: int = 0
    table: np.ndarray = frozen(np.empty((0, 3)))
    col_means: np.ndarray = NOTHING
    col_norms: np.ndarray = NOTHING
    col_floors: np.ndarray = NOTHING
    largest: float = 0.0
    #: The most entries that are wanted of one row, or 0 for any number.
    depth: int = 0


class SparseProduct:
    """Threads may share it: each has its own sums."""

    def __init__(self, lists: Csr, count: int) -> None:
        """``lists`` has a row for each feature, in float64, over ``count`` columns."""
        self.lists, self.count = lists.frozen(), count
        self._local = threading.local()

    def entries(
        self,
        rows: Csr,
        minus: Csr | None = None,
        cut: Callable[[], Cut] = Cut,
        batch: int = BATCH,
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Rows, columns and values, by rising row. Each batch is overwritten by the next.

        ``cut`` is asked again for each batch. By default every nonzero is wanted.
        """
        held, size = self._local.__dict__, batch + self.count + kernels.FEW
        if held.get("size") != size:
            held["size"], held["sums"] = size, np.full(self.count, -0.0)
            held["out"] = tuple(np.empty(size, kind) for kind in (np.int32, np.int32, np.float64))
        factors = tuple(rows.frozen()), tuple(self.lists), tuple((minus or _NO_ROWS).frozen())
        starts = np.empty(np.diff(rows.indptr).max(initial=0), np.int64)
        first = 0
        while first < len(rows.indptr) - 1:
            *wanted, depth = (frozen(x) if isinstance(x, np.ndarray) else x for x in cut())
            work = np.empty(depth * (depth < self.count)), held["sums"], starts, held["out"]
            first, count = kernels.multiply_rows(*factors, first, *wanted, *work, batch)
            yield tuple(array[:count] for array in held["out"])


def even_runs(sizes: np.ndarray, most: float, first: int = 0) -> list[range]:
    """Runs of positions from ``first`` on, whose sizes come to ``most`` at most, but for the last
    position of each.
    """
    if not len(sizes):
        return []
    ends = np.cumsum(sizes)
    edges = np.searchsorted(ends, np.arange(most, ends[-1], most)) + 1
    edges = np.unique([0, *edges.tolist(), len(sizes)]) + first
    return [range(start, stop) for start, stop in pairwise(edges.tolist())]


def row_sums(rows: Csr, weights: np.ndarray) -> np.ndarray:
    """For each row, the sum of its features' weights."""
    return np.diff(np.append(0, weights.take(rows.indices).cumsum())[rows.indptr])
