"""Sources whose names come from elsewhere than their values."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from cmm.sources.source import Source


class Named(Source):
    _find_labels: Callable[[int], list[str] | None] | None = None

    def name_by(self, find: Callable[[int], list[str] | None]) -> None:
        """``find`` gives the names along an axis. It is asked once, when they are wanted."""
        self._find_labels = cache(find)

    def labels(self, axis: int) -> list[str] | None:
        return self._find_labels(axis) if self._find_labels else None
