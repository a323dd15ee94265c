"""Entries as records, and the order in which they are listed."""

from __future__ import annotations

from typing import Any

import numpy as np

RECORD = np.dtype(
    [("value", "f8"), ("error", "f8"), ("row", "i4"), ("col", "i4"), ("samples", "i4")], align=True
)


def records(rows: Any, cols: Any, values: Any, errors: Any, samples: Any = 0) -> np.ndarray:
    out = np.empty(len(values), RECORD)
    out["row"], out["col"], out["value"] = rows, cols, values
    out["error"], out["samples"] = errors, samples
    return out


def joined(pieces: list[np.ndarray]) -> np.ndarray:
    """NumPy copies records field by field, and bytes several times as fast."""
    return np.concatenate([np.empty(0, np.uint8), *(x.view(np.uint8) for x in pieces)]).view(RECORD)


def ranking(rows: np.ndarray, cols: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The order of falling magnitude. Ties go to the lower row, then to the lower column."""
    sizes = -np.abs(values)
    order = np.argsort(sizes)
    equal = np.diff(sizes[order]) == 0
    if len(tied := np.flatnonzero(np.append(equal, False) | np.append(False, equal))):
        some = order[tied]
        places = rows[some].astype(np.int64) << 32 | cols[some]
        order[tied] = some[np.lexsort((places, sizes[some]))]
    return order


def ordered(entries: np.ndarray, by_row: bool) -> np.ndarray:
    order = ranking(entries["row"], entries["col"], entries["value"])
    if by_row:
        keys = entries["row"][order].astype(np.int64) << 32 | np.arange(len(order))
        order = order[np.sort(keys) & 0xFFFFFFFF]
    return entries.take(order)


def ranks_in_row(rows: np.ndarray) -> np.ndarray:
    """For entries that are ordered by row, how many of the same row come before each."""
    starts = np.flatnonzero(np.diff(rows, prepend=-1))
    return np.arange(len(rows)) - np.repeat(starts, np.diff(starts, append=len(rows)))
