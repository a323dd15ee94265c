"""The products of the matrix with seeded test matrices, from which its low-rank part is derived."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from cmm.base.hashing import evaluate
from cmm.base.panel import Block, Panel, Sparse

#: The most numbers in an intermediate array.
_PIECE = 2**21


class Probe:
    """A test matrix with a cubic for each column. All threads share it; it is made at first use."""

    def __init__(self, rows: int, polynomials: np.ndarray, single: bool = False) -> None:
        self.shape = rows, len(polynomials)
        self._polynomials, self._single = polynomials, single
        self._matrix: np.ndarray | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Probe, (self.shape[0], self._polynomials, self._single)

    @property
    def matrix(self) -> np.ndarray:
        """Uniform on (-1, 1), in 16 bits so that float32 holds the very same numbers."""
        with self._lock:
            if self._matrix is None:
                matrix = np.empty(self.shape, np.float32 if self._single else np.float64)
                step = max(1, 2**15 // self.shape[1])
                for start in range(0, len(matrix), step):
                    index = np.arange(start, min(start + step, len(matrix)))
                    matrix[index] = (
                        (evaluate(self._polynomials, index).T >> 15) / 2**15 - 1 + 2**-16
                    )
                self._matrix = matrix
            return self._matrix


class ProbeAccumulator:
    """The product times a test matrix, or with ``transposed`` its transpose times one."""

    def __init__(self, rows: int, probe: Probe, transposed: bool = False) -> None:
        self.probe, self.transposed = probe, transposed
        self.total = np.zeros((rows, probe.shape[1]))

    @property
    def nbytes(self) -> int:
        return 2 * self.total.nbytes

    def add(self, panel: Panel) -> None:
        outer, inner = (panel.b, panel.a) if self.transposed else (panel.a, panel.b)
        probe = self.probe.matrix
        step = max(1, max(_PIECE, self.total.size) // probe.shape[1])
        for start in range(0, len(panel.ks), step):
            left, right = (_operand(x, start, start + step, probe.dtype) for x in (outer, inner))
            self.total += left @ (right.T @ probe)

    def merge(self, other: ProbeAccumulator) -> None:
        self.total += other.total

    def finish(self) -> np.ndarray:
        return self.total


def _operand(block: Block, start: int, stop: int, dtype: np.dtype) -> Any:
    if isinstance(block, Sparse):
        return block.columns(start, stop).to_scipy().astype(dtype, copy=False)
    return block[:, start:stop].astype(dtype, copy=False)
