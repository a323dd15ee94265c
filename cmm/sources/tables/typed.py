"""Tables whose columns declare their types: which of those are the matrix, and which its names."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cmm.base.errors import InputError
from cmm.base.reading import ReadOptions
from cmm.sources.source import Source
from cmm.sources.tables import clues
from cmm.sources.tables.cells import NUMBERS, Kind, kind_of
from cmm.sources.tables.layout import skipped_columns
from cmm.sources.tables.sample import SAMPLE_ROWS
from cmm.sources.text import listed, quoted

#: A first column is compared with this many of those after it.
_NEIGHBOURS = 8


class Roles(NamedTuple):
    #: The column that names the rows, if one does, and those of the matrix.
    names: int | None
    data: list[int]
    #: The titles of the rest.
    others: list[str]

    def tell(self, source: Source) -> None:
        """Let the note on what was read say what was not."""
        if self.others:
            source.tabular = True
            source.left_out = (f"column{'s' * (len(self.others) > 1)} {listed(self.others)}",)


class Columns(NamedTuple):
    """A table's columns, without its index."""

    #: What messages call the table.
    name: str
    titles: Sequence[str]
    #: None for a column that is not of real numbers.
    dtypes: Sequence[np.dtype | None]
    #: Gives so many of a column's first items.
    first: Callable[[int, int], list[Any]]
    #: Whether an index names the rows already.
    indexed: bool

    def roles(self, options: ReadOptions) -> Roles:
        """Leading columns of text are not data, and the first of them gives the names."""
        kept = self.kept(options)
        stated = bool(options.row_names and not self.indexed)
        real = [self.dtypes[at] is not None for at in kept]
        start = real.index(True, stated) if True in real[stated:] else len(kept)
        leading, data = kept[:start], kept[start:]
        if nested := [at for at in leading if self._holds_vectors(at)]:
            title = quoted(self.titles[nested[0]])
            raise InputError(
                f"{self.name}: column {title} holds a vector in each row. To make them the "
                f"matrix, give numpy.stack({self.name}[{title}]); or leave the column out."
            )
        if leading and not data:
            raise InputError(
                f"{self.name} has no column of numbers: {quoted(self.titles[kept[-1]])} holds "
                f"{self._example(kept[-1])}. Convert its columns to numbers."
            )
        named = leading and not self.indexed and options.row_names is not False
        names = leading[0] if named else None
        faulty = [at for at in leading[stated:] if self._meant_for_numbers(at, at == names)]
        if faulty := faulty or [at for at in data if self.dtypes[at] is None]:
            raise InputError(
                f"{self.name}: column {quoted(self.titles[faulty[0]])} holds "
                f"{self._example(faulty[0])}, which is not a real number. Convert the column, or "
                "leave it out with --skip-columns."
            )
        return self.beside(names, data)

    def beside(self, names: int | None, data: list[int]) -> Roles:
        used = {names, *data}
        return Roles(names, data, [x for at, x in enumerate(self.titles) if at not in used])

    def kept(self, options: ReadOptions) -> list[int]:
        """The columns that the options do not skip."""
        skipped = set(skipped_columns(self.titles, len(self.titles), self.name, options))
        return [at for at in range(len(self.titles)) if at not in skipped]

    def doubt(self, roles: Roles, options: ReadOptions) -> str | None:
        """Why the first column of the matrix may be names after all, if it may."""
        first, *rest = roles.data[: _NEIGHBOURS + 1] or [0]
        settled = self.indexed or roles.names is not None or options.row_names is not None
        if settled or not rest or np.dtype(self.dtypes[first]).kind == "f":
            return None
        cells = [as_names(self.first(at, SAMPLE_ROWS)) for at in (first, *rest)]
        clue = clues.unlike_data(cells[0], cells[1:])
        if not clue and clues.heads_identifiers(self.titles[first]):
            clue = "numbers, under a heading that may mean names"
        return clue and f"{self.name}: column {quoted(self.titles[first])} holds {clue}"

    def _holds_vectors(self, at: int) -> bool:
        return any(isinstance(item, list | np.ndarray) for item in self.first(at, 1))

    def _meant_for_numbers(self, at: int, first: bool) -> bool:
        """One spoilt cell turns a column of numbers into text. Digits alone may be names."""
        items = self.first(at, SAMPLE_ROWS)
        if any(isinstance(item, numbers.Number) and item == item for item in items):
            return True
        kinds = list(map(kind_of, as_names(items)))
        if first and Kind.SPOILT not in kinds and Kind.FRACTION not in kinds:
            return False
        return sum(map(kinds.count, NUMBERS)) > kinds.count(Kind.TEXT)

    def _example(self, at: int) -> str:
        """The first item that is plainly no number."""
        items = self.first(at, 100 * SAMPLE_ROWS)
        kinds = enumerate(map(kind_of, as_names(items)))
        row = next((row for row, kind in kinds if kind in (Kind.TEXT, Kind.SPOILT)), 0)
        return f"{items[row]!r:.60} at row {row + 1}" if items else "nothing"


def as_names(items: list[Any]) -> list[str]:
    """Items of any type as text. A missing one is empty."""
    decoded = (x.decode(errors="replace") if isinstance(x, bytes) else x for x in items)
    return ["" if item is None else str(item) for item in decoded]
