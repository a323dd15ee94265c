"""The sparse product of any rows with some columns, which are held as a list for each feature.

A *feature* is an index of the inner dimension: a sample, a word, a k.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmm.base.panel import frozen
from cmm.kernels import product as kernels
from cmm.passes.rows import Csr
from cmm.passes.threads import even_runs, in_order, run_all

#: The entries that are given at a time, after which the floors are read again.
BATCH = 2**14
#: The same where all are wanted.
_WHOLE = 2**18
#: A row that meets every column has this for its diagonal.
NO_DIAGONAL = -(2**40)
#: Up to so many features for each entry, and this many more, an array of them all costs little.
_FEATURES_AN_ENTRY, _FEATURES_FREE = 2, 2**12
#: Transposing takes bins of so many entries, which stay in the second cache, but no more bins than
#: can be written side by side.
_BIN, _MOST_BINS = 2**14, 2**8
#: The tasks for each thread, at least, so that none is left idle for long at the end; but a task of
#: fewer terms than this costs more to hand out than to do.
_TASKS_A_THREAD, _FEWEST_TERMS = 8, 2**16
#: While no list is longer, a row's work follows its length closely enough.
_SHORT_LIST = 16
NOTHING = frozen(np.empty(0))
_NO_ROWS = Csr(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0)).frozen()


def is_narrow(width: int, entries: int) -> bool:
    """Whether an array of that many numbers costs little beside the entries."""
    return width <= _FEATURES_AN_ENTRY * entries + _FEATURES_FREE


class Features:
    """Numbers under ``count`` for the features of some rows, however wide those are declared."""

    def __init__(self, width: int, indices: np.ndarray | None = None) -> None:
        """Without the rows' ``indices``, every feature is its own number."""
        self.count, self._table = width, None
        #: The number of each of ``indices``.
        self.own = np.empty(0, np.int32) if indices is None else indices
        if indices is not None and not is_narrow(width, len(indices)):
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

    def peaks(self, values: np.ndarray) -> np.ndarray:
        """The largest magnitude of each, among ``values`` for the indices that it was made from."""
        peaks = np.zeros(self.count)
        kernels.find_peaks(frozen(self.own), frozen(values), peaks)
        return peaks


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
    peaks: np.ndarray = NOTHING
    #: The most entries that are wanted of one row, or 0 for any number.
    depth: int = 0


class SparseProduct:
    """Threads may share it: each has its own sums."""

    def __init__(self, lists: Csr, count: int, features: Features) -> None:
        """``lists`` has a row for each feature, in float64, over ``count`` columns."""
        self._lists, self.count, self.features = lists.frozen(), count, features
        self._local = threading.local()

    @classmethod
    def of(cls, columns: Csr, width: int, threads: int) -> SparseProduct:
        """From columns that come as rows, over ``width`` features."""
        features = Features(width, columns.indices)
        lists = transposed(columns._replace(indices=features.own), features.count, threads)
        return cls(lists, len(columns.indptr) - 1, features)

    @property
    def lengths(self) -> np.ndarray:
        """Of each feature's list."""
        return np.diff(self._lists.indptr)

    @cached_property
    def magnitudes(self) -> SparseProduct:
        """The same with the columns' magnitudes for their values."""
        lists = self._lists._replace(values=np.abs(self._lists.values))
        return SparseProduct(lists, self.count, self.features)

    def nonzeros(self, rows: Csr, minus: Csr | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All of the product less ``minus``, by row and then by column."""
        batches = [[x.copy() for x in batch] for batch in self.entries(rows, minus, batch=_WHOLE)]
        i, j, values = (
            batches[0] if len(batches) == 1 else map(np.concatenate, zip(*batches, strict=True))
        )
        disordered = np.zeros(len(rows.indptr), bool)
        disordered[i[1:][(j[1:] < j[:-1]) & (i[1:] == i[:-1])]] = True
        if disordered.any():
            some = np.flatnonzero(disordered.take(i))
            order = some[np.argsort(i[some].astype(np.int64) << 32 | j[some])]
            j[some], values[some] = j[order], values[order]
        return i, j, values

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
        rows, minus = self.features.of(rows).frozen(), (minus or _NO_ROWS).frozen()
        factors = tuple(rows), tuple(self._lists), tuple(minus)
        starts = np.empty(np.diff(rows.indptr).max(initial=0), np.int64)
        first = 0
        while first < len(rows.indptr) - 1:
            now = cut()
            wanted = (frozen(x) if isinstance(x, np.ndarray) else x for x in now[:-1])
            heap = np.empty(now.depth * (now.depth < self.count))
            work = heap, held["sums"], starts, held["out"]
            first, count = kernels.multiply_rows(*factors, first, *wanted, *work, batch)
            yield tuple(array[:count] for array in held["out"])


def tasks(
    read: Callable[[range], np.ndarray | Csr],
    stored: np.ndarray,
    extra: np.ndarray | int,
    features: Features,
    lengths: np.ndarray,
    limits: tuple[float, float],
    threads: int,
) -> tuple[list[range], np.ndarray]:
    """Runs of rows of about equal work, and the work of each, counted in terms.

    A row has ``stored`` values, a term for each entry in the lists of its features, which have
    those ``lengths``, and ``extra`` work. ``limits`` are the most stored values and terms in a run.
    """

    def count(run: range) -> np.ndarray:
        rows = read(run)
        rows = features.of(rows if isinstance(rows, Csr) else Csr.of(rows))
        return np.diff(np.append(0, lengths.take(rows.indices).cumsum())[rows.indptr])

    stored = stored + 1
    if (longest := int(lengths.max(initial=0))) > _SHORT_LIST:
        terms = np.concatenate([*in_order(count, even_runs(stored, limits[0]), threads)]) + stored
    else:
        terms = stored * (1 + longest // 4)
    terms += extra
    most = min(max(terms.sum() / (_TASKS_A_THREAD * threads), _FEWEST_TERMS), limits[1])
    found = even_runs(np.maximum(terms / most, stored / limits[0]), 1)
    return found, np.add.reduceat(terms, [run.start for run in found])
