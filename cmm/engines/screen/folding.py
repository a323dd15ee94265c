"""The rows that signatures are made from: the unit vectors, folded first if they are long."""

from __future__ import annotations

from typing import Any

import numpy as np

from cmm.base.panel import frozen
from cmm.engines.screen.chance import FOLD_SHARE, drift
from cmm.kernels.signatures import ROUNDS, fold
from cmm.measures.vectors import Vectors
from cmm.passes.rows import Positions
from cmm.passes.threads import runs

#: A fold is taken to be as good as a Gaussian projection to this share of its length. That is a
#: margin on something that is tested and not proved.
_TRUSTED = 0.75
#: The values that are made into unit vectors at a time, to be folded while they are in cache.
_CHUNK = 2**17


class Folding:
    """``size`` is the length of a folded row, or 0 for rows to stay as they are."""

    def __init__(self, width: int, size: int, miss: float, random: np.random.Generator) -> None:
        self.size, self.width = size, size or width
        if size:
            shape = -(-width // size), ROUNDS + 1, size
            self._signs = random.integers(2, size=shape, dtype=np.int8) * np.float32(2) - 1
            self._drift = drift(int(size * _TRUSTED), miss * FOLD_SHARE)

    def cuts(self, cosines: Any) -> Any:
        """What the folded rows of pairs with those cosines reach."""
        return self._drift.lowest(cosines) if self.size else cosines

    def rows(self, vectors: Vectors, which: Positions) -> np.ndarray:
        if not self.size:
            return vectors.units(which)
        out, height = np.empty((len(which), self.size), np.float32), -(-_CHUNK // vectors.width)
        units, work = np.empty((height, vectors.width), np.float32), aligned(self.size, np.float32)
        for run in runs(len(which), height):
            some = slice(run.start, run.stop)
            block = frozen(vectors.units(which[some], out=units[: len(run)]))
            fold(block, self._signs, np.float32(-1), work, out[some])
        return out


def aligned(count: int, dtype: Any) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = count * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype)
