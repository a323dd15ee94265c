"""The result of an exact multiplication."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from cmm.base.atomic import atomic_write, check_output
from cmm.base.options import Path


@dataclass(frozen=True, eq=False)
class Product:
    """What `multiply` returns."""

    #: A `scipy.sparse.coo_array` of float64 or int64, sorted by row and then by column.
    matrix: Any
    #: Every entry of a larger magnitude is there, and no value is off by more. 0 for integers.
    floor: float
    _inputs: tuple[str, ...] = field(default=(), repr=False)

    def save(self, path: Path) -> None:
        """Write a Matrix Market file under exactly this name. A failure leaves an earlier one."""
        from scipy.io import mmwrite

        check_output(path, self._inputs)
        integer = self.matrix.dtype.kind == "i"
        kind = "integer" if integer else "real"
        comment = " exact" if integer else f" rounding floor {self.floor!r}"
        with atomic_write(path) as file:
            if self.matrix.nnz:
                mmwrite(file, self.matrix, comment, kind, symmetry="general")
            else:  # SciPy would call it real
                rows, cols = self.matrix.shape
                banner = f"%%MatrixMarket matrix coordinate {kind} general"
                file.write(f"{banner}\n%{comment}\n{rows} {cols} 0\n".encode())
