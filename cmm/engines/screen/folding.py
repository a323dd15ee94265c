"""The rows that signatures are made from: the unit vectors, folded first if they are long."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from cmm.base.panel import frozen
from cmm.engines.screen.chance import FOLD_SHARE, drift
from cmm.kernels.fold import ROUNDS, dense_fold, sparse_fold
from cmm.measures.vectors import Vectors
from cmm.passes.rows import Csr, Positions
from cmm.passes.threads import runs

#: A fold is taken to be as good as a Gaussian projection to this share of its length. That is a
#: margin on something that is tested and not proved.
_TRUSTED = 0.75
#: The values that are fetched at a time, where that takes a copy.
_CHUNK = 2**18


class Folding:
    """``size`` is the length of a folded row, or 0 for rows to stay as they are."""

    def __init__(self, width: int, size: int, miss: float, random: np.random.Generator) -> None:
        self.size, self.width = size, size or width
        self._pieces, self._seed = -(-width // self.width), int(random.integers(2**63))
        self._drift = drift(int(size * _TRUSTED), miss * FOLD_SHARE) if size else None

    @cached_property
    def signs(self) -> np.ndarray:
        shape, random = (self._pieces, ROUNDS + 1, self.size), np.random.default_rng(self._seed)
        signs = aligned(math.prod(shape), np.float32).reshape(shape)
        signs[:] = random.integers(2, size=shape, dtype=np.int8) * 2 - 1
        return signs

    def cuts(self, cosines: Any) -> Any:
        """What the folded rows of pairs with those cosines reach."""
        return self._drift.lowest(cosines) if self._drift else cosines

    def rows(self, vectors: Vectors, which: Positions) -> np.ndarray:
        if not self.size:
            return vectors.units(which)
        out = aligned(len(which) * self.size, np.float32).reshape(len(which), self.size)
        room = self.signs, np.float32(-1), aligned(self.size, np.float32)
        viewed = vectors.in_memory and isinstance(vectors.in_store(which), range)
        for run in runs(len(which), len(which) if viewed else -(-_CHUNK // vectors.width)):
            some = slice(run.start, run.stop)
            block, moments = (
                vectors.raw(which[some]),
                frozen(vectors.moments[np.asarray(which[some])]),
            )
            if isinstance(block, Csr):
                sparse_fold(*block, vectors.width, moments, *room, out[some])
            else:
                dense_fold(block, moments, *room, out[some])
        out /= np.maximum(np.sqrt(np.einsum("ij,ij->i", out, out)), 1e-30)[:, None]
        return out


def aligned(count: int, dtype: Any) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = count * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype)
