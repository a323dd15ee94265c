"""The arguments that the tools share."""

from __future__ import annotations

import numbers
from typing import Any

from cmm.base.errors import UsageError
from cmm.base.options import whole

CONFIDENCE = 0.99


def confidence_of(value: Any) -> float:
    if value is None:
        return CONFIDENCE
    if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
        raise UsageError(
            f"confidence is a probability above 0 and under 1, such as 0.99; not {value!r}."
        )
    return float(value)


def seed_of(value: Any) -> int:
    return 0 if value is None else whole("seed", value, 0)
