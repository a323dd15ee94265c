"""Every pair by a sparse product: the columns are held in parts, and the rows go past each."""

from __future__ import annotations

import math

import numpy as np

from cmm.base import rates
from cmm.engines.engine import Proposal, Request
from cmm.engines.exact.product import (
    BATCH,
    NO_DIAGONAL,
    NOTHING,
    Cut,
    SparseProduct,
)
from cmm.engines.exact.terms import PART_SHARE, Terms, at, batch_size, too_full
from cmm.kernels.product import CROWDED, FLOOR, MEAN, SLACK
from cmm.passes.rows import Csr, as_sparse, narrowed
from cmm.passes.threads import even_runs
from cmm.select.selector import Selector

#: The most that an entry of a part takes, as it is read, numbered and transposed.
_ENTRY_BYTES = 64
#: For each column of a part, a thread has a sum, a floor and room for an entry of the product.
_COLUMN_BYTES = 32
#: The sums of so many columns stay in the second cache.
_CACHED_COLUMNS = 2**14
#: Smaller parts pay only while a list still has about so many entries in each.
_LONG_LIST = 128


def propose(request: Request, limit: float) -> Proposal | None:
    comparison = request.comparison
    if too_full(comparison, limit):
        return None
    terms = Terms(comparison)
    # Subtracting from a rounded sum would need a bound of its own, and BLAS has one.
    rounded_minus = comparison.minus and not comparison.left.is_sparse
    if comparison.gaps or rounded_minus or not comparison.count or terms.overflows:
        return None
    count, threads = terms.count(request.seed), request.threads
    columns, symmetric = len(comparison.right), comparison.symmetric
    nbytes = terms.right.entries * _ENTRY_BYTES + columns * _COLUMN_BYTES * threads
    cached = min(columns / _CACHED_COLUMNS, count / max(terms.left.entries, 1) / _LONG_LIST)
    parts = max(math.ceil(nbytes / (request.memory * PART_SHARE)), round(cached), 1)

    def search(selector: Selector) -> None:
        sizes = comparison.right.lengths * _ENTRY_BYTES + _COLUMN_BYTES * threads
        for cols, height in terms.parts(sizes, parts, symmetric):
            _Part(terms, selector, cols, threads).multiply(height, request.memory)

    held = int(nbytes / parts / PART_SHARE)
    return Proposal(_seconds(terms, count / (1 + symmetric), parts), held, request.feeding(search))


def _seconds(terms: Terms, count: float, parts: int) -> float:
    """For a product of ``count`` terms."""
    comparison, symmetric = terms.comparison, terms.comparison.symmetric
    if comparison.minus:
        count += int(comparison.minus.lengths(np.arange(comparison.minus.shape[0])).sum())
    adding = count * rates.SPARSE_TERM + comparison.count * rates.SPARSE_SUM
    if not comparison.measure.centred and count * CROWDED < comparison.count:
        adding = count * rates.SPARSE_TERM_LISTED
    return (
        adding
        + terms.right.entries * rates.SPARSE_HOLD
        + terms.left.entries * (parts + symmetric) / (1 + symmetric) * rates.SPARSE_LIST
        + terms.finding_seconds(parts, symmetric)
    )


class _Part:
    """Some columns, held as lists."""

    def __init__(self, terms: Terms, selector: Selector, cols: range, threads: int) -> None:
        self.terms, self.selector, self.cols, self.threads = terms, selector, cols, threads
        columns = terms.right.rows(cols)
        self.product = SparseProduct.of(columns, terms.comparison.width, threads)
        by_terms_alone = not (terms.left.centred or terms.comparison.minus or selector.both_ways)
        self.peaks = self.product.features.peaks(columns.values) if by_terms_alone else NOTHING
        self.norms = at(terms.right.norms, cols) if terms.slack else NOTHING
        self.largest = float(self.norms.max(initial=0))

    def multiply(self, height: int, memory: float) -> None:
        """Offer the pairs with the first ``height`` rows."""
        product, row_work = self.product, len(self.cols) * self.terms.left.centred
        self.terms.each_run(
            self._multiply,
            height,
            product.features,
            product.lengths,
            row_work,
            memory,
            self.threads,
        )

    def _multiply(self, run: range) -> None:
        comparison = self.terms.comparison
        if not (minus := comparison.minus):
            self._offer(run, None)
            return
        stored = minus.lengths(comparison.left.in_store(np.arange(run.start, run.stop)))
        for rows in even_runs(stored + 1, 4 * BATCH, run.start):
            block = minus.take(comparison.left.in_store(rows))
            self._offer(rows, as_sparse(narrowed(block, at(comparison.right.ids, self.cols))))

    def _offer(self, run: range, minus: Csr | None) -> None:
        terms, selector, which = self.terms, self.selector, self.selector.which
        table = np.zeros((len(run), 3))
        if terms.slack:
            table[:, SLACK] = terms.slack * at(terms.left.norms, run)
        if terms.left.centred:
            table[:, MEAN] = at(terms.left.means, run)
        diagonal = run.start - self.cols.start if terms.comparison.symmetric else NO_DIAGONAL
        means, depth = at(terms.right.means, self.cols), which.per_row or which.k or 0

        def cut() -> Cut:
            table[:, FLOOR] = selector.floors(run)
            floors = selector.floors(self.cols) if selector.both_ways else NOTHING
            bounds = self.norms, floors, self.largest, self.peaks
            return Cut(diagonal, which.sign, table, means, *bounds, depth)

        rows = terms.left.rows(run)
        batch = max(batch_size(which), len(self.cols) // 16 * selector.both_ways)
        for i, j, values in self.product.entries(rows, minus, cut, batch):
            scores, errors = which.score(values), 0
            if terms.slack:
                errors = table[i, SLACK] * self.norms[j]
            selector.offer(i + run.start, j + self.cols.start, scores - errors, scores + errors)
