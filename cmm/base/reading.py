"""How the inputs of a command are to be read: one value that goes to every reader."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cmm.base.errors import UsageError
from cmm.base.runtime import Runtime


@dataclass(frozen=True)
class ReadOptions:
    """Two are equal if they make the same matrix of a file."""

    #: Whether a table's first row, and its first column, hold names. None leaves it to the table.
    header: bool | None = None
    row_names: bool | None = None
    #: Columns of a table that are not data, each by its name or its number from 1.
    skip_columns: tuple[str, ...] = ()
    #: Codes that stand for a missing value, as they would be written in a table.
    missing_value: tuple[str, ...] = ()

    assume_sorted: bool = field(default=False, compare=False)
    #: Whether they are for several inputs, so that a column need not be in each to be skipped.
    several: bool = field(default=False, compare=False)
    #: The threads and memory that a reader may use while it opens a file.
    runtime: Runtime = field(default_factory=Runtime, compare=False)

    @classmethod
    def of(cls, keywords: Mapping[str, Any], runtime: Runtime | None = None) -> ReadOptions:
        """From the keyword arguments of a public function, which are checked."""
        return cls(
            _answer("header", keywords.get("header")),
            _answer("row_names", keywords.get("row_names")),
            _words("skip_columns", keywords.get("skip_columns")),
            _words("missing_value", keywords.get("missing_value")),
            bool(keywords.get("assume_sorted")),
            runtime=runtime or Runtime(),
        )

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that were given and that change the matrix, as `of` takes them."""
        names = "header", "row_names", "skip_columns", "missing_value"
        return {name: value for name in names if (value := getattr(self, name)) not in (None, ())}

    @property
    def missing_numbers(self) -> tuple[float, ...]:
        """The codes for a missing value that are numbers. Only a table can hold the others."""
        found = []
        for code in self.missing_value:
            try:
                found.append(float(code.replace(",", ".")))
            except ValueError:
                continue
        return tuple(number for number in found if not math.isnan(number))


def _answer(name: str, value: Any) -> bool | None:
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str) and value in ("yes", "no"):
        return value == "yes"
    raise UsageError(f"{name} must be True, False or None, not {value!r}.")


def _words(name: str, value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    items = list(value) if several else [value]
    if any(isinstance(x, bool) or not isinstance(x, str | numbers.Real) for x in items):
        raise UsageError(f"{name} must be a word, a number or a list of them, not {value!r}.")
    return tuple(dict.fromkeys(map(str, items)))
