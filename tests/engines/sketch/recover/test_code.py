import numpy as np
import pytest

from cmm.base.code import code_length, decode, encode

SIZES = [1, 2, 100, 128, 129, 10**5, 2**21, 2**21 + 1, 10**7, 2**31 - 1]


def documented_word(index, count):
    bits = max(count - 1, 1).bit_length()
    generator = 0x1D1 if bits <= 7 else 0x769 if bits <= 21 else 0x1539
    word = rest = index << generator.bit_length() - 1
    while rest.bit_length() >= generator.bit_length():
        rest ^= generator << rest.bit_length() - generator.bit_length()
    return word | rest


@pytest.mark.parametrize("count", SIZES)
def test_words_are_the_documented_ones(count):
    index = np.append(np.random.default_rng(0).integers(count, size=200), count - 1)
    words = encode(index, count)
    assert words.tolist() == [documented_word(int(i), count) for i in index]
    assert int(words.max()).bit_length() <= code_length(count) <= 43


@pytest.mark.parametrize("count", SIZES)
def test_every_pattern_of_two_wrong_bits_is_corrected(count):
    index = np.random.default_rng(1).integers(count, size=(20, 1))
    single = [0] + [1 << bit for bit in range(code_length(count))]
    patterns = np.array([a | b for a in single for b in single], np.uint64)
    assert (decode(encode(index, count) ^ patterns, count) == index).all()


def test_a_word_beyond_the_last_index_is_refused():
    assert decode(encode(np.array([999, 1000]), 1024), 1000).tolist() == [999, -1]
