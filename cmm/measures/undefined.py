"""The variables for which a measure has no value."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cmm.base.errors import log

#: So many are named.
_NAMED = 5


class Undefined(NamedTuple):
    total: int = 0
    first: tuple[int, ...] = ()

    @classmethod
    def among(cls, span: range, defined: np.ndarray) -> Undefined:
        """Those of ``span`` that are not ``defined``, in time that follows the latter alone."""
        if len(defined) == len(span):
            return cls()
        early = np.arange(span.start, min(span.start + len(defined) + _NAMED, span.stop))
        first = np.setdiff1d(early, defined, assume_unique=True)[:_NAMED]
        return cls(len(span) - len(defined), tuple(first.tolist()))

    def joined(self, other: Undefined) -> Undefined:
        return Undefined(self.total + other.total, tuple(sorted(self.first + other.first)[:_NAMED]))

    def report(self, count: int, source: str, labels: Sequence[str] | None, state: str) -> None:
        """``count`` is of all the input's variables, and ``state`` says what these are."""
        if not self.total:
            return
        names = [repr(labels[at]) if labels else str(at + 1) for at in self.first]
        log.warning(
            "%d of the %d variables of %s %s %s: %s%s%s.",
            self.total,
            count,
            source,
            "is" if self.total == 1 else "are",
            state,
            ", ".join(names),
            ", ..." * (self.total > len(names)),
            "" if labels else " (counting from 1)",
        )
