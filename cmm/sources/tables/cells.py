"""What one cell of a table holds."""

from __future__ import annotations

import re
from collections.abc import Collection
from enum import Enum

from cmm.sources.text import LOOKALIKES

#: Missing values, in any case, as R, pandas, databases and spreadsheets write them.
MISSING_WORDS = ("na", "nan", "-nan", "n/a", "#n/a", "<na>", "null", "none")
INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
NUMBER = re.compile(
    r"[+-]?(?:[0-9]++(?:\.[0-9]*+|,[0-9]++)?|\.[0-9]++)(?:(?:[eE][+-]?|[dD][+-])[0-9]++)?"
)
GROUPED = re.compile(r"[+-]?[0-9]{1,3}(?:[.,' \xa0\u202f’][0-9]{3})++(?:[.,][0-9]++)?")
SPREADSHEET_ERROR = re.compile(r"#[A-Z/0_]++[!?]?|#++|Err:[0-9]++")

#: Some names, such as the gene 2310009E13, have this form.
_WHOLE = re.compile(r"[+-]?[0-9]++(?:[eE][0-9]++)?")
#: What may stand around a number: bounds, currencies, an accountant's brackets, footnote marks.
_DECORATION = "<>≤≥~=$€£¥%()*'\"+- \xa0"


class Kind(Enum):
    EMPTY = "empty"
    MISSING = "a word for a missing value"
    WHOLE = "a number written as a whole one"
    FRACTION = "any other number"
    #: It is evidence of a column of numbers, and an error there: 12%, 1,234.5, #DIV/0!, ?
    SPOILT = "meant for a number, but not one"
    TEXT = "a name, or other text"


NUMBERS = Kind.WHOLE, Kind.FRACTION


def text_of(cell: bytes) -> str:
    """A cell without the spaces around it. What is not UTF-8 is taken for Windows-1252."""
    cell = cell.strip(b" \t")
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.decode("cp1252", "replace")


def tidied(cell: str) -> str:
    """A cell that should hold a number, without what a word processor did to it."""
    return cell.translate(LOOKALIKES).strip()


def value_of(number: str) -> float:
    """The value of a cell that matches `NUMBER`."""
    return float(number.replace(",", ".").lower().replace("d", "e"))


def kind_of(cell: str, codes: Collection[str] = ()) -> Kind:
    """``codes`` are the user's own words for a missing value."""
    if not (cell := tidied(cell)):
        return Kind.EMPTY
    if NUMBER.fullmatch(cell):
        return Kind.WHOLE if _WHOLE.fullmatch(cell) else Kind.FRACTION
    if cell in codes or cell.lower() in MISSING_WORDS:
        return Kind.MISSING
    bare = cell.strip(_DECORATION)
    spoilt = (
        not any(map(str.isalnum, cell))
        or any(form.fullmatch(bare) for form in (NUMBER, GROUPED, INFINITY))
        or SPREADSHEET_ERROR.fullmatch(cell)
    )
    return Kind.SPOILT if spoilt else Kind.TEXT
