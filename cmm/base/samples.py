"""The count and mean of a set of samples, and how two sets pool."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Samples(NamedTuple):
    size: int
    #: (2, variables): the mean is the sum of the two rows, which keeps the digits of a large one.
    mean: np.ndarray

    def pool(self, other: Samples, scale: np.ndarray | None) -> tuple[Samples, np.ndarray]:
        """Both sets as one, and v such that their scatter matrix is the sum of theirs plus v vᵀ.

        This is the update of Chan, Golub and LeVeque, for variables multiplied by ``scale``.
        """
        if not (self.size and other.size):
            return self if self.size else other, np.zeros(self.mean.shape[1])
        size = self.size + other.size
        gap = (other.mean - self.mean).sum(axis=0)
        mean = np.stack([self.mean[0], self.mean[1] + gap * (other.size / size)])
        gap *= np.sqrt(self.size * other.size / size)
        return Samples(size, mean), gap if scale is None else gap * scale
