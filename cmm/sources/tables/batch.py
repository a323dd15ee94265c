"""Rows of cells become numbers and names, each cell checked."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from cmm.base.reading import ReadOptions
from cmm.sources.tables import cells
from cmm.sources.tables.cells import Kind, kind_of, text_of, tidied
from cmm.sources.tables.layout import BLANK, DATA, NAMES, Layout
from cmm.sources.text import counted, listed, quoted

#: The decimal marks. A doubtful one, as in 1,500 or 1.500, might set off thousands instead.
MARKS = POINT, DOUBTFUL_POINT, COMMA, DOUBTFUL_COMMA = "point", "point?", "comma", "comma?"
#: A row with nothing but separators; a row whose name starts as a comment does; and a comment that
#: would be a whole row.
EMPTY_ROW, HASHED_NAME, COMMENTED_ROW = "empty row", "hashed name", "commented row"

_DOUBTFUL = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_PLAIN = b"0123456789+-.eE \t"
#: So many of the cells that are not plain numbers are remembered. A table has few kinds of them.
_REMEMBERED = 1024


class Fault(Exception):
    """What is wrong on a line, which is counted from the start of its batch."""

    def __init__(self, line: int, cause: str, column: str = "") -> None:
        self.line, self.cause, self.column = line, cause, column

    def message(self, place: str, before: int) -> str:
        """``place`` is like "a.csv line"."""
        return f"{place} {before + self.line}{', ' * bool(self.column)}{self.column}: {self.cause}"


class Sighting(NamedTuple):
    """The first of something that can be judged only once the whole table is read."""

    line: int
    text: str = ""


class Form:
    """What all the rows of one table are read by."""

    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        self.layout, self.options, roles = layout, options, layout.roles
        #: The columns of the table that are those of the matrix.
        self.data = np.flatnonzero(roles == DATA)
        self.is_data = (roles == DATA).tobytes()
        self.blank = np.flatnonzero(roles == BLANK).tolist()
        self.names = int(np.argmax(roles == NAMES)) if NAMES in roles else None


class Batch:
    """Some rows of a table. It has room for ``room`` of them."""

    def __init__(self, form: Form, room: int) -> None:
        self.form, self.count = form, 0
        self.values = np.empty((room, len(form.data)))
        self.lines = np.empty(room, np.int64)
        #: Each name is ended by a zero.
        self.names = bytearray()
        self.seen: dict[str, Sighting] = {}
        self._known: dict[bytes, float] = {}

    def see(self, what: str, line: int, text: str = "") -> None:
        if what not in self.seen or line < self.seen[what].line:
            self.seen[what] = Sighting(line, text)

    def add(self, row: Sequence[bytes], line: int) -> None:
        """Take a row, unless it is empty."""
        form, width = self.form, len(self.form.is_data)
        if _is_empty(row[0] if row else b"") and _is_empty(b"".join(row)):
            if len(row) >= width:
                self.see(EMPTY_ROW, line)
            return
        if len(row) == width - 1 and width - 1 in form.blank and not _is_empty(row[-1]):
            row = [*row, b""]  # it lacks only the separator that ends the other rows
        if len(row) < width or (len(row) > width and not _is_empty(b"".join(row[width:]))):
            raise Fault(line, self._wrong_width(row))
        for at in form.blank:
            if not _is_empty(row[at]):
                raise Fault(
                    line,
                    f"{quoted(text_of(row[at]))} stands in a column that has no name and was empty "
                    "until here. Give the column a name in a header, or remove the value.",
                    form.layout.column(at),
                )
        self.values[self.count] = self._numbers(list(compress(row, form.is_data)), line)
        self.lines[self.count] = line
        if form.names is not None:
            self.names += row[form.names].strip(b" \t") + b"\0"
        self.count += 1

    def _wrong_width(self, row: Sequence[bytes]) -> str:
        width = len(self.form.is_data)
        start = next(text for text in map(text_of, row) if text)
        fact = f"this row, which starts {quoted(start)}, has {counted(len(row), 'field')}"
        if len(row) > width:
            return (
                f"{fact}, and the table has {width}. Put quotes around any cell that holds the "
                "separator, or remove what is not part of the table."
            )
        return (
            f"{fact}, {width - len(row)} short of the table's {width}. Write NA for a missing "
            "value, and start a remark with #. If it is the last row, the file may be cut short."
        )

    def _numbers(self, row: list[bytes], line: int) -> list[float]:
        joined = b" ".join(row)
        # Python's own parser will do once it is known that points are decimal.
        if not joined.translate(None, _PLAIN) and (POINT in self.seen or b"." not in joined):
            try:
                values = list(map(float, row))
            except ValueError:
                pass
            else:
                if math.isfinite(sum(values)):
                    return values
        if len(row) > 1 and all(self._kind(cell) is Kind.TEXT for cell in row):
            remedy = "If it is a second header, or gives units, remove it or start it with '# '."
            if self.form.options.header is False and not self.count:
                remedy = f"If it is the header, leave out --header no. {remedy}"
            texts = listed(list(map(text_of, row[:5])))
            raise Fault(line, f"this row holds text ({texts}), and no numbers. {remedy}")
        return [self.number(cell, line, column) for column, cell in enumerate(row)]

    def _kind(self, cell: bytes) -> Kind:
        return kind_of(text_of(cell), self.form.options.missing_value)

    def number(self, cell: bytes, line: int, column: int) -> float:
        """The value of a cell in a column of the matrix. A missing one is NaN."""
        if (known := self._known.get(cell)) is not None:
            return known
        text = tidied(text_of(cell))
        if cells.NUMBER.fullmatch(text):
            if math.isfinite(value := cells.value_of(text)):
                if "." in text or "," in text:
                    self.see(mark_of(text), line, text)
                return value
        elif self._kind(cell) in (Kind.EMPTY, Kind.MISSING):
            if len(self._known) < _REMEMBERED:
                self._known[cell] = math.nan
            return math.nan
        at = int(self.form.data[column])
        raise Fault(line, self._not_a_number(text, at), self.form.layout.column(at))

    def _not_a_number(self, text: str, at: int) -> str:
        layout, shown = self.form.layout, quoted(text)
        as_missing = f"If it marks a missing value, add --missing-value {shown}"
        if cells.NUMBER.fullmatch(text):
            return f"{shown} is too large for float64 (over 1.8e308). Scale the table down."
        if cells.INFINITY.fullmatch(text):
            return f"{shown} is an infinite value. Replace it with a number. {as_missing}."
        if cells.GROUPED.fullmatch(text):
            return f"{shown} has marks that set off thousands. Save the table without them."
        if cells.SPREADSHEET_ERROR.fullmatch(text):
            return f"{shown} is a spreadsheet's error, not a number. Correct it. {as_missing}."
        remedy = f"if the column is not data, {layout.option(at)}"
        if self.form.names is None and at == self.form.data[0]:
            remedy = "if the column holds the names of the rows, --row-names yes"
        if not layout.headings and not self.count:
            remedy += "; if the row holds the names of the columns, --header yes"
        return f"{shown} is text, not a number. Correct or remove it. {as_missing}; {remedy}."


def mark_of(number: str) -> str:
    """Which of `MARKS` a number has."""
    return MARKS[2 * ("," in number) + bool(_DOUBTFUL.fullmatch(number))]


def _is_empty(cell: bytes) -> bool:
    return not tidied(text_of(cell))
