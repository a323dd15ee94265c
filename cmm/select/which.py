"""Which entries are wanted."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

from cmm.base.errors import UsageError
from cmm.base.options import magnitude, whole

SIGNS = {"both": 0, "positive": 1, "negative": -1}
#: The entries that are listed when nothing says which.
DEFAULT_K = 10


@dataclass(frozen=True)
class Which:
    """Entries are ranked by their *score*: the magnitude, or the value times ``sign``."""

    #: Only scores above this are wanted.
    delta: float = 0.0
    #: Only so many in all, and in each row. With both, the rows are cut first.
    k: int | None = None
    per_row: int | None = None
    #: 0 for both signs, else 1 or -1.
    sign: int = 0

    @classmethod
    def of(cls, delta: Any, k: Any, per_row: Any = None, sign: Any = "both") -> Which:
        """From the user's arguments."""
        if sign not in (None, *SIGNS):
            raise UsageError(f"sign must be both, positive or negative, not {sign!r}.")
        if isinstance(delta, numbers.Real) and -math.inf < float(delta) < 0:
            raise UsageError(
                f"delta is a magnitude, and cannot be {delta}. For the values below that, give "
                f"--delta {-float(delta):g} --sign negative."
            )
        if delta is None and k is None and per_row is None:
            k = DEFAULT_K
        return cls(
            0.0 if delta is None else magnitude("delta", delta, zero=True),
            None if k is None else whole("k", k, 1),
            None if per_row is None else whole("per_row", per_row, 1),
            SIGNS[sign or "both"],
        )

    def score(self, values: Any) -> Any:
        return values * self.sign if self.sign else abs(values)


def beyond_one(delta: float, noun: str) -> UsageError:
    """The error for a threshold that no correlation or cosine can pass."""
    likely = f"{delta / 100:g}" if 1 < delta < 100 else "0.999999"
    return UsageError(
        f"no {noun} is above {delta:g}: they lie between -1 and 1. Give a --delta under 1, such as "
        f"{likely}."
    )
