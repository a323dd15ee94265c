"""Rows of delimited text: their numbers, correctly rounded, and their names.

The caller is left any line that is not plainly a row, and any cell that is not plainly a number.
"""

import numpy as np
from numba import uint64 as u64

from cmm.kernels.jit import borrowing, helper
from cmm.kernels.parse import DIGITS, digits, leading_digits, load, scale

#: The cells that may be left to the caller at a time, if a row has no more.
DEFERRED = 2**14

#: The roles of columns, as in `cmm.sources.tables.layout`.
_DATA, _NAMES, _IGNORED, _BLANK = range(4)
_TAB, _LF, _CR, _SPACE, _QUOTE, _HASH, _PERCENT = b'\t\n\r "#%'
_PLUS, _COMMA, _MINUS, _POINT, _ZERO, _E = b"+,-.0e"
#: What `_number` gives in place of a decimal mark.
_NO_MARK, _NO_NUMBER = -1, -2


def word_of(text: bytes) -> int:
    """Up to seven bytes, as the kernel compares them."""
    return int.from_bytes(text, "little")


@helper
def _number(
    text: np.ndarray, at: int, separator: int, powers: np.ndarray
) -> tuple[int, float, int]:
    """The end of the number at an offset, its value, and its mark.

    The marks are 0 for a point and 2 for a comma, and 1 more if it might set off thousands.
    """
    byte = text[u64(at)]
    sign = 1.0 - 2.0 * (byte == _MINUS)
    start = at + ((byte == _MINUS) | (byte == _PLUS))
    at, number = digits(text, start, u64(0))
    length, power, dropped, mark = at - start, 0, 0, _NO_MARK
    byte = text[u64(at)]
    if byte == _POINT or (byte == _COMMA and separator != _COMMA):
        point = at
        at, number = digits(text, at + 1, number)
        power = point + 1 - at
        if byte == _COMMA and not (length and power):
            return at, 0.0, _NO_NUMBER
        mark = 2 * (byte == _COMMA)
        byte = text[u64(at)]
        if power == -3 and 1 <= length <= 3 and text[u64(start)] != _ZERO and byte | 32 != _E:
            mark += 1
        length -= power
    if length > DIGITS:
        number, dropped = leading_digits(text, start, at)
    if byte | 32 == _E:
        byte = text[u64(at + 1)]
        start = at + 1 + ((byte == _MINUS) | (byte == _PLUS))
        at, exponent = digits(text, start, u64(0))
        if at == start or at > start + 8:
            return at, 0.0, _NO_NUMBER
        power += (1 - 2 * (byte == _MINUS)) * np.int64(exponent)
    value = np.float64(number)
    if (power | dropped) and number:
        value = scale(number, power + dropped, dropped, powers)
    return at, sign * value, mark if length and value >= 0 else _NO_NUMBER


@helper
def _after_spaces(text: np.ndarray, at: int, separator: int) -> int:
    while text[u64(at)] == _SPACE or (text[u64(at)] == _TAB and separator != _TAB):
        at += 1
    return at


@helper
def _ends_field(byte: int, separator: int) -> bool:
    spaced = (byte == _TAB) & (separator == _SPACE)
    return (byte == separator) | (byte == _LF) | (byte == _CR) | spaced


@helper
def _field(text: np.ndarray, at: int, separator: int) -> tuple[int, int, int, bool]:
    """The bounds of a field's content, the field's end, and whether it is in quotes.

    The end is negative for quotes that are not closed on the line, or that more text follows.
    """
    start = at = _after_spaces(text, at, separator)
    quoted = text[u64(at)] == _QUOTE
    if quoted:
        start = at = at + 1
        while text[u64(at)] != _QUOTE or text[u64(at + 1)] == _QUOTE:
            if text[u64(at)] == _LF or text[u64(at)] == _CR:
                return 0, 0, -1, True
            at += 1 + (text[u64(at)] == _QUOTE)
        stop = at
        at = at + 1 if separator == _SPACE else _after_spaces(text, at + 1, separator)
        if not _ends_field(text[u64(at)], separator):
            return 0, 0, -1, True
    else:
        while not _ends_field(text[u64(at)], separator):
            at += 1
        stop = at
    start = min(_after_spaces(text, start, _SPACE), stop) if start < stop else start
    while stop > start and (text[u64(stop - 1)] == _SPACE or text[u64(stop - 1)] == _TAB):
        stop -= 1
    return start, stop, at, quoted


@helper
def _is_missing(text: np.ndarray, start: int, stop: int, words: np.ndarray) -> bool:
    if stop - start > 7:
        return False
    word = load(text, start) & ((u64(1) << u64(8 * (stop - start))) - u64(1))
    for each in words:
        if word == each:
            return True
    return start == stop


@helper
def _copy_name(
    text: np.ndarray, at: int, stop: int, quoted: bool, out: np.ndarray, size: int
) -> int:
    """Append a name and a zero to the ``size`` bytes there are, and return the new size."""
    while at < stop:
        out[u64(size)] = text[u64(at)]
        size += 1
        at += 1 + (quoted and text[u64(at)] == _QUOTE)
    out[u64(size)] = 0
    return size + 1


@helper
def _plain_run(
    text: np.ndarray,
    at: int,
    separator: int,
    roles: np.ndarray,
    field: int,
    powers: np.ndarray,
    row: np.ndarray,
    column: int,
    seen: int,
) -> tuple[int, int]:
    """Take fields for as long as each is a bare number, with a mark that has been ``seen``, and
    another field follows at once. Returns where that ends, and how many there were.
    """
    count = 0
    while field + count < len(roles) and roles[u64(field + count)] == _DATA:
        digit = u64(text[u64(at)]) - u64(_ZERO)
        if text[u64(at + 1)] == separator and digit < u64(10):  # as genotypes and most counts are
            end, value, mark = at + 1, np.float64(digit), _NO_MARK
        else:
            end, value, mark = _number(text, at, separator, powers)
        plain = (text[u64(end)] == separator) & (text[u64(end + 1)] > _SPACE)
        if not (plain and seen >> (mark - _NO_NUMBER) & 1):
            break
        row[u64(column + count)] = value
        at, count = end + 1, count + 1
    return at, count


@borrowing
def parse_rows(
    text: np.ndarray,
    at: int,
    stop: int,
    separator: int,
    roles: np.ndarray,
    words: np.ndarray,
    powers: np.ndarray,
    count: int,
    line: int,
    values: np.ndarray,
    lines: np.ndarray,
    names: np.ndarray,
    deferred: np.ndarray,
    marks: np.ndarray,
) -> tuple[int, int, int, int, int]:
    """Append rows to the ``count`` there are, until ``stop``, at or before which a line ends.

    ``words`` are missing values. Each name is ended by a zero. A cell that is left to the caller
    goes in ``deferred``, as its index among the values and its bounds. ``marks`` get the line and
    the bounds of the first number with each decimal mark. Returns where it stopped, the new count,
    the lines passed with the ``line`` before, the bytes of names, and the cells deferred.
    """
    width, named, left = values.shape[1], 0, 0
    # A bit for each thing that `_number` may give as the mark, set if it needs no more attention.
    seen = 1 << (_NO_MARK - _NO_NUMBER)
    while at < stop and left + width <= len(deferred):
        before = at, count, line, named, left
        at = _after_spaces(text, at, separator)
        byte = text[u64(at)]
        if (byte == _HASH) | (byte == _PERCENT):
            return before
        blank = (byte == _LF) | (byte == _CR)
        if blank and len(roles) == 1:
            return before
        field, column, filled, earlier = 0, 0, False, left
        while not blank:
            end, taken = _plain_run(
                text, at, separator, roles, field, powers, values[count], column, seen
            )
            at, field, column, filled = end, field + taken, column + taken, filled or taken > 0
            role = roles[u64(field)] if field < len(roles) else _BLANK
            start, end, at, quoted = _field(text, at, separator)
            if at < 0 or (role == _BLANK and start < end):
                return before
            if role == _NAMES:
                named = _copy_name(text, start, end, quoted, names, named)
            elif role == _DATA:
                index, value, mark = _number(text, start, 0 if quoted else separator, powers)
                if mark == _NO_NUMBER or index != end:
                    value = np.nan
                    if not _is_missing(text, start, end, words):
                        deferred[left, 0] = count * width + column
                        deferred[left, 1], deferred[left, 2] = start, end
                        left += 1
                elif not seen >> (mark - _NO_NUMBER) & 1:
                    seen |= 1 << (mark - _NO_NUMBER)
                    marks[mark, 0], marks[mark, 1], marks[mark, 2] = line + 1, start, end
                values[u64(count), u64(column)] = value
                column += 1
            # The caller knows of more that looks like nothing, none of which is printable ASCII.
            filled |= (start < end) & (text[u64(start)] - u64(_SPACE + 1) < u64(94))
            field += 1
            if separator == _SPACE:
                at = _after_spaces(text, at, separator)
            byte = text[u64(at)]
            if (byte == _LF) | (byte == _CR):
                # A row without one plain value may be a second header.
                if field < len(roles) or not filled or left - earlier == width:
                    return before
                lines[u64(count)] = line + 1
                count += 1
                break
            at += separator != _SPACE
        at += 1 + ((byte == _CR) & (text[u64(at + 1)] == _LF))
        line += 1
    return at, count, line, named, left
