"""One line of entries, read slowly. This is the grammar; the fast parsers take a part of it."""

from __future__ import annotations

import math
import re

from cmm.sources.market.header import COMMENT, Header
from cmm.sources.text import quoted

#: The decimal marks that a number may show. A doubtful comma could also set off thousands.
POINT, COMMA, DOUBTFUL_COMMA = "point", "comma", "doubtful comma"

# Fortran writes D or Q for E, and leaves the letter out before an exponent of three digits.
_NUMBER = re.compile(
    r"([+-]?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+))(?:[eEdDqQ]([+-]?[0-9]+))?"
    r"|([+-]?[0-9]?[.,][0-9]+)([+-][1-3][0-9][0-9])"
)
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,'’_])[0-9]{3}(\1[0-9]{3})*([.,][0-9]*)?")
_INFINITE = re.compile(r"[+-]?(inf|infinity|1\.#inf0*|∞)", re.IGNORECASE)
_MISSING = re.compile(r"[+-]?(nan(\(\w*\))?|1\.#(ind|qnan)0*)|na|#?n/a|null|none|[-.?]", re.I)
_COUNTS = ("no", "one", "two", "three", "four", "five", "six")
_AXES = ("row", "column")


class Fault(Exception):
    """What is wrong with a line, and the remedy."""


def parse_line(line: str, header: Header) -> tuple[list[float], set[str]]:
    """An entry's indices (from 1) and value, and its decimal marks. A blank line has none."""
    tokens = _tokens(line, header)
    if not tokens:
        return [], set()
    if header.separator and header.separator in "".join(tokens):
        raise Fault("it has an empty field. Fill that in, or remove the entry.")
    if len(tokens) != header.fields:
        raise Fault(_wrong_count(tokens, header))
    numbers = [_number(token) for token in tokens]
    for axis in range(header.indices):
        if not (1 <= numbers[axis] <= header.shape[axis] and numbers[axis].is_integer()):
            raise Fault(_wrong_index(axis, tokens[axis], numbers, header))
    if header.mirror < 0 and header.indices == 2 and numbers[0] == numbers[1] and numbers[2]:
        raise Fault(
            f"a skew-symmetric matrix has zeros on its diagonal, and this entry is {tokens[2]}. "
            "Remove it, or store the whole matrix as 'general'."
        )
    marks = {POINT for token in tokens if "." in token}
    marks |= {DOUBTFUL_COMMA if _THOUSANDS.fullmatch(t) else COMMA for t in tokens if "," in t}
    return numbers, marks


def _tokens(line: str, header: Header) -> list[str]:
    tokens = line.split()
    for at, token in enumerate(tokens):
        # A comment starts a word: "5%" and "1.#INF" are no number with a comment after it.
        if COMMENT.match(token) and not (at < header.fields and token.upper() == "#N/A"):
            return tokens[:at]
    return tokens if line.strip(",; \t") else []


def _number(token: str) -> float:
    if match := _NUMBER.fullmatch(token):
        digits, exponent = match[1] or match[3], match[2] or match[4] or "0"
        if math.isfinite(value := float(f"{digits.replace(',', '.')}e{exponent}")):
            return value
        raise Fault(f"{quoted(token)} is too large for float64. Scale the matrix down.")
    if _INFINITE.fullmatch(token):
        raise Fault(f"{quoted(token)} is an infinite value. Replace it, or remove the entry.")
    if _MISSING.fullmatch(token):
        raise Fault(
            f"{quoted(token)} is a missing value (NaN), and cmm does not guess what it stands "
            "for. Fill it in, or remove the entry."
        )
    remedy = "Remove its thousands separators" if _GROUPED.fullmatch(token) else "Correct the line"
    raise Fault(f"{quoted(token)} is not a number. {remedy}.")


def _wrong_count(tokens: list[str], header: Header) -> str:
    count = len(tokens)
    found = f"{_COUNTS[count] if count < len(_COUNTS) else count} field{'s' * (count > 1)}"
    found = f"{quoted(' '.join(tokens[:40]))} has {found}"
    if not header.indices:
        if count == header.shape[1]:
            return (
                f"{found}. Arrays are stored by column, one value a line, and this one looks typed "
                "by row. Write the first column, then the second, and so on."
            )
        return (
            f"{found}, but an array is stored by column, one value a line. "
            "Correct the line, or the banner."
        )
    wanted = [*_AXES[: header.indices], "value"][: header.fields]
    if count < header.fields and len(re.split("[,;]", "".join(tokens))) >= header.fields:
        remedy = "Separate the fields with spaces, as on the size line."
    elif count < header.fields:
        remedy = "The file may be cut short; if it has no values, declare it 'pattern'."
    elif header.field == "pattern":
        remedy = "If the entries have values, declare the matrix 'real'."
    else:
        remedy = "Remove what is extra. cmm does not read complex values."
    return f"{found}, but an entry here is '{' '.join(wanted)}'. {remedy}"


def _wrong_index(axis: int, token: str, numbers: list[float], header: Header) -> str:
    word, index = _AXES[axis], numbers[axis]
    if index == 0:
        return (
            f"{word} index 0. Matrix Market counts from 1; this file looks 0-based. "
            "Add 1 to every index."
        )
    if index < 0 or not index.is_integer():
        return f"{quoted(token)} is no {word} index. Those are whole numbers from 1."
    swapped = header.indices == 2 and numbers[1] <= header.shape[0] >= 1
    swapped = swapped and numbers[0] <= header.shape[1]
    remedy = "Rows and columns may be swapped, here or on" if swapped else "Correct the entry, or"
    return f"{word} {index:.0f} of {header.shape[axis]} is out of range. {remedy} the size line."
