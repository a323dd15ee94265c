"""The two fast parsers against Python's float and against the grammar, and ranges of bytes."""

import pickle
import struct
from decimal import Decimal, localcontext
from itertools import pairwise

import numpy as np
import pytest

from cmm.base.errors import InputError
from cmm.sources.market import blocks
from cmm.sources.market.blocks import parse_block
from cmm.sources.market.header import read_header
from cmm.sources.market.ranges import byte_range, parse_range
from cmm.sources.market.tally import Tally
from cmm.sources.opening import open_source
from tests.sources.writing import PACKERS, mutate, random_file


def header(words, size):
    return read_header([f"%%MatrixMarket {words}\n{size}\n".encode()], "m")


def hard_numbers(random):
    doubles = random.integers(0x7FF << 52, size=4000).view(np.float64).tolist()
    doubles += (random.standard_normal(4000) * 10.0 ** random.integers(-5, 20, 4000)).tolist()
    doubles += [2.0**power for power in range(-1074, 1024)]
    for x in doubles:
        yield repr(x)
        yield f"{x:.{random.integers(1, 30)}e}"
        with localcontext(prec=1200):  # at, just under and just over half way to the next float
            middle = (Decimal(x) + Decimal(np.nextafter(x, 0))) / 2
        yield from (f"{middle:.{digits}e}" for digits in (16, 17, 18, 19, 24, 800))
    for _ in range(8000):
        digits = "".join(map(str, random.integers(10, size=random.integers(1, 26))))
        at = random.integers(len(digits) + 1)
        yield from (
            digits,
            f"-{digits[:at]}.{digits[at:]}",
            f"{digits}e{random.integers(-350, 280)}",
        )
    for power in range(50, 70):
        yield from (f"{2**power + step * 2 ** (power - 54):.0f}" for step in range(-8, 8))
        yield from (f"{2**power + step}{end}" for step in range(-3, 2050, 7) for end in ("", ".0"))
    yield from ("-0", "0e999", "1e23", "1.7976931348623158e308", "2.4703282292062328e-324")


@pytest.mark.parametrize("compiled", [False, True])
def test_every_float_is_correctly_rounded(compiled):
    tokens = list(hard_numbers(np.random.default_rng(0)))
    text = "\n".join([*tokens, ""]).encode()
    (_, _, values), tally = parse_block(text, header("vector array real general", 1), compiled)
    assert tally.entries == len(tokens)
    wrong = [
        t for t, v in zip(tokens, values, strict=True) if struct.pack("d", float(t)) != v.tobytes()
    ]
    assert not wrong


@pytest.mark.parametrize(
    "form",
    [
        "1 2 {!r}\n",
        "1\t2\t{:.3f}\r\n",
        "  1  2 {:23.15E} % note\n",
        "1.0 2e+00 {:.18e}\n",
        "1 2 {:.25f}\r",
    ],
)
@pytest.mark.parametrize("habit", [{}, {ord("."): ","}, {ord("E"): "D"}])
def test_the_kernel_takes_common_forms_itself(monkeypatch, form, habit):
    numbers = np.random.default_rng(0).standard_normal(2000).tolist()
    slow, parse_line = [], blocks.parse_line
    monkeypatch.setattr(blocks, "parse_line", lambda *line: slow.append(line) or parse_line(*line))
    text = "".join(map(form.format, numbers)).translate(habit).encode()
    chunk, _ = parse_block(text, header("matrix coordinate real general", "2 2 1"), True)
    np.testing.assert_allclose(chunk[2], numbers, atol=1e-3)
    assert len(slow) < 5


@pytest.mark.parametrize(
    ("words", "size", "lines"),
    [
        ("matrix coordinate real general", "30 40 9", "1 2 3.5\n30 40 -1e-3\n12 7 1.500\n"),
        ("matrix coordinate real general", "30 40 9", "1 2 3,500\r\n3 4 0,125\r\n1 1 12,250\r\n"),
        ("matrix coordinate integer skew", "9 9 9", "2 1 3\n2 2 0\n9 8 +7 %\n"),
        ("matrix coordinate pattern general", "99 99 9", "1 2\n 33 44\n5 6\n"),
        ("vector coordinate real general", "9 9", "1 2.\n2 .5D1\n3 4\n"),
        ("matrix array real general", "9 9", "1\n-2.5\n3E2\n"),
    ],
)
def test_the_parsers_agree_on_mutated_lines(monkeypatch, words, size, lines):
    random, head = np.random.default_rng(0), header(words, size)
    texts = [mutate(random, lines.encode()) + b"\n" * (9 * (i % 2)) for i in range(2000)]

    def outcomes(compiled):
        parsed = (parse_block(text, head, compiled) for text in texts)
        return [([array.tobytes() for array in chunk], tally) for chunk, tally in parsed]

    fast = outcomes(False), outcomes(True)
    monkeypatch.setattr(blocks._Block, "take_plain", lambda self: None)
    for text, slow, *others in zip(texts, outcomes(False), *fast, strict=True):
        for chunk, tally in others:
            assert (chunk, tally.lines) == (slow[0], slow[1].lines), text
            assert tally.notes.get("fault") == slow[1].notes.get("fault"), text
            assert "fault" in tally.notes or tally == slow[1], text


def in_ranges(source, cuts):
    whole, total, chunks = byte_range(source.file), Tally(), []
    head = pickle.loads(pickle.dumps(source.file.header))
    for start, stop in pairwise([whole.start, *cuts, whole.stop]):
        for chunk, tally in parse_range(source.location, head, range(start, stop), 1000):
            total += pickle.loads(pickle.dumps(tally))
            chunks.append(chunk)
    source.file.accept(total)
    return map(np.concatenate, zip(*chunks, strict=True)), total


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_ranges_cut_anywhere_hold_each_line_once(saved, parser, end):
    random = np.random.default_rng(1)
    text, matrix = random_file(random, (5, 6), "coordinate", "real", "general")
    source = open_source(saved("\ufeff" + text.rstrip().replace("\n", end)), "A")
    whole = byte_range(source.file)
    for cuts in (whole, *(np.sort(random.choice(whole, count)).tolist() for count in range(9))):
        (rows, cols, values), total = in_ranges(source, cuts)
        found = np.zeros_like(matrix)
        np.add.at(found, (rows, cols), values)
        np.testing.assert_array_equal(found, matrix)
        assert total.lines == text.count("\n") - 3


def test_a_fault_in_a_range_has_the_files_line_number(saved):
    text = "%%MatrixMarket vector array real general\n99\n" + "1\n" * 70 + "x\n" + "1\n" * 28
    with pytest.raises(InputError, match="line 73: 'x'"):
        in_ranges(open_source(saved(text), "A"), [60, 101, 170, 200])


@pytest.mark.parametrize("pack", [PACKERS["gzip"], lambda data: data.decode().encode("utf-16")])
def test_only_plain_text_has_ranges(saved, pack):
    path = saved(pack(b"%%MatrixMarket vector array real general\n1\n1\n"))
    assert byte_range(open_source(path, "A").file) is None
