"""Identical variables. Their pairs tie, and ties go to the lower index, so of many twins only the
first few can be among the best k of anything.
"""

from __future__ import annotations

import numpy as np

from cmm.engines.screen.cascade import Side
from cmm.kernels.rows import SQUARES
from cmm.passes.rows import Csr
from cmm.passes.threads import runs

#: Fewer surplus twins of a variable cost less to verify than to find.
_FEW = 16
#: The values that are compared at a time.
_CHUNK = 2**18


def surplus(side: Side, k: int) -> np.ndarray:
    """Which variables have over k earlier twins."""
    out, vectors = np.zeros(len(side.span), bool), side.vectors
    keys = side.places @ np.sqrt(np.arange(2, side.places.shape[1] + 2))
    keys += vectors.moments[side.span.start : side.span.stop, SQUARES]
    order = np.flatnonzero(side.weights > 0)
    order = order[np.argsort(keys[order], kind="stable")]
    edges = np.flatnonzero(np.diff(keys[order], prepend=np.nan, append=np.nan))
    for number in np.flatnonzero(np.diff(edges) > k + _FEW).tolist():
        alike = order[edges[number] : edges[number + 1]]
        first = vectors.raw(alike[:1] + side.span.start)
        same = [
            _equal(vectors.raw(alike[run.start : run.stop] + side.span.start), first)
            for run in runs(len(alike), -(-_CHUNK // vectors.width))
        ]
        out[alike[np.concatenate(same)][k + 1 :]] = True
    return out


def _equal(block: np.ndarray | Csr, row: np.ndarray | Csr) -> np.ndarray:
    if not isinstance(block, Csr) or not isinstance(row, Csr):
        return np.asarray(np.equal(block, row).all(axis=1))
    same = np.diff(block.indptr) == len(row.values)
    at = block.indptr[:-1][same, None] + np.arange(len(row.values))
    same[same] = ((block.indices[at] == row.indices) & (block.values[at] == row.values)).all(axis=1)
    return same
