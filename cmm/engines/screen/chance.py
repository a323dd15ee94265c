"""What a random projection or a random rounding may do to a cosine, but for a given chance.

The proofs are in docs/screen.md. In Fisher's scale, atanh of the cosine, a Gaussian projection adds
an error whose tails have bounds that do not depend on the cosine.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

#: How the chance of a miss is shared among the steps. Those that see every pair gain most from it.
FOLD_SHARE, FIRST_SHARE, ROUNDING_SHARE, SECOND_SHARE, BANDS_SHARE = 0.1, 0.5, 0.1, 0.05, 0.25


class Drift(NamedTuple):
    """How far atanh of a cosine may fall, as tanh of that: to above zero, and to anywhere."""

    positive: float
    anywhere: float

    def lowest(self, cosines: Any) -> Any:
        """What the projections of pairs with those cosines still reach. Above 1 stays so."""
        some = np.clip(cosines, -1, 1)
        near, far = ((some - fall) / (1 - some * fall) for fall in self)
        return np.where(cosines > 1, cosines, np.where(near > 0, near, np.minimum(far, 0)))

    def slope(self, seen: float) -> float:
        """Of the highest cosine that can lie behind a projection's, where that is ``seen``."""
        return (1 - self.positive**2) / (1 + seen * self.positive) ** 2

    def intercept(self, slope: float) -> float:
        """The least with which a line of that slope is above that highest cosine everywhere."""

        def gap(fall: float, low: float, high: float) -> float:
            seen = min(max((math.sqrt((1 - fall**2) / slope) - 1) / fall, low), high)
            return (seen + fall) / (1 + seen * fall) - slope * seen

        return max(gap(self.positive, 0, 1), gap(self.anywhere, -1, 0))


@lru_cache(1024)
def drift(probes: int, chance: float) -> Drift:
    """For a projection on so many independent Gaussian vectors."""
    surprise = -math.log(chance)
    anywhere = math.sqrt(-math.expm1(-2 * surprise / (probes - 1)))
    # The density is sech^m / B(m/2, 1/2), whose tail from u is under that at u over m tanh u.
    scale = math.lgamma(probes / 2) + math.lgamma(0.5) - math.lgamma(probes / 2 + 0.5)
    low, high = 0.0, anywhere
    for _ in range(20):
        fall = (low + high) / 2
        tail = probes / 2 * math.log1p(-fall * fall) - math.log(probes * fall) - scale
        low, high = (low, fall) if tail <= -surprise else (fall, high)
    return Drift(*(min(fall, 1 - 1e-12) for fall in (high, anywhere)))


def rounding_slack(step: float, squares: float, chance: float) -> float:
    """Azuma's bound on what rounding two vectors at random takes off their dot product."""
    return step * math.sqrt(-math.log(chance) * squares)
