"""At a high cut, try only the pairs that share a bucket in at least one band.

A band is the signs of some Gaussian projections. Two vectors at an angle θ agree in each with
probability 1 - θ/π, so the number of bands follows from the cut and the chance of a miss.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

#: A key has at most 16 bits. With few, nearly every pair shares some bucket.
_BITS = range(6, 17)
#: More would take too much memory.
_MOST_BANDS = 256


class Bands(NamedTuple):
    number: int
    bits: int
    #: Whether opposite vectors share their keys, which takes one more projection in each band.
    folded: bool

    @property
    def projections(self) -> int:
        return self.number * (self.bits + self.folded)

    def shared(self, cosines: np.ndarray) -> np.ndarray:
        """The buckets that pairs with those cosines are expected to share."""
        agree, signs = 1 - np.arccos(np.clip(cosines, -1, 1)) / np.pi, self.bits + self.folded
        return self.number * (agree**signs + self.folded * (1 - agree) ** signs)


def enough_bands(cut: float, sign: int, chance: float) -> Iterator[Bands]:
    """The ways to put each pair that reaches a cosine in some one bucket, but for that chance."""
    for bits in _BITS if chance and cut > 0 else ():
        # A millionth of a turn allows for the rounding of the projections.
        agree = (1 - math.acos(min(cut, 1)) / math.pi - 1e-6) ** (bits + (sign <= 0))
        if (count := math.ceil(math.log(chance) / math.log1p(-agree))) <= _MOST_BANDS:
            yield Bands(count, bits, sign <= 0)
