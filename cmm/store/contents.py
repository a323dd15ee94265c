"""All that a sketch or a plan holds, as plain values."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cmm.base.code import code_length
from cmm.base.hashing import Hashes
from cmm.base.probe import Probe
from cmm.base.samples import Samples
from cmm.passes.origin import Part


@dataclass(frozen=True, eq=False)
class Design:
    """What is fixed before the pass, and must agree between sketches that are merged."""

    shape: tuple[int, int]
    hashes: Hashes
    seed: int
    kind: str = "product"  # or "covariance" or "correlation"
    locator_depth: int = 0
    rank: int = 0
    #: The test matrices, by the name of the sum that each makes.
    probes: dict[str, Probe] = field(default_factory=dict)
    float32: bool = False
    #: For a correlation: one over each variable's deviation, or 0 if it is constant.
    scale: np.ndarray | None = None
    #: The threshold that the sizes were chosen for. It serves advice only, and need not agree.
    delta: float | None = None

    @property
    def symmetric(self) -> bool:
        return self.kind != "product"

    @property
    def sum_shapes(self) -> dict[str, tuple[int, ...]]:
        """The arrays that are linear in the product, by name."""
        rows, cols = self.shape
        shapes: dict[str, tuple[int, ...]] = {"table": (self.hashes.depth, self.hashes.buckets)}
        if self.locator_depth:
            planes = code_length(rows) + code_length(cols)
            shapes["locator"] = (self.locator_depth, planes, self.hashes.buckets)
        for name, probe in self.probes.items():
            shapes[name] = (rows if name == "range" else cols, probe.width)
        if self.symmetric:
            shapes["diagonal"] = (rows,)
        return shapes

    @property
    def nbytes(self) -> int:
        """The size of the arrays in a sketch of this design."""
        numbers = sum(math.prod(shape) for shape in self.sum_shapes.values())
        if self.rank:
            factors = self.rank * (self.shape[0] if self.symmetric else sum(self.shape))
            numbers += math.prod(self.sum_shapes["table"]) + factors // (1 + self.float32)
        return 8 * numbers


class Forecast(NamedTuple):
    """What `info` tells of a plan beyond its sizes."""

    delta: float | None
    #: "sketch", or "exact" if cmm will multiply exactly.
    method: str
    #: Whether the result will be a list of the large entries, which shards cannot share.
    lists: bool
    #: Only a plan of format 1 from an earlier cmm can have it.
    needs_verify: bool
    seconds: float
    search_seconds: float
    memory_bytes: int
    artifact_bytes: int
    exact_seconds: float
    exact_bytes: int
    advice: str


@dataclass(frozen=True, eq=False)
class RoundingDetail:
    """What is known of a sketch's rounding, beyond one bound for all its cells."""

    #: No nonzero term of the product is smaller. It is 0 if that is unknown.
    least_term: float = 0.0
    #: If each entry has a cell of its own: numbers for rows and for columns, whose product bounds
    #: that cell's rounding error.
    lines: tuple[np.ndarray, np.ndarray] | None = None

    def __mul__(self, weight: float) -> RoundingDetail:
        lines = self.lines and (self.lines[0] * weight**0.5, self.lines[1] * weight**0.5)
        return RoundingDetail(self.least_term * weight, lines)

    def __add__(self, other: RoundingDetail) -> RoundingDetail:
        """For a sum or a difference of sketches. The bound is Cauchy and Schwarz's."""
        lines = None
        if self.lines and other.lines:
            lines = np.hypot(self.lines[0], other.lines[0]), np.hypot(self.lines[1], other.lines[1])
        return RoundingDetail(min(self.least_term, other.least_term), lines)


class Deflation(NamedTuple):
    """The low-rank part ``left @ right.T``, and the table without it."""

    left: np.ndarray
    right: np.ndarray
    residual: np.ndarray
    rounding: float


@dataclass(frozen=True, eq=False)
class Contents:
    design: Design
    sums: dict[str, np.ndarray]
    rounding: float
    parts: tuple[Part, ...]
    live: tuple[np.ndarray | None, np.ndarray | None] = (None, None)
    labels: tuple[tuple[str, ...] | None, tuple[str, ...] | None] = (None, None)
    #: None for a product, and for a difference of covariances.
    samples: Samples | None = None
    deflation: Deflation | None = None
    detail: RoundingDetail = field(default_factory=RoundingDetail)

    def detached(self) -> Contents:
        """The same, without references to inputs that are in memory."""
        return replace(self, parts=tuple(replace(part, objects=()) for part in self.parts))
