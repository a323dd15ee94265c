"""The index of some columns, and the search of it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cmm.base.panel import frozen
from cmm.engines.exact.product import BATCH, NO_DIAGONAL, NOTHING, Features
from cmm.engines.exact.terms import Terms, at
from cmm.kernels.index import NORM, PENDING, TABLE_WIDTH, search_rows
from cmm.kernels.postings import END, GRADES, MAGNITUDES, TAIL_SHIFT, point_to, post_rows
from cmm.kernels.product import FLOOR, MEAN, SLACK
from cmm.passes.rows import Csr, Positions
from cmm.passes.threads import even_runs, in_order

#: The stored values that are read or posted in one task.
_TASK = 2**17
#: The `Walk.reach` at which masks pick the candidates, and sums do not.
BY_MASKS = 1.0


class Walk(NamedTuple):
    """How a search goes."""

    sign: int
    #: The most entries that are wanted of one row, or 0 for any number.
    depth: int
    #: Lists are walked while both tails could make this share of the floor.
    reach: float
    #: Whether a row of a symmetric comparison meets only the later ones.
    triangle: bool = False
    #: The entries that are given at a time, up to `BATCH`.
    batch: int = BATCH


class Part:
    """Threads may share it: each has its own sums."""

    def __init__(
        self, terms: Terms, cols: Positions, sign: int, cut: float, masked: bool, threads: int
    ) -> None:
        """No walk will go on where the product of two tails is under ``cut``."""
        self.terms, self.cols, self._local = terms, cols, threading.local()
        right = terms.right
        tasks = even_runs(at(right.vectors.lengths, cols) + 1, _TASK)
        pieces = in_order(lambda run: right.rows(cols[run.start : run.stop]), tasks, threads)
        rows = Csr.joined(pieces, np.dtype(np.float64))
        self.features = Features(terms.comparison.width, rows.indices)
        self._rows = rows._replace(indices=self.features.own).frozen()
        self._grades = _graded(np.bincount(self.features.own, minlength=self.features.count))
        self._means = frozen(at(right.means, cols)) if right.centred else NOTHING
        self._norms = frozen(at(right.norms, cols))
        self._largest = float(self._norms.max(initial=0)) or 1.0
        self._with_means = right.centred and _means_count(terms.left.means, self._means, sign)
        least = cut / (terms.left.largest or 1.0) / self._largest - terms.rounding
        self._postings, self._masks = map(
            frozen, _sorted(self._post(tasks, least, threads), masked)
        )
        self._pointers = np.zeros(self.features.count + 2, np.int64)
        point_to(self._postings, self._pointers)

    @property
    def lengths(self) -> np.ndarray:
        """The postings of each feature."""
        return np.diff(self._pointers[:-1])

    def _post(self, tasks: list[range], least: float, threads: int) -> list[np.ndarray]:
        means, indptr = self._means if self._with_means else NOTHING, self._rows.indptr
        settings = means, self._norms, self._largest, least, self._grades

        def post(run: range) -> np.ndarray:
            out = np.empty((2, indptr[run.stop] - indptr[run.start] + len(run)), np.uint64)
            work = _work(indptr[run.start : run.stop + 1])
            return out[:, : post_rows(tuple(self._rows), run.start, run.stop, *settings, work, out)]

        return [*in_order(post, tasks, threads), np.full((2, 1), END)]

    def table(self, which: Positions) -> np.ndarray:
        """What the search needs to know of some left rows. Their floors are yet to be filled in."""
        left, table = self.terms.left, np.zeros((len(which), TABLE_WIDTH))
        table[:, NORM] = at(left.norms, which)
        table[:, SLACK] = self.terms.slack * table[:, NORM]
        if left.centred:
            table[:, MEAN] = at(left.means, which)
        return table

    def entries(
        self,
        rows: Csr,
        table: np.ndarray,
        walk: Walk,
        diagonal: int = NO_DIAGONAL,
        floors: Callable[[], np.ndarray] | None = None,
        tally: np.ndarray | None = None,
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Rows, columns and values, in batches of which each is overwritten by the next.

        ``floors`` is asked again for each batch. The table is left with the floors that were
        reached, and ``tally`` gains the work that was done.
        """
        assert walk.reach != BY_MASKS or len(self._masks)
        held, count = self._local.__dict__, len(self.cols)
        if not held:
            sums, seen = np.zeros(count, np.float32), np.zeros(count + 1, np.int32)
            held["state"] = sums, seen, np.zeros(self.features.count)
            held["out"] = tuple(np.empty(BATCH + count, kind) for kind in ("i4", "i4", "f8"))
        rows, work = self.features.of(rows).frozen(), _work(rows.indptr)
        waiting = np.empty(PENDING, np.int64), np.empty(PENDING), np.empty(2 * 64, np.float32)
        tally = np.zeros(4, np.int64) if tally is None else tally
        state = *held["state"], np.empty_like(work[1]), *waiting, tally
        index = self._postings, self._masks, self._pointers, self._grades, MAGNITUDES
        factors = tuple(rows), tuple(self._rows), index
        bounds = self._largest, self.terms.rounding, walk.reach, self._with_means
        settings = diagonal, walk.triangle, walk.sign, table, self._means, self._norms, bounds
        heap, first = np.empty(walk.depth * (walk.depth < count)), 0
        while first < len(table):
            if floors:
                table[:, FLOOR] = floors()
            first, found = search_rows(
                *factors, first, *settings, heap, work, state, held["out"], walk.batch
            )
            yield tuple(array[:found] for array in held["out"])


def _sorted(pieces: list[np.ndarray], masked: bool) -> tuple[np.ndarray, np.ndarray]:
    """The postings in order, and their masks if those are wanted. It empties ``pieces``."""
    postings, masks = (
        np.concatenate([piece[0] for piece in pieces]),
        np.concatenate([piece[1, : None if masked else 0] for piece in pieces]),
    )
    pieces.clear()
    if not masked:
        postings.sort()
        return postings, masks
    # Sorting words that carry their own position is several times as fast as an argsort.
    low = np.uint64(2**TAIL_SHIFT - 1)
    order = postings & ~low
    order |= np.arange(len(order), dtype=np.uint32)
    order.sort()
    order &= low
    return postings.take(order.view(np.int64)), masks.take(order.view(np.int64))


def _graded(counts: np.ndarray) -> np.ndarray:
    """Grades that rise with the logarithm of a feature's count, from 1. An absent one has 0."""
    steps = np.geomspace(1, counts.max(initial=1) + 1, GRADES - 1)
    grades = np.searchsorted(steps, np.arange(counts.max(initial=0) + 1), "right")
    return frozen(grades.astype(np.uint8)[counts])


def _means_count(left: np.ndarray, right: np.ndarray, sign: int) -> bool:
    """Whether taking off the product of two means can raise a score."""
    ends = np.multiply.outer(*(np.sign([means.min(), means.max()]) for means in (left, right)))
    return bool(not sign or (ends * sign < 0).any())


def _work(indptr: np.ndarray) -> tuple[np.ndarray, ...]:
    """Room to put any of those rows in order."""
    size = int(np.diff(indptr).max(initial=0)) + 1
    return np.empty(GRADES, np.int64), np.empty(size, np.int64), *np.empty((2, size))
