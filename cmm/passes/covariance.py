"""Centring in one pass: any accumulators, fed the scatter matrix of the samples."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cmm.base.errors import InputError
from cmm.base.panel import Block, Panel, Sparse, lines
from cmm.base.samples import Samples
from cmm.passes.accumulator import Bundle

#: The samples whose median is a variable's shift.
_PICKS = 9
#: The entries that filling in a sparse panel's shifted variables may add at a time.
_FILL = 2**20


class Scatter(NamedTuple):
    """Results for the sum of (x - mean)(x - mean)ᵀ over the samples."""

    sums: dict[str, Any]
    diagonal: np.ndarray
    samples: Samples


class Centred:
    """Gives ``whole`` the scatter matrix, and ``off_diagonal`` the same without its diagonal.

    The mean's rank-one term is subtracted at the end, which keeps sparse input sparse. So that a
    large mean does not cancel every digit there, each variable is first shifted by the median of a
    few samples. That is 0 for a variable that is mostly 0, and makes a constant one exactly 0.
    """

    def __init__(
        self,
        variables: int,
        samples: int,
        whole: Bundle,
        off_diagonal: Bundle,
        scale: np.ndarray | None = None,
        float32: bool = False,
    ) -> None:
        self.expected, self.whole, self.off_diagonal, self.float32 = (
            samples,
            whole,
            off_diagonal,
            float32,
        )
        self.scale = np.ones(variables) if scale is None else np.array(scale)
        self.settled = Samples(0, np.zeros((2, variables)))
        self.diagonal = np.zeros(variables)
        # The samples that are shifted but not yet centred: how many, their sums and squares.
        self.shift = np.zeros(variables)
        self.count = 0
        self.moments = np.zeros((2, variables))

    @property
    def nbytes(self) -> int:
        return self.whole.nbytes + self.off_diagonal.nbytes + 7 * self.scale.nbytes

    def add(self, panel: Panel) -> None:
        if not self.count:
            self.shift = _typical(panel.a)
        self.count += len(panel.ks)
        if isinstance(panel.a, Sparse):
            for ks, block in self._shift_sparse(panel.ks, panel.a):
                self._pass_on(Panel(ks, block, block))
        elif len(self.scale):
            dense = self._shift_dense(panel.a)
            self._pass_on(Panel(panel.ks, dense, dense))

    def merge(self, other: Centred) -> None:
        self._settle()
        other._settle()
        self.whole.merge(other.whole)
        self.off_diagonal.merge(other.off_diagonal)
        self.diagonal += other.diagonal
        self._pool(other.settled)

    def finish(self) -> Scatter:
        with np.errstate(all="ignore"):
            self._settle()
            # Samples with no entry never arrive. They are a set of their own, of mean zero.
            self._pool(Samples(self.expected - self.settled.size, np.zeros_like(self.moments)))
        for variable in np.flatnonzero(~np.isfinite(self.diagonal))[:1]:
            raise InputError(
                f"the variance of variable {variable + 1} (counting from 1) overflows float64. "
                "Scale the data down."
            )
        diagonal = np.maximum(self.diagonal, 0)
        remove_diagonal(self.off_diagonal, diagonal)
        return Scatter(self.whole.finish() | self.off_diagonal.finish(), diagonal, self.settled)

    def _pass_on(self, panel: Panel) -> None:
        self.whole.add(panel)
        self.off_diagonal.add(panel)

    def _shift_dense(self, block: np.ndarray) -> np.ndarray:
        from cmm.kernels.centre import centre_columns, centre_rows

        flat, stride, by_rows = lines(block)
        count, length = block.shape if by_rows else block.shape[::-1]
        wanted = self.whole.parts or self.off_diagonal.parts
        out = np.empty((count if wanted else 1, length), np.float32 if self.float32 else np.float64)
        centre = centre_rows if by_rows else centre_columns
        centre(flat, stride, count, self.shift, self.scale, out, self.moments)
        return out if by_rows else out.T

    def _shift_sparse(self, ks: np.ndarray, block: Sparse) -> Iterator[tuple[np.ndarray, Sparse]]:
        variables = len(self.scale)
        shifted = np.flatnonzero(self.shift).astype(np.int32)
        step = max(1, _FILL // len(shifted)) if len(shifted) else len(ks)
        for start in range(0, len(ks), step):
            part = block.columns(start, start + step)
            if len(shifted):
                width = part.shape[1]
                indptr, indices = np.arange(width + 1) * len(shifted), np.tile(shifted, width)
                shifts = Sparse(part.shape, indptr, indices, self.shift[indices])
                part = Sparse.from_scipy(part.to_scipy() - shifts.to_scipy())
            values = part.values * self.scale[part.indices]
            self.moments[0] += np.bincount(part.indices, values, variables)
            self.moments[1] += np.bincount(part.indices, values * values, variables)
            yield ks[start : start + step], Sparse(part.shape, part.indptr, part.indices, values)

    def _settle(self) -> None:
        """Centre the shifted samples on their own mean."""
        if not self.count:
            return
        totals, squares = self.moments
        self.diagonal += squares
        self._add_outer(totals / np.sqrt(self.count), -1)
        rest = np.divide(totals, self.count * self.scale, np.zeros_like(totals), where=totals != 0)
        self._pool(Samples(self.count, np.stack([self.shift, rest])))
        self.count, self.moments = 0, np.zeros_like(self.moments)

    def _pool(self, other: Samples) -> None:
        self.settled, gap = self.settled.pool(other, self.scale)
        self._add_outer(gap, 1)

    def _add_outer(self, vector: np.ndarray, sign: int) -> None:
        self.diagonal += sign * vector**2
        if vector.any():
            self._pass_on(Panel(np.zeros(1, np.int64), vector[:, None], sign * vector[:, None]))


def remove_diagonal(accumulator: Bundle, diagonal: np.ndarray) -> None:
    """Subtract a diagonal matrix from what an accumulator has taken."""
    ks = np.flatnonzero(diagonal)
    if len(ks):
        root = np.sqrt(np.abs(diagonal[ks]))
        a, b = root, -np.sign(diagonal[ks]) * root
        accumulator.add(Panel(ks, *(Sparse.picking(len(diagonal), ks, x) for x in (a, b))))


def _typical(block: Block) -> np.ndarray:
    """Each variable's median over a few samples: always one of its own values."""
    variables, width = block.shape
    picks = np.unique(np.linspace(0, width - 1, _PICKS).astype(np.int64))
    rows: np.ndarray | slice = slice(None)
    if isinstance(block, Sparse):
        few = block.to_scipy()[:, picks].tocsr()
        rows = np.flatnonzero(np.diff(few.indptr) * 2 >= len(picks))
        values = few[rows].toarray()
    else:
        values = block[:, picks]
    typical = np.zeros(variables)
    typical[rows] = np.sort(values, axis=1)[:, len(picks) // 2]
    return typical
