"""The pairs that a search is about: two sets of vectors, or one against itself."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cmm.measures.measure import Measure
from cmm.measures.values import entries_at, fetched, shared_values, whole_values
from cmm.measures.vectors import Vectors
from cmm.passes.rows import Positions, Rows, as_sparse

#: Rounding errors are of either sign, so a sum's stays within a few units of its terms' total.
_ROUNDING = 16 * 2.0**-53
#: The pairs that are computed at a time, so that their moments stay in cache.
_BATCH = 2**14


class Values(NamedTuple):
    #: NaN for a pair that has none.
    values: np.ndarray
    #: What rounding may have done to each.
    errors: np.ndarray
    samples: np.ndarray


@dataclass(frozen=True, eq=False)
class Comparison:
    """Pair (i, j) is the variable at position i of ``left`` with that at j of ``right``."""

    left: Vectors
    right: Vectors
    #: Whether both sides come from one set of variables. Then they are the same or share none.
    one_set: bool
    #: A matrix to subtract, with a row for each row of the left store. Its columns are ``ids``.
    minus: Rows | None
    #: The fewest samples that a pair must share, if missing values are allowed.
    min_samples: int | None
    #: The bytes of rows that `values` may read from disk at a time.
    room: int

    @property
    def symmetric(self) -> bool:
        """Whether the pairs are only those with i < j."""
        return (self.one_set and self.left is self.right) or self.mirrored

    @property
    def mirrored(self) -> bool:
        """Whether it is a matrix times its own transpose, all of whose entries count.

        Engines see one triangle. The selector adds the other, and the diagonal.
        """
        whole = not self.one_set and self.minus is None
        return whole and self.left is self.right and len(self.left) > 1

    @property
    def measure(self) -> Measure:
        return self.left.measure

    @property
    def width(self) -> int:
        return self.left.width

    @property
    def gaps(self) -> bool:
        return self.left.gaps or self.right.gaps

    @property
    def plain(self) -> bool:
        """Whether every value is just the dot product of two unit vectors times their weights."""
        return self.minus is None and not self.gaps

    @property
    def count(self) -> int:
        """The number of pairs."""
        rows, cols = len(self.left), len(self.right)
        return rows * (rows - 1) // 2 if self.symmetric else rows * cols

    @property
    def in_memory(self) -> bool:
        return self.left.in_memory and self.right.in_memory

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        sides = {id(side.store): side for side in (self.left, self.right)}.values()
        held = sum(side.store.nbytes + 64 * side.store.shape[0] for side in sides)
        return held + (self.minus.nbytes if self.minus else 0)

    @property
    def rounding(self) -> float:
        """No computed value is further from the true one than this times both weights."""
        return 2.0**-52 * (self.width + 16)

    def block(self, rows: Positions, cols: Positions | None) -> Comparison:
        """Some of the pairs. Without ``cols``, those among ``rows`` of one set."""
        left = self.left.subset(rows)
        return replace(self, left=left, right=left if cols is None else self.right.subset(cols))

    def values(self, rows: np.ndarray, cols: np.ndarray) -> Values:
        """The exact values of some pairs. Rows on disk are read in order, so ask for many."""
        left, right = self.left, self.right
        rows, cols = rows.astype(np.int64, copy=False), cols.astype(np.int64, copy=False)
        values, samples = np.empty(len(rows)), np.full(len(rows), self.width, np.int32)
        with np.errstate(all="ignore"):
            for a, outer, a_rows in fetched(left.store, left.in_store(rows), self.room // 2):
                wanted = right.in_store(cols[outer])
                for b, inner, b_rows in fetched(right.store, wanted, self.room // 2):
                    for start in range(0, len(inner), _BATCH):
                        some = inner[start : start + _BATCH]
                        at, i, j = outer[some], a_rows[some], b_rows[start : start + _BATCH]
                        x, y = left.moments.take(rows[at], 0), right.moments.take(cols[at], 0)
                        if self.gaps:
                            values[at], samples[at] = shared_values(self.measure, a, b, i, j, x, y)
                        else:
                            values[at] = whole_values(self.measure, a, b, self.width, i, j, x, y)
            errors = left.weights[rows] * right.weights[cols]
            if self.minus:
                subtracted = entries_at(self.minus, left.in_store(rows), right.ids[cols], self.room)
                values -= subtracted
                errors += np.abs(subtracted)
        if self.min_samples:
            values[samples < self.min_samples] = np.nan
        return Values(values, errors * _ROUNDING, samples)

    def values_by_index(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values and errors at any indices of the inputs. A pair that has none gives 0."""
        i, j = np.searchsorted(self.left.ids, rows), np.searchsorted(self.right.ids, cols)
        inside = np.flatnonzero((i < len(self.left)) & (j < len(self.right)))
        same = (self.left.ids[i[inside]] == rows[inside]) & (
            self.right.ids[j[inside]] == cols[inside]
        )
        at, result = inside[same], np.zeros((2, len(rows)))
        result[:, at] = np.nan_to_num(self.values(i[at], j[at])[:2])
        return result[0], result[1]

    def sample(self, side: int, seed: int) -> np.ndarray:
        """The values of the pairs among up to ``side`` random rows and as many columns."""
        random = np.random.default_rng(seed)
        rows, cols = (
            np.sort(random.choice(len(each), min(side, len(each)), replace=False))
            for each in (self.left, self.right)
        )
        kept = np.not_equal.outer(rows, cols) | (not self.symmetric)
        values, wanted = np.zeros(kept.shape), kept
        if self.left.is_sparse and self.plain and not self.measure.centred:
            wanted = kept & _meeting(self.left, rows, self.right, cols)
        i, j = np.divmod(np.flatnonzero(wanted), max(len(cols), 1))
        values[i, j] = self.values(rows[i], cols[j]).values
        return values[kept]


def _meeting(left: Vectors, rows: np.ndarray, right: Vectors, cols: np.ndarray) -> np.ndarray:
    """Which pairs of sparse rows may share a sample, and so have a value other than 0."""
    meeting = np.ones((len(rows), len(cols)), bool)
    if left.lengths[rows].sum() + right.lengths[cols].sum() > meeting.size:
        return meeting
    a, b = as_sparse(left.raw(rows)), as_sparse(right.raw(cols))
    order = np.argsort(b.indices)
    starts, stops = (np.searchsorted(b.indices[order], a.indices, end) for end in ("left", "right"))
    counts = stops - starts
    if counts.sum() <= meeting.size:
        partners = np.repeat(starts + counts - counts.cumsum(), counts) + np.arange(counts.sum())
        meeting[:] = False
        meeting[a.row_of_each().repeat(counts), b.row_of_each()[order[partners]]] = True
    return meeting
