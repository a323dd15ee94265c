"""The seeded test matrices behind the low-rank part. They are part of the stored format."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from cmm.base.hashing import draw_polynomials, evaluate

#: The entries in each row. Four serve as well as a dense matrix, at a small part of its cost.
LAYERS = 4


class Probe(NamedTuple):
    """A sum of layers. In each, a run of ``width`` rows is a cyclic shift with random weights.

    Neighbouring rows thus meet neighbouring columns, which vectorises in either memory order.
    """

    width: int
    #: uint64 (`LAYERS`, 2, 4): the cubic of a row's weight, and that of a run's shift.
    polynomials: np.ndarray

    @classmethod
    def draw(cls, width: int, seed: int, purpose: str) -> Probe:
        return cls(width, draw_polynomials(seed, purpose, 2 * LAYERS).reshape(LAYERS, 2, 4))

    def layers(self, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """The weights, in 16 bits so that float32 holds the very same numbers, and the shifts."""
        value = evaluate(self.polynomials[:, 0], np.arange(rows))
        weights = (1 - 2 * (value & 1)) * (0.5 + (value >> 16) / 2**16)
        shifts = evaluate(self.polynomials[:, 1], np.arange(-(-rows // self.width))) % self.width
        return weights, shifts

    def matrix(self, rows: int) -> Any:
        """As a SciPy CSR matrix."""
        from scipy.sparse import csr_array

        weights, shifts = self.layers(rows)
        index = np.arange(rows)
        columns = (index + shifts[:, index // self.width]) % self.width
        entries = weights.T.ravel(), columns.T.ravel(), np.arange(rows + 1) * LAYERS
        return csr_array(entries, (rows, self.width))
