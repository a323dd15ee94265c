"""A comparison as a sparse product, for the engines that work on the entries present."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from cmm.base import rates
from cmm.base.progress import share_of
from cmm.engines.exact.product import BATCH, NOTHING, Features, tasks
from cmm.measures.comparison import Comparison
from cmm.measures.vectors import Vectors
from cmm.passes.rows import Csr, Positions, as_sparse
from cmm.passes.threads import even_runs, run_all
from cmm.select.which import Which

#: The share of the memory for a part of the columns. The rest is for the rows that go past.
PART_SHARE = 3 / 4
#: A smaller norm is taken for this, so that a bound on rounding also covers what underflows.
_LEAST_NORM = 1e-150
#: The stored values in one task, which then stay in cache; and its terms, some hundredths of a
#: second's worth.
_TASK_VALUES, _TASK_TERMS = 2**17, 2**25
#: The bytes for a stored value of a row in a task, while it is converted.
_TASK_BYTES = 48
#: A smaller task would cost more to hand out than to do.
_LEAST_VALUES = 2**12
#: Offering costs about as much as finding so many candidates.
_LEAST_BATCH = 2**8
#: The stored values in a sample that only counts terms. Dense rows need more, since they cannot be
#: drawn by their nonzeros.
_SAMPLE, _DENSE_SAMPLE = 2**15, 2**19
#: The values that tell whether dense input is mostly zeros.
_GLANCE = 2**15


class Side:
    """A pair's value is the dot product of its `rows`, less the product of its `means`."""

    def __init__(self, vectors: Vectors) -> None:
        self.vectors, self.centred = vectors, vectors.measure.centred
        self._plain = not self.centred and not vectors.measure.normalised

    def rows(self, which: Positions) -> Csr:
        vectors = self.vectors
        if self._plain:
            return as_sparse(vectors.raw(which))
        rows = vectors.sparse(which)
        if vectors.measure.normalised:
            return rows
        weights = np.repeat(at(vectors.weights, which), np.diff(rows.indptr))
        return rows._replace(values=rows.values * weights)

    @cached_property
    def means(self) -> np.ndarray:
        """Empty unless the measure is centred."""
        if not self.centred:
            return NOTHING
        return self.vectors.offsets * math.sqrt(self.vectors.width) * self.vectors.weights

    @cached_property
    def norms(self) -> np.ndarray:
        """Of each row with its mean for one more entry. 0 for a variable that is in no pair."""
        norms = self.vectors.weights
        if self.centred:
            norms = np.hypot(norms, math.sqrt(2) * self.means)
        if norms.min(initial=1) >= _LEAST_NORM:
            return norms
        return np.where(norms > 0, np.maximum(norms, _LEAST_NORM), 0)

    @cached_property
    def largest(self) -> float:
        return float(self.norms.max(initial=0))

    @cached_property
    def entries(self) -> float:
        """The nonzeros. For dense input it is an estimate."""
        vectors = self.vectors
        return float(vectors.lengths.sum()) * (1 if vectors.is_sparse else _share_filled(vectors))

    def sample(self, values: float, seed: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Rows that store about so many values, drawn by their lengths; and for how many rows each
        stands.
        """
        lengths = self.vectors.lengths
        ends = lengths.cumsum()
        count = max(round(len(ends) * values / max(ends[-1], 1)), 4)
        step = max(ends[-1] / count, 1e-9)
        if count >= len(ends):
            return np.arange(len(ends)), np.ones(len(ends))
        marks = (np.arange(count) + np.random.default_rng(seed).random(count)) * step
        chosen, times = np.unique(np.searchsorted(ends[:-1], marks, "right"), return_counts=True)
        return chosen, times * step / np.maximum(lengths[chosen], 1)


class Terms:
    """The two sides of a comparison without gaps."""

    def __init__(self, comparison: Comparison) -> None:
        self.comparison, self.left = comparison, Side(comparison.left)
        self.right = self.left if comparison.left is comparison.right else Side(comparison.right)

    @property
    def overflows(self) -> bool:
        """Whether sums could, since large means are not taken off first."""
        return self.left.centred and not math.isfinite(4 * self.left.largest * self.right.largest)

    @cached_property
    def rounding(self) -> float:
        """No sum of terms is further from the pair's value than this times both norms."""
        longest = sum(int(side.vectors.lengths.max(initial=0)) for side in (self.left, self.right))
        return 2.0**-50 * (longest + 16)

    @property
    def slack(self) -> float:
        """`rounding` for a sum in the order of the features. Of a sparse dot product, that sum is
        the value itself, to the bit. So terms that cancel leave no candidate.
        """
        comparison, measure = self.comparison, self.comparison.measure
        same = comparison.left.is_sparse and not (measure.centred or measure.normalised)
        return 0.0 if same else self.rounding

    def count(self, seed: int) -> float:
        """About the terms of the whole rectangle of pairs."""
        samples = []
        for number, side in enumerate((self.left, self.right)):
            size = _SAMPLE if side.vectors.is_sparse else _DENSE_SAMPLE
            chosen, weights = side.sample(size, [seed, number])
            rows = as_sparse(side.vectors.raw(chosen))
            samples.append((rows, np.repeat(weights, np.diff(rows.indptr))))
        (left, left_weights), (right, right_weights) = samples
        features = Features(self.comparison.width, right.indices)
        lengths = np.bincount(features.own, right_weights, features.count)
        return float((left_weights * lengths[features.of(left).indices]).sum())

    def finding_seconds(self, parts: int, triangle: bool) -> float:
        """What it takes to pick the nonzeros out of dense input, for so many parts."""
        comparison = self.comparison
        read = len(comparison.left) * (parts + triangle) / (1 + triangle) + len(comparison.right)
        return 0 if comparison.left.is_sparse else read * comparison.width * rates.SPARSE_FIND

    def parts(self, sizes: np.ndarray, count: int, triangle: bool) -> Iterator[tuple[range, int]]:
        """Runs of the right side of about one size, each with how many left rows meet it."""
        # The last of a triangle meets every row, and so raises the floors the most.
        parts = even_runs(sizes, sizes.sum() / count * (1 + 1e-9))[::-1]
        heights = [part.stop if triangle else len(self.left.vectors) for part in parts]
        areas = [
            len(part) * (height - triangle * len(part) / 2)
            for part, height in zip(parts, heights, strict=True)
        ]
        edges = np.append(0, np.cumsum(areas)) / max(sum(areas), 1e-9)
        for number, part in enumerate(parts):
            with share_of(*edges[number : number + 2]):
                yield part, heights[number]

    def each_run(
        self,
        work: Callable[[range], None],
        height: int,
        features: Features,
        lengths: np.ndarray,
        row_work: int,
        memory: float,
        threads: int,
    ) -> None:
        """Share out the first ``height`` left rows by the ``lengths`` of their features' lists.

        Each row also costs as much as ``row_work`` terms. ``memory`` is the engine's.
        """
        vectors, fitting = self.left.vectors, memory * (1 - PART_SHARE) / threads / _TASK_BYTES
        limits = max(min(_TASK_VALUES, fitting), _LEAST_VALUES), _TASK_TERMS
        stored = vectors.lengths[:height]
        found, sizes = tasks(vectors.raw, stored, row_work, features, lengths, limits, threads)
        run_all(work, found, threads, "multiplying", sizes.tolist())


def batch_size(which: Which) -> int:
    """The candidates to find before offering them. Only then does the floor of ``k`` rise."""
    return BATCH if which.per_row or not which.k else min(max(which.k, _LEAST_BATCH), BATCH)


def too_full(comparison: Comparison, limit: float) -> bool:
    """Whether a few rows of dense input show that it has too many nonzeros for that many seconds.

    It needs no kernel, so that a dense job does not wait for one to load.
    """
    if comparison.left.is_sparse or not comparison.count:
        return False
    filled = _share_filled(comparison.left) * _share_filled(comparison.right)
    return comparison.count * comparison.width * filled * rates.SPARSE_TERM > limit


def _share_filled(vectors: Vectors) -> float:
    count = max(_GLANCE // max(vectors.width, 1), 8)
    some = vectors.raw(np.unique(np.linspace(0, len(vectors) - 1, count).astype(np.int64)))
    return np.count_nonzero(some) / max(np.size(some), 1)


def at(array: np.ndarray, which: Positions) -> np.ndarray:
    return array[which.start : which.stop] if isinstance(which, range) else array[which]
