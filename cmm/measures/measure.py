"""What a measure is, and the list of them. Nothing here loads NumPy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Measure:
    """The steps, in order, that turn a variable into its vector."""

    name: str
    #: The module of `cmm.measures` whose function ``transform`` first replaces the values.
    transform_module: str | None = None
    #: Take off the mean.
    centred: bool = False
    #: Divide by the norm, so that values lie in [-1, 1].
    normalised: bool = False
    #: Divide the dot product by the number of samples less one.
    averaged: bool = False

    @property
    def transform(self) -> Callable[[Any, int], Any] | None:
        module = self.transform_module
        return import_module(f"cmm.measures.{module}").transform if module else None

    @property
    def is_correlation(self) -> bool:
        return self.centred and self.normalised

    @property
    def allows_gaps(self) -> bool:
        """Whether it is defined here over the samples that two variables share."""
        return self.centred and not self.transform_module


class Reading(NamedTuple):
    """How the inputs become vectors."""

    measure: Measure
    #: Whether the two factors are one set of variables, to be compared with each other.
    one_set: bool
    #: With missing values allowed, the fewest samples that a pair must share. Else None.
    min_samples: int | None = None
    #: What to tell the user to do about a missing value.
    remedy: str = "Replace or remove such values."
    #: Whether the vectors must outlast the inputs, and so borrow nothing from them.
    copied: bool = False


MEASURES = {
    measure.name: measure
    for measure in (
        Measure("pearson", centred=True, normalised=True),
        Measure("spearman", "ranks", centred=True, normalised=True),
        Measure("cosine", normalised=True),
        Measure("covariance", centred=True, averaged=True),
        Measure("dot"),
    )
}
