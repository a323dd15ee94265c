"""Which shapes and types of stored array are a real matrix, and how their values become floats."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cmm.base.errors import InputError
from cmm.base.limits import MAX_DIMENSION

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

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
        return "complex values"
    if dtype.names:
        return f"compound records (fields {', '.join(map(repr, dtype.names[:8]))}), not numbers"
    if (dtype.metadata or {}).get("vlen") in (str, bytes):  # h5py's variable-length strings
        return _NOT_NUMBERS["U"]
    return _NOT_NUMBERS.get(dtype.kind, f"values of type {dtype}, not numbers")


def refuse_content(fault: str | None, name: str) -> None:
    if fault:
        raise InputError(f"{name} holds {fault}. cmm needs a matrix of real numbers.")


def float_type(dtype: np.dtype, name: str) -> np.dtype:
    """The type of the strips for this stored type, which must be real."""
    refuse_content(type_fault(dtype), name)
    return np.dtype(np.float32 if (dtype.kind, dtype.itemsize) == ("f", 4) else np.float64)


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


def to_floats(values: np.ndarray, dtype: np.dtype, name: str) -> np.ndarray:
    """The values as aligned native floats, copied only if they are not that already."""
    try:
        with np.errstate(over="raise", invalid="ignore", under="ignore"):
            return values.astype(dtype, copy=not values.flags.aligned)
    except FloatingPointError:
        raise too_large(name) from None


def too_large(name: str) -> InputError:
    return InputError(f"{name} holds a value too large for float64 (over 1.8e308). Scale it down.")


def place_of(faulty: np.ndarray, corner: tuple[int, ...] = (0, 0)) -> str:
    """Where the first true item lies, for a box of the matrix that starts at ``corner``."""
    row, col = divmod(int(faulty.argmax()), faulty.size // len(faulty))
    return f"row {corner[0] + row + 1}, column {corner[1] + col + 1} (counting from 1)"
