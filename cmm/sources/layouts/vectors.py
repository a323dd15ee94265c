"""The one-dimensional arrays that a sparse matrix is stored in, read a piece at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from cmm.base.errors import InputError

#: Gives the items from ``start`` to ``stop``. No call starts before the previous one's ``stop``.
Reader: TypeAlias = Callable[[int, int], np.ndarray]


class Vector(NamedTuple):
    """``key`` is its name in its file or object. Each pass takes a ``reader()`` of its own."""

    key: str
    size: int
    dtype: np.dtype
    reader: Callable[[], Reader]

    @classmethod
    def of(cls, key: str, array: np.ndarray) -> Vector:
        """An array in memory, flattened in C order."""
        flat = array.reshape(-1)
        return cls(key, flat.size, flat.dtype, lambda: lambda start, stop: flat[start:stop])


def reading_ahead(
    fetch: Callable[[slice], np.ndarray], size: int, step: int, dtype: np.dtype
) -> Reader:
    """For storage in chunks of ``step``: each read runs on to the end of its last chunk, and the
    rest is kept for the next.
    """
    ahead, end = np.empty(0, dtype), 0

    def read(start: int, stop: int) -> np.ndarray:
        nonlocal ahead, end
        ahead = ahead[len(ahead) - max(end - start, 0) :]
        if stop > end:
            first, end = max(start, end), min(-(-stop // step) * step, size)
            more = fetch(slice(first, end))
            ahead = np.concatenate([ahead, more], dtype=more.dtype) if len(ahead) else more
        return ahead[: stop - start]

    return read


def malformed(name: str, fault: str) -> InputError:
    return InputError(f"{name} is not a valid sparse matrix: {fault}. Build or write it again.")


def require_integers(vector: Vector, name: str) -> None:
    if vector.size and vector.dtype.kind not in "iu":
        raise malformed(name, f"{vector.key} holds {vector.dtype} values, not integers")


def require_size(vector: Vector, size: int, why: str, name: str) -> None:
    if vector.size != size:
        raise malformed(name, f"{vector.key} has {vector.size} items, and {why} needs {size}")


def checked_indices(indices: np.ndarray, limit: int, key: str, start: int, name: str) -> np.ndarray:
    """Items of a vector from ``start`` on as contiguous int32, if all are under ``limit``."""
    if len(indices) and not (indices.min() >= 0 and indices.max() < limit):
        at = int(np.argmax((indices < 0) | (indices >= limit)))
        hint = " (they may have been counted from 1)" if indices[at] == limit else ""
        fault = f"{key}[{start + at}] is {indices[at]}, outside 0 to {limit - 1}{hint}"
        raise malformed(name, fault)
    return np.require(indices, np.int32, ("C", "A"))
