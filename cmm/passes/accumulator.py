"""The shape of everything that is computed in a pass."""

from __future__ import annotations

from typing import Any, Protocol, Self

from cmm.base.panel import Panel


class Accumulator(Protocol):
    """A sum over the inner index k.

    The driver makes one for each thread or worker, so an accumulator is single-threaded, is cheap
    until its first panel, and pickles (without its scratch space).
    """

    @property
    def nbytes(self) -> int:
        """About the most memory that it will hold; the driver makes as many as fit."""

    def add(self, panel: Panel) -> None:
        """Take a panel."""

    def merge(self, other: Self) -> None:
        """Take all that an accumulator of the same making has taken. ``other`` is spent."""

    def finish(self) -> Any:
        """The result. The accumulator is spent."""


class Bundle:
    """Named accumulators that share a pass."""

    def __init__(self, **parts: Accumulator) -> None:
        self.parts = parts

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.parts.values())

    def add(self, panel: Panel) -> None:
        for part in self.parts.values():
            part.add(panel)

    def merge(self, other: Bundle) -> None:
        for name, part in self.parts.items():
            part.merge(other.parts[name])

    def finish(self) -> dict[str, Any]:
        return {name: part.finish() for name, part in self.parts.items()}
