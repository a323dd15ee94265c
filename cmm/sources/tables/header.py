"""Where a table starts, under any titles and comments, and whether it starts with a header."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from cmm.base.errors import InputError
from cmm.sources.tables import clues
from cmm.sources.tables.cells import NUMBERS, Kind
from cmm.sources.tables.sample import SAMPLE_CELLS, Column, Row
from cmm.sources.text import counted, listed, quoted

_FILLED = (*NUMBERS, Kind.SPOILT, Kind.TEXT)
#: The most words that a title is taken to have. Between spaces, each is a field.
_TITLE_WORDS = 8


class Top(NamedTuple):
    header: Row | None
    #: How many rows of the sample come before the data.
    start: int
    #: Whether the header lacked a cell over the first column, and was given an empty one.
    short: bool = False


class HeaderSearch:
    def __init__(self, rows: Sequence[Row], usual: Sequence[Row], name: str) -> None:
        """``usual`` are those of the rows that plainly belong to the table."""
        self._rows, self._usual, self._name = rows, usual, name
        self._width, self._filled = usual[0].width, max(row.filled for row in usual)
        columns = [Column(usual, at) for at in range(min(self._filled, SAMPLE_CELLS))]
        used = [at for at, column in enumerate(columns) if not column.empty] or [0]
        #: The first column that holds anything, and whether that is text.
        self._first, self._named = used[0], columns[used[0]].mostly_text
        #: The columns of numbers. Text there is what tells a header.
        self._data = [at for at in used if not columns[at].mostly_text]
        if len(self._data) < 2 and self._filled > SAMPLE_CELLS:
            self._data = list(range(self._first + self._named, SAMPLE_CELLS))

    def find(self, stated: bool | None) -> Top:
        """``stated`` is the user's word on whether there is a header."""
        if stated is not False and (top := self._of_text(bool(stated))):
            return top
        at = next(
            (at for at, row in enumerate(self._rows) if not self._is_title(row)),
            self._rows.index(self._usual[0]),
        )
        if stated is False:
            return self._without_header(at)
        if top := self._of_numbers(at, bool(stated)):
            return top
        above = self._rows[at - 1] if at else None
        if above and above.comment and (top := self._in_comment(at - 1, bool(stated))):
            return top
        if titles := [row for row in self._rows[:at] if not row.comment]:
            self._check_title(titles[-1], self._rows[at])
        return self._top(at) if stated else self._without_header(at)

    def _top(self, at: int) -> Top:
        """The top of the table, if that row is its header."""
        row = self._rows[at]
        short = row.filled == self._filled - 1 and row.width < self._width
        return Top(row.with_corner() if short else row, at + 1, short)

    def _fits(self, row: Row) -> bool:
        return self._filled <= row.width and row.filled <= self._width

    def _is_header(self, row: Row, stated: bool = False) -> bool:
        """Whether a row of the right width has names over most of the columns of numbers."""
        data = [at for at in self._data if at != self._first or row.kind(at) is not Kind.EMPTY]
        broad = 2 * row.count(data, *_FILLED, Kind.MISSING) > len(data)
        named = row.count(data, Kind.TEXT) > row.count(data, *NUMBERS)
        return (
            self._fits(row) and broad and named and (stated or not row.count(data, Kind.FRACTION))
        )

    def _is_data(self, row: Row) -> bool:
        """Whether a row has too many numbers to be passed over as a title."""
        if row.numbers and Kind.TEXT not in row.kinds:
            return True
        return self._fits(row) and 2 * row.count(self._data, *NUMBERS) > len(self._data)

    def _of_text(self, stated: bool) -> Top | None:
        """The first row of names, unless a row of numbers comes before it."""
        for at, row in enumerate(self._rows):
            if row.comment:
                continue
            top = self._top(at)
            if top.header and self._is_header(top.header, stated):
                if not self._is_title_by_chance(at, top.short, stated):
                    return top
            elif self._is_data(row):
                break
        return None

    def _is_title_by_chance(self, at: int, short: bool, stated: bool) -> bool:
        """A title may have as many words as a header has names."""
        if at + 1 == len(self._rows):
            return False
        row, below = self._rows[at : at + 2]
        apart, header = not row.adjoins(below), self._top(at + 1).header
        if header and not below.comment and self._is_header(header):
            return short or apart
        double_spaced = not any(below.adjoins(x) for x in self._rows[at + 2 : at + 3])
        if not (short and apart) or stated or (double_spaced and row.filled > 1):
            return False
        if row.filled > 1:
            raise InputError(
                f"{self._name} line {row.line} ({listed(row.cells)}) may be a title, or a header "
                "without a name for the first column. Say which, with --header no or --header yes."
            )
        return True

    def _is_title(self, row: Row) -> bool:
        """Whether a row above a table without a header of text is no part of it."""
        if row.comment:
            return True
        if self._fits(row):  # a spreadsheet pads a title with empty cells
            return row.filled <= self._first + 1 and row.kind(row.filled - 1) is Kind.TEXT
        return row.numbers < row.kinds.count(Kind.TEXT)

    def _without_header(self, at: int) -> Top:
        """Just above the numbers, a name with no values, or one that starts with #, is a row."""
        while at and self._named:
            above = self._rows[at - 1]
            if not self._fits(above) or not above.adjoins(self._rows[at]):
                break
            if above.comment and (above.count(self._data, Kind.TEXT) or not above.numbers):
                break
            at -= 1
        return Top(None, at)

    def _of_numbers(self, at: int, stated: bool) -> Top | None:
        """A header that holds numbers. It takes an empty corner, or the user's word."""
        top = self._top(at)
        row, below = top.header, [x for x in self._usual if x.line > self._rows[at].line]
        if not (row and below and self._fits(row)):
            return None
        cornered = row.kind(self._first) is Kind.EMPTY
        if top.short and self._rows[at].kind(0) is Kind.TEXT:  # a row that lacks a value
            return None
        if cornered and self._named:
            return top
        data = [column for column in self._data if not (cornered and column == self._first)]
        cells = [row.cell(column) for column in data]
        names = Column(below, self._first).cells
        if cornered and cells == _counting(cells) and names == _counting(names):
            return top  # as pandas writes a frame that has no names
        if top.short:
            return None
        if row.count(data, Kind.TEXT):
            doubt = "both text and numbers" if row.count(data, *NUMBERS) else "text and gaps"
        elif self._named and clues.heads_identifiers(row.cell(self._first)):
            doubt = f"numbers after {quoted(row.cell(self._first))}"
        elif cornered and clues.distinct_whole(names):
            doubt = "numbers after an empty cell"
        else:
            doubt = clues.unlike_data(cells, [[x.cell(at) for at in data] for x in below]) or ""
        if doubt and not stated:
            raise InputError(
                f"{self._name} line {row.line} holds {doubt}, so it may be the names of the "
                f"columns or a row of data. It starts {listed(row.cells)}. Say which, with "
                "--header yes or --header no."
            )
        return top if doubt else None

    def _in_comment(self, at: int, stated: bool) -> Top | None:
        """A header that starts with #, as ``#gene,a,b`` does. That of ``% fat`` is kept.

        Where the # is a field to itself, as in ``# a b``, the words may number the columns by
        chance, so that takes the user's word.
        """
        row = self._rows[at]
        first = row.cells[0] if row.cells[0].startswith("% ") else row.cells[0][1:].strip()
        if first or row.width == self._width:
            rest, cells = row.whole, (first, *row.cells[1:])
            kinds = (Kind.TEXT if first else Kind.EMPTY, *row.kinds[1:])
            row = replace(
                row, cells=cells, kinds=kinds, whole=lambda: [first.encode(), *rest()[1:]]
            )
            return Top(row, at + 1) if self._is_header(row) and (first or stated) else None
        whole = row.whole
        row = Row.of(row.line, lambda: whole()[1:], ()) or row
        return Top(row, at + 1) if stated and self._is_header(row) else None

    def _check_title(self, above: Row, first: Row) -> None:
        """Several names just above the numbers are a header that does not fit, not a title."""
        names, adjacent = above.kinds.count(Kind.TEXT), above.adjoins(first)
        if names > 1 and (adjacent or names > max(len(self._data) / 2, _TITLE_WORDS)):
            raise InputError(
                f"{self._name} line {above.line} has {counted(above.width, 'field')}, and the rows "
                f"below it have {self._width}. It starts {listed(above.cells)}. If it is a "
                "header, give it a name for each column, and put quotes around any cell that "
                "holds the separator. If it is a title, add --header no."
            )


def _counting(cells: Sequence[str]) -> list[str]:
    return [str(number) for number in range(len(cells))]
