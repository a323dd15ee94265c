"""Change a product's factors on their way to an accumulator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cmm.base.hashing import evaluate
from cmm.base.panel import Block, Panel, Sparse
from cmm.passes.accumulator import Accumulator

#: A random factor lies between 1 and 1 plus this.
_SPREAD = 1 / 8
#: The most that `scale` enlarges an entry of the product by.
STRETCH = (1 + _SPREAD) ** 2
#: The indices that are hashed at a time, so that the temporaries stay in cache.
_STEP = 2**14


class Mapped:
    """Feeds ``inner`` the blocks ``change(block, side)``."""

    def __init__(self, change: Callable[[Block, int], Block], inner: Accumulator) -> None:
        self.change, self.inner = change, inner

    @property
    def nbytes(self) -> int:
        return self.inner.nbytes

    def add(self, panel: Panel) -> None:
        self.inner.add(Panel(panel.ks, self.change(panel.a, 0), self.change(panel.b, 1)))

    def merge(self, other: Mapped) -> None:
        self.inner.merge(other.inner)

    def finish(self) -> Any:
        return self.inner.finish()


def scale(cubics: np.ndarray, block: Block, side: int) -> Block:
    """Each row times a random factor, from the side's cubic, so that entries cannot cancel."""
    rows, cubic = block.shape[0], cubics[side : side + 1]
    if not isinstance(block, Sparse):
        return block * _factors(cubic, np.arange(rows))[:, None]
    if rows <= len(block.indices):
        return replace(block, values=block.values * _factors(cubic, np.arange(rows))[block.indices])
    return replace(block, values=block.values * _factors(cubic, block.indices))


def _factors(cubic: np.ndarray, index: np.ndarray) -> np.ndarray:
    factors = np.empty(len(index))
    for start in range(0, len(index), _STEP):
        piece = slice(start, start + _STEP)
        factors[piece] = 1 + evaluate(cubic, index[piece])[0] * (_SPREAD / 2**31)
    return factors
