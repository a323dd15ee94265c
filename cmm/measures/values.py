"""The value of a pair, in float64. Every engine's answer comes from here, so all agree."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from cmm.base.panel import frozen
from cmm.kernels import rows as kernels
from cmm.kernels.rows import MEAN, REST, SCALE, SQUARES
from cmm.measures.measure import Measure
from cmm.passes.rows import Csr, Rows


def scaled_dots(
    a: Any, b: Any, width: int, i: np.ndarray, j: np.ndarray, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """The dot products of rows ``i`` of ``a`` and ``j`` of ``b``, whose moments are x and y."""
    out = np.empty(len(i))
    if isinstance(a, Csr):
        kernels.sparse_dots(*a, *b, width, *map(frozen, (i, j, x, y)), out)
    else:
        kernels.dense_dots(a, b, *map(frozen, (i, j, x, y)), out)
    return out - width * (x[:, REST] * y[:, REST])


def whole_values(
    measure: Measure, a: Any, b: Any, width: int, i: Any, j: Any, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """NaN where the measure is undefined."""
    if measure.normalised:
        dots = scaled_dots(a, b, width, i, j, x, y)
        return np.clip(dots / np.sqrt(x[:, SQUARES] * y[:, SQUARES]), -1, 1)
    dots = scaled_dots(a, b, width, i, j, _unscaled(x), _unscaled(y))
    return dots / (width - 1) if measure.averaged else dots


def shared_values(
    measure: Measure, a: Any, b: Any, i: Any, j: Any, x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values over the samples that each pair shares, and the counts of those."""
    from cmm.kernels.pairwise import shared_sums

    count, xy, xx, yy = sums = np.empty((4, len(i)))
    shared_sums(a, b, *map(frozen, (i, j, x, y)), sums)
    if measure.normalised:
        return np.where((xx > 0) & (yy > 0), np.clip(xy / np.sqrt(xx * yy), -1, 1), np.nan), count
    return xy / (count - 1) / x[:, SCALE] / y[:, SCALE], count


def _unscaled(moments: np.ndarray) -> np.ndarray:
    """Scaling could make a small term underflow that the plain product keeps."""
    plain = np.ones_like(moments)
    for column in (MEAN, REST):
        plain[:, column] = moments[:, column] / moments[:, SCALE]
    return plain


def fetched(store: Rows, rows: np.ndarray, room: int) -> Iterator[tuple[Any, Any, np.ndarray]]:
    """The store's ``rows``, which may repeat, read in order and about ``room`` bytes at a time.

    It gives a block, which of ``rows`` are in it, and where.
    """
    if store.held is not None:
        yield store.held, np.arange(len(rows)), rows
        return
    order = np.argsort(rows, kind="stable")
    distinct, firsts, inverse = np.unique(rows[order], return_index=True, return_inverse=True)
    sizes = np.cumsum(store.lengths(distinct) + 8) * (store.dtype.itemsize + 4)
    starts = np.flatnonzero(np.diff(sizes // max(room, 2**16), prepend=-1)).tolist()
    firsts = np.append(firsts, len(rows))
    for start, stop in zip(starts, [*starts[1:], len(distinct)], strict=False):
        members = slice(firsts[start], firsts[stop])
        yield store.take(distinct[start:stop]), order[members], inverse[members] - start


def entries_at(store: Rows, rows: np.ndarray, cols: np.ndarray, room: int) -> np.ndarray:
    """Single entries of a stored matrix."""
    out = np.zeros(len(rows))
    for block, members, at in fetched(store, rows, room):
        if isinstance(block, Csr):
            out[members] = _looked_up(block, at, cols[members])
        else:
            out[members] = block[at, cols[members]]
    return out


def _looked_up(block: Csr, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """A binary search in all the rows at once."""
    if not len(block.values):
        return np.zeros(len(rows))
    low, high, last = block.indptr[rows], block.indptr[rows + 1], len(block.values) - 1
    end = high
    while (searching := low < high).any():
        middle = (low + high) // 2
        before = searching & (block.indices[np.minimum(middle, last)] < cols)
        low, high = np.where(before, middle + 1, low), np.where(before, high, middle)
    at = np.minimum(low, last)
    return np.where((low < end) & (block.indices[at] == cols), block.values[at], 0)
