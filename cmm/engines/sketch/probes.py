"""Which rows of a product may still hold a large entry, beside those that were found.

This is Freivalds' test with a margin. Let R be the product less the entries found, and let G have
m columns of independent normal numbers. Row i of RG is m normal numbers whose deviation is the norm
of R's row i, which is at least any entry of that row. So where those numbers are small, the row
holds no large entry, but for a chance that depends on nothing else: not on the data, nor on how the
entries were found. A(BG) takes two thin products.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from cmm.measures.comparison import Comparison
from cmm.passes.rows import Csr, Positions, Rows, narrowed
from cmm.passes.threads import in_order, runs

#: The values that a thread multiplies at a time.
_BLOCK = 2**19
#: No normal number that is drawn is larger.
_LARGEST_NORMAL = 8


def tolerated(probes: int, miss: float) -> float:
    """The root mean square of that many standard normal numbers is under this with at most that
    chance. It is Chernoff's bound, less a factor under 1."""
    return miss ** (1 / probes) / math.sqrt(math.e)


def suspects(
    comparison: Comparison,
    rows: np.ndarray,
    found: Any,
    cut: float,
    probes: np.ndarray,
    miss: float,
    threads: int,
) -> np.ndarray:
    """Those of ``rows`` that may hold an entry of magnitude ``cut`` or more that ``found`` lacks.

    ``found`` is a SciPy CSR matrix of the comparison's shape, and ``probes`` is G.
    """
    left, right = comparison.left, comparison.right

    def gather(run: range) -> np.ndarray:
        return as_matrix(right.store, right.in_store(run)).T @ probes[run.start : run.stop]

    def spread(run: range) -> np.ndarray:
        chosen = rows[run.start : run.stop]
        whole = chosen[-1] - chosen[0] == len(chosen) - 1
        at = left.in_store(range(chosen[0], chosen[-1] + 1) if whole else chosen)
        images = as_matrix(left.store, at) @ gathered
        return images - subtracted(comparison, at) @ probes if comparison.minus else images

    gathered = np.zeros((comparison.width, probes.shape[1]))
    for part in in_order(gather, _runs(len(right), [right.store], gathered.size), threads):
        gathered += part
    stores = [left.store, comparison.minus] if comparison.minus else [left.store]
    images = np.concatenate(list(in_order(spread, _runs(len(rows), stores, 0), threads)))
    found = found[rows]
    with np.errstate(all="ignore"):
        sizes = np.sqrt(np.square((images - found @ probes) / cut).mean(axis=1))
        # What rounding may have taken off, here or in a value. What C cancels is no larger.
        terms = left.weights[rows] * math.hypot(*right.weights) + abs(found).sum(axis=1)
        sizes += _LARGEST_NORMAL * (comparison.rounding + 2.0**-52 * len(right)) * terms / cut
    return rows[~(sizes < tolerated(probes.shape[1], miss))]


def as_matrix(store: Rows, positions: Positions) -> Any:
    """Some rows, as an array or a SciPy matrix."""
    return _matrix(store.take(positions), store.shape[1])


def subtracted(comparison: Comparison, positions: Positions) -> Any:
    """Some rows of the matrix to subtract, with only the comparison's columns."""
    assert comparison.minus
    block, cols = comparison.minus.take(positions), comparison.right.ids
    whole = len(cols) == comparison.minus.shape[1]
    return _matrix(block if whole else narrowed(block, cols), len(cols))


def _matrix(block: np.ndarray | Csr, width: int) -> Any:
    if isinstance(block, Csr):
        return csr_array(block[::-1], (len(block.indptr) - 1, width))
    return block


def _runs(count: int, stores: list[Rows], least: int) -> list[range]:
    """Runs of rows that hold about `_BLOCK` values, or ``least`` if that is more."""
    each = sum(float(store.lengths(np.arange(store.shape[0])).mean()) for store in stores)
    return runs(count, int(max(_BLOCK, least) / (each + 1)) + 1)
