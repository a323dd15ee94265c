"""Lines of decimal numbers, checked and correctly rounded, eight digits at a time.

Digits become a float as in Lemire's "Number parsing at a gigabyte per second": by one wide product
with a power of five. The rare number that this cannot settle is left to the caller.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba import uint64 as u64
from numba.extending import intrinsic

from cmm.kernels.jit import borrowing, helper

#: How many bytes past the last line the kernel may look at.
OVERREAD = 8

_LEAST, _MOST = -326, 308
#: As many digits as always fit in a word.
DIGITS = 19
_TENS = np.array([10**count for count in range(9)], np.uint64)
_TAB, _LF, _CR, _SPACE, _HASH, _PERCENT, _PLUS, _COMMA, _MINUS, _POINT, _ZERO = b"\t\n\r #%+,-.0"
_D, _E = b"de"


def _powers() -> np.ndarray:
    """For each power of ten: its first 128 bits, rounded down, and its biased binary exponent."""
    rows = []
    for power in range(_LEAST, _MOST + 1):
        scaled = (10 ** max(power, 0) << 1300) // 10 ** max(-power, 0)
        top = scaled >> (scaled.bit_length() - 128)
        rows.append((top >> 64, top % 2**64, (scaled.bit_length() - 1300 + 1085) % 2**64))
    return np.array(rows, np.uint64).ravel()


POWERS = _powers()


@intrinsic
def load(_: Any, text: Any, at: Any) -> Any:
    """Eight bytes as a word, the first lowest. Numba runs only on little-endian machines."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.gep(data, [arguments[1]])
        return builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)

    return types.uint64(text, types.int64), build


@intrinsic
def _multiply(_: Any, first: Any, second: Any) -> Any:
    """The high word of a product."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(word, wide) for word in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), build


@intrinsic
def _zeros_above(_: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), build


@intrinsic
def _zeros_below(_: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), build


@helper
def digits(text: np.ndarray, at: int, number: Any) -> tuple[int, Any]:
    """The end of a run of digits, and ``number`` with them appended, modulo 2^64."""
    while True:
        word = load(text, at) ^ u64(0x3030303030303030)
        others = ((word + u64(0x7676767676767676)) | word) & u64(0x8080808080808080)
        count = _zeros_below(others) >> 3
        half = u64(32 - 4 * count)  # a single shift by 64 is undefined
        word = word << half << half
        word = (word * u64(10 << 8 | 1) >> u64(8)) & u64(0x00FF00FF00FF00FF)
        word = (word * u64(100 << 16 | 1) >> u64(16)) & u64(0x0000FFFF0000FFFF)
        number = number * _TENS[u64(count)] + (word * u64(10000 << 32 | 1) >> u64(32))
        if others:
            return at + count, number
        at += 8


@helper
def leading_digits(text: np.ndarray, start: int, stop: int) -> tuple[Any, int]:
    """The significant digits that fit in a word, and how many others follow."""
    number, dropped = u64(0), 0
    while start < stop:
        if text[u64(start)] >= _ZERO:
            if number < u64(10 ** (DIGITS - 1)):
                number = number * u64(10) + u64(text[u64(start)] - _ZERO)
            else:
                dropped += 1
        start += 1
    return number, dropped


@helper
def scale(number: Any, power: int, dropped: int, powers: np.ndarray) -> float:
    """The float nearest to ``number`` times 10^power, or -1 if that is in doubt or not normal."""
    if power < _LEAST or power > _MOST:
        return -1.0
    row, shift = 3 * (power - _LEAST), u64(_zeros_above(number))
    number <<= shift
    carried = _multiply(number, powers[u64(row + 1)])
    low = number * powers[u64(row)] + carried
    high = _multiply(number, powers[u64(row)]) + u64(low < carried)
    top = high >> u64(63)
    half = u64(512) << top
    rest = high & (half + half - u64(1))
    # The true product is above (high, low) by under 2 of low's units or, where digits were
    # dropped, by under 17 of high's. It must not be able to reach or be the point half way.
    if half - rest <= u64(17) and (dropped or low + u64(2) <= u64(2)):
        return -1.0
    exponent = powers[u64(row + 2)] + top - shift
    if exponent - u64(1) >= u64(2045):
        return -1.0
    mantissa = ((high >> (u64(9) + top)) + u64(1)) >> u64(1)
    return np.uint64(((exponent - u64(1)) << u64(52)) + mantissa).view(np.float64)


@borrowing
def parse_entries(
    text: np.ndarray,
    at: int,
    stop: int,
    shape: np.ndarray,
    fields: int,
    skew: bool,
    powers: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    count: int,
    marks: np.ndarray,
) -> tuple[int, int, int]:
    """Append entries until ``stop``, which follows a line end, or a line that is not plainly right.

    Returns where it stopped, the new count and the lines passed. Where ``marks`` are negative they
    get the offset of a decimal point, a decimal comma, and a comma that may set off thousands.
    """
    lines, axes = 0, len(indices)
    while at < stop:
        line, field, value = at, 0, 1.0
        while field < axes:  # indices as nearly all programs write them; others are read below
            end, number = digits(text, at, u64(0))
            index = np.int64(number) - 1
            if text[u64(end)] != _SPACE or end > at + 10 or u64(index) >= u64(shape[u64(field)]):
                break
            indices[u64(field), u64(count)] = index
            at, field = end + 1, field + 1
        byte = text[u64(at)]
        while True:
            while byte == _SPACE or byte == _TAB:  # noqa: SIM109
                at += 1
                byte = text[u64(at)]
            if byte <= _PERCENT:
                break
            sign = 1.0 - 2.0 * (byte == _MINUS)
            start = at + ((byte == _MINUS) | (byte == _PLUS))
            at, number = digits(text, start, u64(0))
            length, power, dropped = at - start, 0, 0
            byte = text[u64(at)]
            if byte == _POINT or (byte == _COMMA and length):
                point = at
                at, number = digits(text, at + 1, number)
                power = point + 1 - at
                kind = 0
                if byte == _COMMA:
                    ends = text[u64(at)] <= _SPACE
                    kind = 1 + (ends & (power == -3) & (length <= 3) & (text[u64(start)] != _ZERO))
                if marks[u64(kind)] < 0:
                    marks[u64(kind)] = point
                length -= power
                byte = text[u64(at)]
            if length > DIGITS:
                number, dropped = leading_digits(text, start, at)
            if byte | 32 == _E or byte | 32 == _D:
                byte = text[u64(at + 1)]
                start = at + 1 + ((byte == _MINUS) | (byte == _PLUS))
                at, exponent = digits(text, start, u64(0))
                if at == start or at > start + 8:
                    return line, count, lines
                power += (1 - 2 * (byte == _MINUS)) * np.int64(exponent)
                byte = text[u64(at)]
            if byte > _SPACE or not length:
                return line, count, lines
            if (power | dropped) and number:
                value = scale(number, power + dropped, dropped, powers)
                if value < 0:
                    return line, count, lines
            else:
                value = np.float64(number)
            value *= sign
            if field < axes:
                if value < 1 or value > shape[u64(field)] or value != np.int64(value):
                    return line, count, lines
                indices[u64(field), u64(count)] = np.int64(value) - 1
                value = 1.0
            field += 1
        if byte == _PERCENT or (byte == _HASH and field == fields):
            while byte != _LF and byte != _CR:
                at += 1
                byte = text[u64(at)]
        if (byte != _LF and byte != _CR) or (field and field != fields):
            return line, count, lines
        if field:
            if skew and axes == 2 and value and indices[0, u64(count)] == indices[1, u64(count)]:
                return line, count, lines
            values[u64(count)] = value
            count += 1
        at += 1 + ((byte == _CR) & (text[u64(at + 1)] == _LF))
        lines += 1
    return at, count, lines
