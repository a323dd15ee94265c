"""What the routes of one accumulator are asked for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmm.base.code import code_length, encode
from cmm.base.hashing import Hashes

#: Scratch space never shrinks below this, which costs less than the interpreter itself.
_LEAST_MEMORY = 2**22


@dataclass(frozen=True)
class Task:
    """A table, or with ``coded`` the locator's planes: one table for each bit of a code word."""

    hashes: Hashes
    shape: tuple[int, int]
    budget: int
    float32: bool = False
    coded: bool = False

    @property
    def memory(self) -> int:
        return max(self.budget, _LEAST_MEMORY)

    @property
    def dtype(self) -> np.dtype:
        """What batches are computed in. Sums over batches are always float64."""
        return np.dtype(np.float32 if self.float32 else np.float64)

    @property
    def word(self) -> float:
        """The size of a batch's numbers, and so the cost of work on them, relative to float64."""
        return self.dtype.itemsize / 8

    @cached_property
    def bits(self) -> tuple[int, int]:
        """The planes for rows, which come first, and those for columns."""
        return (code_length(self.shape[0]), code_length(self.shape[1])) if self.coded else (0, 0)

    @property
    def planes(self) -> int:
        return max(sum(self.bits), 1)

    @property
    def cells(self) -> int:
        return self.hashes.depth * self.planes * self.hashes.buckets

    @cached_property
    def exact(self) -> bool:
        """Whether the table is the product itself."""
        return not self.coded and self.hashes.is_one_to_one(self.shape)

    @property
    def xor(self) -> bool:
        """Whether offsets combine by XOR, as sums modulo 1 and 2 do too."""
        return self.hashes.transform == "wht" or self.hashes.tile_size <= 2

    def words(self, side: int, indices: np.ndarray) -> np.ndarray:
        """The int64 code word of each index; none for a plain table."""
        if not self.coded:
            return np.empty(0, np.int64)
        return encode(indices, self.shape[side]).view(np.int64)

    def masks(self) -> np.ndarray:
        """For each plane and side, the bit that an index's word must have, or 0 to take all."""
        rows, cols = self.bits
        masks = [(1 << bit, 0) for bit in range(rows)] + [(0, 1 << bit) for bit in range(cols)]
        return np.array(masks or [(0, 0)], np.int64)
