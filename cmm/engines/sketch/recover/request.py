"""What a search is asked for, and what it gives back."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cmm.engines.sketch.recover import budget

#: From rows and columns to their true values and the rounding errors of those.
Exact = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Found(NamedTuple):
    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray
    #: Half-widths of 95% intervals.
    errors: np.ndarray
    #: No entry that was asked for can be hidden in the noise.
    complete: bool
    #: The smallest magnitude that would surely have been found.
    resolution: float
    #: The buckets that should make it complete. None if it is, or if that is unknown.
    buckets_needed: int | None = None
    #: What keeps it from being complete: "noise", "rounding", "ambiguity" or "resources".
    obstacle: str = "noise"


class Request(NamedTuple):
    k: int | None
    delta: float
    #: Where no delta was given, the product's smallest term. Rounding under it hides nothing but
    #: what cancels, which a request for the k largest takes for zero.
    negligible: float
    threads: int
    memory: int

    @property
    def most_listed(self) -> int:
        """The entries that the memory has room for."""
        return max(self.memory // 256, 2**16)

    @property
    def most_verified(self) -> int:
        """The candidates that an exact pass may be given."""
        return min(budget.MOST_CANDIDATES, self.most_listed)

    def best(self, values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """The positions of the answer, in order. Ties keep theirs, which is by row and column."""
        sizes = np.abs(values)
        which = np.flatnonzero(allowed & (sizes > self.delta))
        return which[np.argsort(-sizes[which], kind="stable")][: self.k]

    def wanted(self, answer: np.ndarray) -> float:
        """The magnitude from which an entry would belong in an answer with those values."""
        if len(answer) != self.k:
            return self.delta
        return float(abs(answer[-1])) if self.k else math.inf

    def tolerates(self, rounding: float, wanted: float) -> bool:
        """Whether rounding of that size hides nothing that was asked for."""
        return rounding <= wanted or rounding < self.negligible

    def answer(
        self,
        rows: np.ndarray,
        cols: np.ndarray,
        values: np.ndarray,
        rounding: np.ndarray,
        unseen: float = 0.0,
        unfiltered: bool = False,
    ) -> Found:
        """From values that only rounding blurs, of all entries but some that are under ``unseen``
        or too small to be asked for."""
        distinct = np.abs(values) > rounding
        best = self.best(values, distinct | unfiltered)
        resolution = float(rounding[~distinct].max(initial=unseen))
        complete = self.tolerates(resolution, self.wanted(values[best]))
        chosen = rows[best], cols[best], values[best], rounding[best]
        return Found(*chosen, complete, resolution, None, "rounding")
