"""A sketch as the decoders see it, and the paper's instant estimate. Needs NumPy only."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmm.base.hashing import Hashes


@dataclass(frozen=True, eq=False)
class Estimator:
    """The matrix is ``left @ right.T`` plus what ``table`` sketches."""

    shape: tuple[int, int]
    hashes: Hashes
    #: float64 (depth, buckets), with the low-rank part already subtracted.
    table: np.ndarray
    #: A high bound on the rounding error of a cell. Nothing smaller can be told from zero.
    rounding: float
    #: float64 (repetitions, row bits + column bits, buckets), under the first hashes.
    locator: np.ndarray | None = None
    #: ``left`` (n1 × R) and ``right`` (n3 × R), float32 or float64.
    low_rank: tuple[np.ndarray, np.ndarray] | None = None
    #: The matrix is symmetric and the table holds both triangles but no diagonal. Then (i, j) and
    #: (j, i) are two readings of one value, and searches list only i < j.
    symmetric: bool = False
    #: For rows and for columns: the sorted indices outside which all is zero, or None if unknown.
    live: tuple[np.ndarray | None, np.ndarray | None] = (None, None)

    def estimate(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The median of each entry's readings, plus its low-rank part."""
        cells, signs = self.hashes.locate(rows, cols)
        readings = np.take_along_axis(self.table, cells, 1) * signs
        if self.symmetric:
            cells, signs = self.hashes.locate(cols, rows)
            readings = np.vstack([readings, np.take_along_axis(self.table, cells, 1) * signs])
        values = np.median(readings, axis=0)
        if self.low_rank:
            left, right = self.low_rank
            values += np.einsum("ir,ir->i", left[rows], right[cols], dtype=np.float64)
        return values + 0.0  # no negative zero
