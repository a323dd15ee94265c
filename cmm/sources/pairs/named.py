"""Lines that give a row and a column by name.

A name may hold anything, separators too, so a line is split whichever way gives known names.
"""

from __future__ import annotations

import csv
import json
import math
import re

from cmm.base.names import Names

_SEPARATORS = "\t,;| "
_ESCAPE = re.compile(r"\\(?:[\\tnr]|x[0-9a-f]{2}|u[0-9a-f]{4})")
#: A line that starts with two indices has always meant those, whatever names it could spell.
_INDICES = re.compile(r"\s*[0-9]+(?:(\s*[,;|]\s*)[0-9]+(?:\1|\s*$)|\s+[0-9]+(?:\s|$))")
NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def number_in(cell: str) -> float:
    """The number that a cell spells, or NaN."""
    return float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else math.nan


class NamedLines:
    """Unless ``only`` names are given, a whole number is an index, even where it is a name too."""

    def __init__(self, names: tuple[Names, Names], only: bool) -> None:
        self.names, self.only = names, only
        self._separators = _SEPARATORS

    def is_name(self, cell: str, side: int) -> bool:
        """Whether a cell is to be looked up. A side without names has only indices."""
        return bool(self.names[side]) and (self.only or not number_in(cell).is_integer())

    def cells(self, line: str) -> list[str] | None:
        """The first two cells of a line, if at least one is a known name."""
        line = line.removeprefix("\ufeff").rstrip("\r\n")
        if cells := self._of_json(line):
            return cells
        if not self.only and _INDICES.match(line):
            return None
        doubtful = None
        for mark in self._separators:
            cells = [self._spelled(cell, side) for side, cell in enumerate(_split(line, mark))]
            named = [side for side, cell in enumerate(cells) if self.is_name(cell, side)]
            unknown = [cells[side] for side in named if cells[side] not in self.names[side]]
            if len(cells) < 2 or len(unknown) == len(named):
                continue
            indices = (cell for side, cell in enumerate(cells) if side not in named)
            if not unknown and all(map(str.isdecimal, indices)):
                if mark != " ":  # many names hold a space, so that is always the last resort
                    self._separators = mark + _SEPARATORS.replace(mark, "")
                return cells
            # A line of indices may have a name in a later field, and a comment may hold one.
            if self.only or not re.match(r"\s*[#%(\[+0-9]", line):
                doubtful = doubtful or cells
        return doubtful

    def _of_json(self, line: str) -> list[str] | None:
        if not line.lstrip().startswith("{"):
            return None
        try:
            entry = json.loads(line)
            keys = "row", "col" if "col" in entry else "column"
            if "row_label" in entry and (self.only or "row" not in entry):
                keys = "row_label", "col_label"
            values = [entry[key] for key in keys]
        except (ValueError, KeyError, RecursionError):
            return None
        if not self.only and not any(isinstance(value, str) for value in values):
            return None
        return [value if isinstance(value, str) else json.dumps(value) for value in values]

    def _spelled(self, cell: str, side: int) -> str:
        """A name as it is stored, given bare, padded, quoted, or as cmm's TSV and CSV write it."""
        names, bare = self.names[side], cell.strip()
        if not self.is_name(bare, side):
            return bare
        if cell in names:
            return cell
        unescaped = _ESCAPE.sub(lambda code: code[0].encode().decode("unicode_escape"), cell)
        forms = (bare, unescaped, unescaped.removeprefix("'"), bare.strip("\"'"))
        return next((form for form in forms if form in names), bare)


def _split(line: str, mark: str) -> list[str]:
    if mark == "\t" or '"' not in line:
        return line.split(mark.strip(" ") or None, 2)[:2]
    try:
        return next(csv.reader([line.strip()], delimiter=mark, skipinitialspace=True))[:2]
    except csv.Error:
        return []
