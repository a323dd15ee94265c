"""Users' text as one cell of each output format."""

import re
import unicodedata

from cmm.base.escape import printable

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
#: What makes a spreadsheet evaluate a cell, with the full-width forms that some also accept.
_FORMULA = tuple("=+-@＝＋－＠")


def tsv(text: str) -> str:
    r"""A backslash is doubled, so that ``\t`` can only stand for a tab."""
    return printable(text.replace("\\", "\\\\"))


def csv(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    text = printable(text)
    if text.lstrip().startswith(_FORMULA) and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"{}"'.format(text.replace('"', '""')) if re.search('[",;]', text) else text


def width(text: str) -> int:
    """The columns of a terminal that a printable text takes."""
    if text.isascii():
        return len(text)
    spacing = (x for x in text if unicodedata.category(x) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(x) in "WF") for x in spacing)


def padded(text: str, columns: int) -> str:
    return text + " " * (columns - width(text))
