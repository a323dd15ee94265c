"""The error-correcting code that spells positions in the locator. It is part of the stored format.

It is a shortened binary BCH code of distance 5, in systematic form: a word is the index followed by
the remainder of index·x^r modulo the generator, r being the generator's degree. Every bit costs one
more sketch, so the code is short; the hashes check what it decodes.
"""

from functools import cache

import numpy as np

#: The most index bits, and the generator, of BCH(15, 7), BCH(31, 21) and BCH(63, 51).
_GENERATORS = ((7, 0x1D1), (21, 0x769), (51, 0x1539))


def _parameters(count: int) -> tuple[int, int, int]:
    """The index bits, the check bits and the generator for indices below ``count``."""
    bits = max(int(count) - 1, 1).bit_length()
    generator = next(generator for most, generator in _GENERATORS if bits <= most)
    return bits, generator.bit_length() - 1, generator


def code_length(count: int) -> int:
    """The bits in a word for indices below ``count``: from 9 to 43."""
    bits, checks, _ = _parameters(count)
    return bits + checks


@cache
def _byte_remainders(generator: int) -> np.ndarray:
    """Entry (p, v) is the remainder of v·x^(8p)."""
    top = generator.bit_length() - 1
    table = np.zeros((6, 256), np.int64)
    power = 1
    for bit in range(8 * len(table)):
        table[bit // 8] ^= (np.arange(256) >> bit % 8 & 1) * power
        power <<= 1
        power ^= generator * (power >> top)
    return table


def _remainder(words: np.ndarray, count: int) -> np.ndarray:
    bits, checks, generator = _parameters(count)
    remainder = np.zeros_like(words)
    for byte, table in enumerate(_byte_remainders(generator)[: (bits + checks + 7) // 8]):
        remainder ^= table[words >> 8 * byte & 255]
    return remainder


def encode(index: np.ndarray, count: int) -> np.ndarray:
    """The uint64 word of each 0-based index. Bit 0 is the lowest."""
    shifted = np.asarray(index, np.int64) << _parameters(count)[1]
    return (shifted | _remainder(shifted, count)).astype(np.uint64)


@cache
def _corrections(count: int) -> np.ndarray:
    """For each remainder, the pattern of at most two wrong bits that gives it, or -1."""
    one_bit = np.append(1 << np.arange(code_length(count), dtype=np.int64), 0)
    patterns = (one_bit[:, None] | one_bit).ravel()
    table = np.full(1 << _parameters(count)[1], -1, np.int64)
    table[_remainder(patterns, count)] = patterns
    return table


def decode(words: np.ndarray, count: int) -> np.ndarray:
    """The index whose word is within two bits of each word, or -1 where there is none."""
    words = np.asarray(words).astype(np.int64)
    wrong = _corrections(count)[_remainder(words, count)]
    index = (words ^ wrong) >> _parameters(count)[1]
    return np.where((wrong >= 0) & (index < count), index, -1)
