"""The keyword arguments that several public functions share, and their checks."""

from __future__ import annotations

import math
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypedDict

from cmm.base.errors import UsageError
from cmm.base.limits import default_memory, parse_size, usable_cores
from cmm.base.runtime import Runtime

#: A path, ``-``, ``FILE:/inside``, an array, a SciPy sparse matrix or an h5py dataset.
Matrix: TypeAlias = Any
Path: TypeAlias = str | os.PathLike[str]
Shard: TypeAlias = str | tuple[int, int]


class Resources(TypedDict, total=False):
    """How a pass runs, and how it reads its inputs (see `ReadOptions`)."""

    threads: int | None
    memory: int | str | None
    assume_sorted: bool
    scheduler: str | None
    header: bool | None
    row_names: bool | None
    skip_columns: str | int | Sequence[str | int] | None
    missing_value: str | float | Sequence[str | float] | None


class Sizes(TypedDict, total=False):
    """What a sketch is like. Whatever is left out is chosen."""

    buckets: int | None
    depth: int | None
    tiles: int | None
    transform: str | None
    locator: bool | str | None
    deflate: int | None
    precision: str | None
    seed: int | None


class SketchOptions(Sizes, Resources, total=False):
    """Both of the above."""


def check_names(options: Mapping[str, Any], allowed: Any) -> None:
    """Refuse a misspelt keyword, as Python does for named parameters."""
    for name in options.keys() - allowed.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {name!r}")


def whole(name: str, value: Any, least: int) -> int:
    """``value`` as an int, if it is one and at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise UsageError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def magnitude(name: str, value: Any, zero: bool = False) -> float:
    """``value`` as a float, if it is finite and positive (or zero, where that is allowed)."""
    real = isinstance(value, numbers.Real) and math.isfinite(value)
    if not (real and (value > 0 or (zero and value == 0))):
        bound = "0 or more" if zero else "above 0"
        raise UsageError(f"{name} is a magnitude: it must be finite and {bound}, not {value!r}.")
    return float(value)


def parse_shard(shard: Shard | None) -> tuple[int, int]:
    """``(I, N)`` from that pair or from ``"I/N"``. No shard is the only share of one."""
    if shard is None:
        return 1, 1
    text = shard if isinstance(shard, str) else "/".join(map(str, shard))
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise UsageError(f"a shard is I/N with I from 1 to N, such as 1/8; not {text!r}.")
    return int(match[1]), int(match[2])


def runtime_of(options: Resources) -> Runtime:
    """The resources asked for, with the defaults filled in."""
    threads, memory = options.get("threads"), options.get("memory")
    return Runtime(
        usable_cores() if threads is None else whole("threads", threads, 1),
        default_memory() if memory is None else parse_size(memory),
        options.get("scheduler"),
    )
