"""Which shapes and types of stored array are a real matrix, and how their values become floats."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cmm.base.errors import InputError, log
from cmm.base.escape import printable
from cmm.base.limits import MAX_DIMENSION

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

COMPLEX = "complex values"
_COMPLEX_FIELDS = ({"real", "imag"}, {"r", "i"}, {"re", "im"})
_NOT_NUMBERS = {
    "S": "text, not numbers",
    "U": "text, not numbers",
    "T": "text, not numbers",
    "O": "objects or references, not numbers",
    "M": "dates, not numbers",
    "m": "durations, not numbers",
}


def type_fault(dtype: np.dtype) -> str | None:
    """What this type holds instead of real numbers, or None if it holds those."""
    if dtype.kind in "biuf":
        return None
    if dtype.kind == "c" or set(dtype.names or ()) in _COMPLEX_FIELDS:
        return COMPLEX
    if dtype.names:
        return f"compound records (fields {', '.join(map(repr, dtype.names[:8]))}), not numbers"
    if dtype.metadata and dtype.metadata.get("vlen") in (
        str,
        bytes,
    ):  # h5py's variable-length strings
        return _NOT_NUMBERS["U"]
    return _NOT_NUMBERS.get(dtype.kind, f"values of type {dtype}, not numbers")


def refuse_content(fault: str | None, name: str) -> None:
    if fault:
        raise InputError(f"{name} holds {fault}. cmm needs a matrix of real numbers.")


class Floats:
    """Turns values of one stored type, which must be real, into the floats of strips."""

    def __init__(self, stored: np.dtype, name: str) -> None:
        refuse_content(type_fault(stored), name)
        single = (stored.kind, stored.itemsize) == ("f", 4)
        self.dtype = np.dtype(np.float32 if single else np.float64)
        self.integer = stored.kind != "f"
        self._name, self._warned = name, False

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The values as aligned native floats, copied only if they are not that already."""
        wide = values.dtype.kind == "O" or (values.dtype.kind in "iu" and values.itemsize == 8)
        try:
            with np.errstate(over="raise", invalid="ignore", under="ignore"):
                floats = values.astype(self.dtype, copy=not values.flags.aligned)
        except (FloatingPointError, OverflowError):
            raise InputError(
                f"{self._name} holds a value too large for float64 (over 1.8e308). Scale it down."
            ) from None
        if wide and self.integer and values.size and not self._warned:
            self._warned = max(int(values.max()), -int(values.min())) > 2**53
            if self._warned:
                log.warning(
                    "%s holds integers beyond 2^53, which float64 rounds to 16 digits. If the "
                    "last digits matter, subtract a common offset first.",
                    self._name,
                )
        return floats


def matrix_shape(shape: tuple[int, ...], name: str) -> tuple[int, int]:
    """The shape as a matrix. A vector is one column."""
    if not shape:
        raise InputError(f"{name} is a single value, not a matrix.")
    sizes = " × ".join(map(str, shape))
    if len(shape) > 2:
        count = "three" if len(shape) == 3 else len(shape)
        raise InputError(
            f"{name} has {count} dimensions ({sizes}), and a matrix has two. "
            "Reshape it, or take one slice."
        )
    if not all(0 <= size <= MAX_DIMENSION for size in shape):
        raise InputError(
            f"{name} has the shape {sizes}, and cmm takes dimensions from 0 to {MAX_DIMENSION}."
        )
    return int(shape[0]), int(shape[1]) if len(shape) == 2 else 1


def stated_shape(sizes: ArrayLike, name: str) -> tuple[int, int]:
    """The shape that a file gives for a sparse matrix. R writes whole numbers as floats."""
    flat = np.ravel(sizes)
    whole = flat.dtype.kind in "iuf" and all(float(size).is_integer() for size in flat[:2])
    if len(flat) != 2 or not whole:
        raise InputError(f"{name} gives its shape as {flat[:4]}, not as two whole numbers.")
    return matrix_shape(tuple(map(int, flat)), name)


def one_line(error: Exception) -> str:
    """A library's complaint, fit to quote."""
    return printable(" ".join(str(error).split())[:300]) or type(error).__name__


def place_of(faulty: np.ndarray, corner: tuple[int, ...] = (0, 0)) -> str:
    """Where the first true item lies, for a box of the matrix that starts at ``corner``."""
    row, col = divmod(int(faulty.argmax()), faulty.size // len(faulty))
    return f"row {corner[0] + row + 1}, column {corner[1] + col + 1} (counting from 1)"
