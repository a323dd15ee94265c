"""Which shapes and types of stored array are a real matrix, and how their values become floats."""

from __future__ import annotations

import numpy as np

from cmm.base.errors import InputError
from cmm.base.limits import MAX_DIMENSION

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


def float_type(dtype: np.dtype, name: str) -> np.dtype:
    """The type of the strips for this stored type, which must be real."""
    if fault := type_fault(dtype):
        raise InputError(f"{name} holds {fault}. cmm needs a matrix of real numbers.")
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


def to_floats(values: np.ndarray, dtype: np.dtype, name: str) -> np.ndarray:
    """The values as aligned native floats, copied only if they are not that already."""
    try:
        with np.errstate(over="raise", invalid="ignore", under="ignore"):
            return values.astype(dtype, copy=not values.flags.aligned)
    except FloatingPointError:
        raise InputError(
            f"{name} holds a value too large for float64 (beyond 1.8e308). Scale it down."
        ) from None
