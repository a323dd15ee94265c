"""The products of the matrix with seeded test matrices, from which its low-rank part is derived."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from cmm.base.panel import Block, Panel, Sparse, lines
from cmm.base.probe import Probe
from cmm.engines.sketch.accumulate.product import add_product
from cmm.passes.blocks import columns

#: The numbers that an intermediate array may hold, if the sum itself is not larger.
_PIECE = 2**21


class ProbeAccumulator:
    """The product times a test matrix, or with ``transposed`` its transpose times one."""

    def __init__(
        self, shape: tuple[int, int], probe: Probe, transposed: bool, float32: bool
    ) -> None:
        self.probe, self.transposed = probe, transposed
        self.rows = shape[not transposed]  # of the test matrix
        self.dtype = np.dtype(np.float32 if float32 else np.float64)
        self.total = np.zeros((shape[transposed], probe.width))

    @property
    def nbytes(self) -> int:
        return 2 * self.total.nbytes

    def add(self, panel: Panel) -> None:
        outer, inner = (panel.b, panel.a) if self.transposed else (panel.a, panel.b)
        step = max(_PIECE, self.total.size) // self.probe.width
        for start in range(0, len(panel.ks), step):
            left, right = (columns(block, start, start + step) for block in (outer, inner))
            if isinstance(left, Sparse):
                self.total += left.to_scipy() @ self._project(right)
            else:
                add_product(self.total, left.astype(self.dtype, copy=False), self._project(right).T)

    def merge(self, other: ProbeAccumulator) -> None:
        self.total += other.total

    def finish(self) -> np.ndarray:
        return self.total

    @cached_property
    def _layers(self) -> tuple[np.ndarray, np.ndarray]:
        weights, shifts = self.probe.layers(self.rows)
        return weights.astype(self.dtype), shifts

    @cached_property
    def _matrix(self) -> Any:
        return self.probe.matrix(self.rows)

    def _project(self, block: Block) -> np.ndarray:
        """The block's transpose times the test matrix."""
        if isinstance(block, Sparse):
            return (block.to_scipy().T @ self._matrix).toarray().astype(self.dtype, copy=False)
        from cmm.kernels.project import project_columns, project_rows

        flat, stride, by_rows = lines(block.astype(self.dtype, copy=False))
        shape = block.shape[1], self.probe.width
        out = np.zeros(shape[::-1] if by_rows else shape, self.dtype)
        (project_rows if by_rows else project_columns)(flat, stride, *self._layers, out)
        return out.T if by_rows else out
