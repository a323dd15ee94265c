"""The variables that ``only`` chooses, by name or by index."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from cmm.base.errors import InputError, UsageError
from cmm.base.names import Names
from cmm.passes.job import Job


def chosen(only: Any, labels: tuple[str, ...] | None, job: Job, base: int | None) -> np.ndarray:
    """Their indices, in order. A name that several have stands for them all.

    With a ``base``, digits that are no variable's name are an index that counts from it.
    """
    source, count = job.sources[0].name, job.shape[0]
    places: dict[str, list[int]] = {}
    for at, label in enumerate(labels or ()):
        places.setdefault(label, []).append(at)
    found: list[int] = []
    for each in [only] if isinstance(only, str | numbers.Number) else only:
        if isinstance(each, bool) or not isinstance(each, str | numbers.Integral):
            raise UsageError(
                f"only takes names and indices, not {each!r}. "
                "For a mask, give numpy.flatnonzero of it."
            )
        index = _index(each, base) if isinstance(each, str) else int(each)
        if isinstance(each, str) and each in places:
            found += places[each]
        elif index is None:
            remedy = _remedy(str(each), labels, job)
            raise InputError(f"{source} has no variable named {str(each)!r}. {remedy}")
        elif 0 <= index < count:
            found.append(index)
        else:
            raise InputError(
                f"{source} has {count} variables, and {each} is not one of them. They count from "
                f"{base or 0}."
            )
    return np.unique(np.array(found, np.int64))


def _index(word: str, base: int | None) -> int | None:
    return int(word) - base if base is not None and word.isascii() and word.isdecimal() else None


def _remedy(name: str, labels: tuple[str, ...] | None, job: Job) -> str:
    samples = job.pair.factors[0]
    if name in (samples.source.labels(samples.axis) or ()):
        return "One of its samples has that name. Check --variables."
    if not labels:
        return "Give --row-labels, or an index."
    names = Names(labels, "variable", job.sources[0].name)
    if all(part.strip() in names for part in name.split(",")):
        return "Give each name by itself: --only may be repeated, and takes a list in Python."
    return names.suggestion(name)
