"""One stage of the cascade: how a unit vector becomes a signature of a few bytes.

A signature holds the vector's *head*, its coordinates on some principal axes, and the direction of
the rest as seen by some random *probes*. Or it holds the whole vector.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cmm.base.panel import frozen
from cmm.engines.screen.chance import drift, rounding_slack
from cmm.engines.screen.folding import aligned
from cmm.kernels.bytewise import LARGEST, LONGEST, MOST_SQUARES
from cmm.kernels.quantise import quantise
from cmm.kernels.screen import BIAS, ERROR, REST

#: Values up to this many times their root mean square are within a byte's range.
_SPREAD = 3.2
#: Rounding changes a signature's squares by under its norm, typically. This many leave room.
_OVERSHOOTS = 5
_ROUNDOFF = 2.0**-24


class Design(NamedTuple):
    """With neither head nor probes, the signature is the whole vector."""

    head: int = 0
    probes: int = 0
    #: The cosine of two rests is at most a line of this slope in what the probes see.
    slope: float = 0.0
    #: Whether to round at random, which is the sharper way for a long signature.
    dithered: bool = False

    @property
    def whole(self) -> bool:
        return not self.head + self.probes

    def size(self, width: int) -> int:
        """The bytes of a signature, for vectors of that width."""
        return width + width % 2 if self.whole else self.head + self.probes

    def roundoff(self, width: int) -> float:
        """The furthest that float32 may move a signature."""
        size = self.size(width)
        return (size + 8 + math.sqrt(self.head) * (width + size + 4)) * _ROUNDOFF


class Signatures(NamedTuple):
    """A row for each variable, as `cmm.kernels.screen` describes."""

    codes: np.ndarray
    terms: np.ndarray

    @classmethod
    def blank(cls, count: int, size: int) -> Signatures:
        codes, terms = aligned(count * size, np.int8), aligned(count * 4, np.float32)
        return cls(codes.reshape(count, size), terms.reshape(count, 4))


def common_step(size: int) -> float:
    """The finest step with which unit vectors of that size suit the first stage's kernel."""
    room = MOST_SQUARES - size / 4 - _OVERSHOOTS * math.sqrt(MOST_SQUARES)
    return max(1 / math.sqrt(room), min(_SPREAD / math.sqrt(size), 1) / LARGEST)


def dither_slack(step: float, chance: float) -> float:
    return rounding_slack(step, MOST_SQUARES * step**2, chance)


class Stage:
    """Threads may share it. ``chances`` are those of a miss by the probes and by the rounding."""

    def __init__(
        self,
        design: Design,
        axes: np.ndarray,
        first: bool,
        chances: tuple[float, float],
        random: np.random.Generator,
    ) -> None:
        width, head, probes = len(axes), design.head, design.probes
        self.design, self.size = design, design.size(width)
        assert not first or self.size <= LONGEST
        self._step = common_step(self.size) if first else 0.0
        self._slack = dither_slack(self._step, chances[1]) / 2 if design.dithered else 0.0
        self._intercept = drift(probes, chances[0]).intercept(design.slope) if probes else 1.0
        self._roundoff = design.roundoff(width)
        #: What rows are projected on, unless the signature is the whole of them.
        self.matrix = np.empty((width, 0), np.float32)
        self._mixer = None
        if not design.whole:
            axes = axes[:, :head]
            gaussian = random.standard_normal((width, probes), np.float32)
            self.matrix = np.hstack([axes, gaussian - axes @ (axes.T @ gaussian)])
        if head:  # a cosine transform spreads the head's large values over all the bytes
            angles = np.arange(self.size) + 0.5
            cosines = np.cos(np.outer(angles, angles) * (np.pi / self.size))
            self._mixer = (cosines * math.sqrt(2 / self.size)).astype(np.float32)
        #: No signature, with its rest, has squares that sum to more.
        self.squares = max(self._intercept + design.slope, 1) + 8 * self._roundoff

    def sign(self, values: np.ndarray, random: np.random.Generator, out: Signatures) -> None:
        """``values`` are unit vectors, or their projections, which are then overwritten."""
        if not self.design.whole:
            values = self._weighed(values, out)
        noise: np.ndarray = np.full((1, values.shape[1]), 2**15, np.uint16)
        if self.design.dithered:
            words = random.bit_generator.random_raw(-(-values.size // 4))
            noise = words.view(np.uint16)[: values.size].reshape(values.shape)
        values = frozen(values)
        quantise(values, values.view(np.int32), self._step, noise, self._slack, *out)
        out.terms[:, BIAS] += 2 * self._roundoff
        out.terms[:, ERROR] += self._roundoff

    def _weighed(self, values: np.ndarray, out: Signatures) -> np.ndarray:
        head, seen = values[:, : self.design.head], values[:, self.design.head :]
        rest = np.maximum(1 - np.einsum("ij,ij->i", head, head), 0)
        out.terms[:, REST] = np.sqrt(self._intercept * (rest + 2 * self._roundoff))
        if self.design.probes:
            squares = np.maximum(np.einsum("ij,ij->i", seen, seen), 1e-30)
            seen *= np.sqrt(self.design.slope * rest / squares)[:, None]
        return np.ascontiguousarray(values) if self._mixer is None else values @ self._mixer
