"""The names of a job's rows and columns."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

from cmm.base.errors import InputError
from cmm.base.options import Path

if TYPE_CHECKING:
    from cmm.passes.job import Job

#: Names, or the path of a file of them.
Labels: TypeAlias = Sequence[str] | Path


def labels_of(job: Job, side: int, given: Labels | None) -> tuple[str, ...] | None:
    """Those that are given, or else the input's own."""
    count = job.shape[side]
    if isinstance(given, str | os.PathLike):
        from cmm.sources.labels import read_labels

        return tuple(read_labels(given, count))
    names = job.labels(side) if given is None else given
    if names is not None and len(names) != count:
        noun = "variables" if job.symmetric else ("rows", "columns")[side]
        raise InputError(f"there are {len(names)} labels for {count} {noun}. Give one for each.")
    if names is None:
        return None
    return tuple(x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in names)
