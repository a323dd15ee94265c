"""Small operations on the blocks of a panel, dense or sparse."""

from __future__ import annotations

import numpy as np

from cmm.base.panel import Block, Panel, Sparse


def stored(block: Block) -> int:
    """The entries that a block holds, zeros included."""
    return len(block.values) if isinstance(block, Sparse) else block.size


def lengths(block: Block) -> np.ndarray:
    """The entries that each column holds."""
    if isinstance(block, Sparse):
        return np.diff(block.indptr)
    return np.full(block.shape[1], block.shape[0])


def column_of(block: Sparse) -> np.ndarray:
    """The column of each entry."""
    return np.repeat(np.arange(block.shape[1]), lengths(block))


def columns(block: Block, start: int, stop: int) -> Block:
    """A run of columns, without a copy."""
    return block.columns(start, stop) if isinstance(block, Sparse) else block[:, start:stop]


def as_sparse(block: Block) -> Sparse:
    if isinstance(block, Sparse):
        return block
    rows, width = block.shape
    indices = np.tile(np.arange(rows, dtype=np.int32), width)
    return Sparse((rows, width), np.arange(width + 1) * rows, indices, block.ravel("F"))


def select(panel: Panel, chosen: np.ndarray) -> Panel:
    """The ks of a panel where ``chosen`` is true."""
    a = _select(panel.a, chosen)
    return Panel(panel.ks[chosen], a, a if panel.b is panel.a else _select(panel.b, chosen))


def _select(block: Block, chosen: np.ndarray) -> Block:
    if not isinstance(block, Sparse):
        return block[:, chosen]
    counts = lengths(block)
    kept = np.repeat(chosen, counts)
    indptr = np.append(0, np.cumsum(counts[chosen]))
    return Sparse(
        (block.shape[0], len(indptr) - 1), indptr, block.indices[kept], block.values[kept]
    )
