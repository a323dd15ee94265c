"""The locator's coded sketches as a sum over panels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmm.accumulate.table import TableAccumulator
from cmm.base.code import code_length, encode
from cmm.base.hashing import Hashes
from cmm.base.panel import Block, Panel, Sparse


def _masked(block: Block, bit: int) -> Block:
    n = block.shape[0]
    index = block.indices if isinstance(block, Sparse) else np.arange(n)
    keep = (encode(index, n) >> np.uint64(bit) & np.uint64(1)).astype(bool)
    if isinstance(block, Sparse):
        return replace(block, values=block.values * keep)
    return block * keep[:, None]


class LocatorAccumulator:
    def __init__(
        self,
        hashes: Hashes,
        shape: tuple[int, int],
        memory: int,
        single: bool = False,
        route: str | None = None,
    ) -> None:
        self.bits = code_length(shape[0]), code_length(shape[1])
        self.planes = [TableAccumulator(hashes, shape, memory) for _ in range(sum(self.bits))]

    @property
    def nbytes(self) -> int:
        return sum(plane.nbytes for plane in self.planes)

    def add(self, panel: Panel) -> None:
        for bit in range(self.bits[0]):
            self.planes[bit].add(replace(panel, a=_masked(panel.a, bit)))
        for bit in range(self.bits[1]):
            self.planes[self.bits[0] + bit].add(replace(panel, b=_masked(panel.b, bit)))

    def merge(self, other: LocatorAccumulator) -> None:
        for mine, theirs in zip(self.planes, other.planes, strict=True):
            mine.merge(theirs)

    def finish(self) -> np.ndarray:
        return np.stack([plane.finish() for plane in self.planes], 1)
