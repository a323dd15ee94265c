"""How far the median or the mean of some readings strays, given the cells that they are drawn from.

Hashes are random and repetitions independent, so the errors of an entry's readings are independent
draws from the table's own cells, with random signs. Nothing here assumes a shape for those.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from statistics import NormalDist

import numpy as np

from cmm.engines.sketch.recover.estimator import batches, median

_SAMPLE = 2**15
_EPSILON = 2.0**-52
#: The median magnitude of a standard normal variable.
_NORMAL_MEDIAN = 0.6745


def normal_quantile(chance: float) -> float:
    """What a standard normal variable exceeds with that chance, and 0 from one half on."""
    return -NormalDist().inv_cdf(min(chance, 0.5))


def at_least(count: int, draws: int, chance: float) -> float:
    """The chance of ``count`` or more successes."""
    if not 0 < chance < 1:
        return float(chance >= 1 or count <= 0)
    hit, miss, orders = math.log(chance), math.log1p(-chance), math.lgamma(draws + 1)
    return sum(
        math.exp(orders - math.lgamma(k + 1) - math.lgamma(draws - k + 1) + k * hit + rest * miss)
        for k, rest in ((k, draws - k) for k in range(count, draws + 1))
    )


@lru_cache(maxsize=256)
def tolerable_share(count: int, draws: int, chance: float) -> float:
    """The share of heavy cells at which ``count`` draws are heavy and positive with that chance."""
    low, high = -100.0, 0.0
    for _ in range(20):
        middle = (low + high) / 2
        if at_least(count, draws, 2**middle / 2) > chance:
            high = middle
        else:
            low = middle
    return 2**low


class Cells:
    """The distribution of the magnitudes in a table: a sample of most, and all of the largest."""

    def __init__(self, table: np.ndarray, rounding: float) -> None:
        flat = table.reshape(-1)
        stride = max(flat.size // _SAMPLE, 1)
        while math.gcd(stride, flat.size) > 1:  # or the sample would keep to a few bands
            stride += 1
        sample = np.sort(np.abs(flat[::stride]))
        cut = max(sample[len(sample) * 63 // 64], rounding)
        pieces = (np.abs(flat[part]) for part in batches(flat.size, 1))
        tail = np.sort(np.concatenate([piece[piece > cut] for piece in pieces]))
        body = sample[: np.searchsorted(sample, cut, "right")]

        self.count = flat.size
        self._values = np.concatenate([body, tail])
        #: The share of cells from each value on.
        self._shares = np.concatenate(
            [np.linspace(flat.size, len(tail), len(body) + 1)[:-1], np.arange(len(tail), -1, -1)]
        ) / float(flat.size)
        self._ends = len(body), len(tail)
        self.top = float(self._values[-1])
        #: Nothing at or under this can be told from zero.
        self.floor = max(rounding, 8 * _EPSILON * self.top)
        #: The deviation of the normal noise that has the same median magnitude.
        self.deviation = self.quantile(0.5) / _NORMAL_MEDIAN

    @property
    def clean(self) -> bool:
        """Whether there is nothing but rounding."""
        return self.top <= self.floor

    def share_above(self, magnitudes: np.ndarray | float) -> np.ndarray:
        return self._shares[np.searchsorted(self._values, magnitudes, "right")]

    def quantile(self, share: float) -> float:
        """The least magnitude that no more than that share of the cells exceed."""
        return float(self._quantiles(np.float64(share)))

    def _quantiles(self, shares: np.ndarray | np.float64) -> np.ndarray:
        body, tail = self._ends
        above = np.floor(shares * self.count)
        within = (shares * self.count - tail) * body / (self.count - tail)
        rank = np.where(above < tail, above, tail + np.floor(within))
        return self._values[np.maximum(len(self._values) - 1 - rank.astype(np.int64), 0)]

    def median_error(self, readings: int, chance: float) -> float:
        """What the median's magnitude exceeds with that chance, which must not be tiny."""
        if readings % 2:
            return self.quantile(tolerable_share(readings // 2 + 1, readings, chance / 2))
        # The middle two of sorted uniform draws, through the quantile function.
        random = np.random.default_rng(0)
        lower = random.beta(readings // 2, readings // 2 + 1, _SAMPLE)
        upper = lower + (1 - lower) * random.beta(1, readings // 2, _SAMPLE)
        signed = 2 * np.stack([lower, upper]) - 1
        draws = np.sign(signed) * self._quantiles(1 - np.abs(signed))
        return float(np.quantile(np.abs(median(draws)), 1 - chance))

    @cached_property
    def _rates(self) -> tuple[np.ndarray, np.ndarray]:
        """Cramér's rate function, as points: the root of twice the rate, and the mean."""
        size = len(self._values)
        ranks = np.concatenate([np.geomspace(1, size, 256), np.linspace(1, size, 256)])
        starts = np.unique(size - np.rint(ranks).astype(np.int64))
        weights = -np.diff(self._shares[np.append(starts, size)])
        squares = np.add.reduceat((self._values / self.top) ** 2 * -np.diff(self._shares), starts)
        points = np.sqrt(squares / weights)
        slopes = np.geomspace(1e-2, 3e2, 64)
        exponents = slopes[:, None] * points
        moments = np.cosh(exponents) @ weights
        means = np.sinh(exponents) @ (weights * points) / moments
        rates = np.maximum(slopes * means - np.log(moments), 0)
        return np.sqrt(2 * np.append(0, rates)), np.append(0, means)

    def mean_error(self, readings: int, chance: float) -> float:
        """What the mean exceeds with that chance: the saddlepoint's signed root is about normal."""
        if self.clean:
            return self.top
        root = normal_quantile(chance) / math.sqrt(readings)
        return self.top * float(np.interp(root, *self._rates, right=1))
