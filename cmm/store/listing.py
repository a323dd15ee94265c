"""A stored list of the entries above a threshold, which `sketch` may give instead of a sketch."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmm.base.hashing import Hashes
from cmm.passes.origin import Part
from cmm.store.contents import Contents, Design


class Moments(NamedTuple):
    """Of the variables of a covariance or a correlation. Any that is left out is all zero."""

    #: Rising.
    indices: np.ndarray
    #: The matrix's own diagonal, so 1 or 0 in a correlation.
    diagonal: np.ndarray
    #: As in `Samples`.
    mean: np.ndarray

    def spread(self, indices: np.ndarray) -> Moments:
        """The same for those variables."""
        at = np.searchsorted(self.indices, indices)
        at[np.append(self.indices, -1)[at] != indices] = len(self.indices)
        diagonal, mean = np.append(self.diagonal, 0), np.pad(self.mean, ((0, 0), (0, 1)))
        return Moments(indices, diagonal[at], mean[:, at])


@dataclass(frozen=True, eq=False)
class Listing:
    #: Its kind and shape. There are no hashes, unless it has a ``sketch``.
    design: Design
    #: Largest first. A symmetric matrix lists only row < col.
    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    #: No entry off the list is larger in magnitude.
    floor: float
    engine: str
    parts: tuple[Part, ...]
    labels: tuple[tuple[str, ...] | None, tuple[str, ...] | None] = (None, None)
    #: None for a product, and for a difference of covariances.
    samples: int | None = None
    #: None for a product.
    moments: Moments | None = None
    #: The small sketch that format 1 stored with a list.
    sketch: Contents | None = None

    @cached_property
    def _keys(self) -> tuple[np.ndarray, np.ndarray]:
        """The listed places in order, ending in one beyond all, and where each is listed."""
        keys = self.rows << 32 | self.cols
        order = np.argsort(keys)
        return np.append(keys[order], np.iinfo(np.int64).max), order

    def look_up(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, ...]:
        """The values and errors that the list alone gives, and which of them are mere zeros."""
        keys, order = self._keys
        if self.moments:
            rows, cols = np.minimum(rows, cols), np.maximum(rows, cols)
        values, errors = np.zeros(len(rows)), np.full(len(rows), self.floor)
        at = np.searchsorted(keys, asked := rows << 32 | cols)
        known = keys[at] == asked
        at = order[at[known]]
        values[known], errors[known] = self.values[at], self.errors[at]
        if self.moments:
            first, second = (self.moments.spread(each).diagonal for each in (rows, cols))
            constant = (first == 0) | (second == 0) if self.samples else False
            certain = (rows == cols) | constant
            values[certain] = np.where(rows == cols, first, 0)[certain]
            errors[certain] = 2.0**-44 * np.abs(values[certain])
            known |= certain
        return values, errors, ~known

    def detached(self) -> Listing:
        """The same, without references to inputs that are in memory."""
        return replace(self, parts=tuple(replace(part, objects=()) for part in self.parts))


def without_table(shape: tuple[int, int], kind: str, seed: int = 0) -> Design:
    return Design(shape, Hashes(0, 1, "wht", np.empty((0, 2, 4), np.uint64)), seed, kind)
