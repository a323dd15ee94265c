"""Random tables get the right answer or a clear refusal, and damaged ones never a wrong answer."""

import numpy as np
import pytest

from cmm.base.errors import InputError
from cmm.sources import delimited
from tests.sources.tables.reading import read, same
from tests.sources.tables.writing import random_table, written

SEEDS = range(100)


def outcome(path, **options):
    try:
        return read(path, **options)
    except InputError as error:
        message = str(error)
    assert path.name in message
    return message


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """With little memory, blocks then end everywhere: also inside quotes."""
    monkeypatch.setattr(delimited, "_LEAST_BLOCK", 128)


def test_a_table_is_read_rightly_or_refused(saved, parser):
    refused = 0
    for seed in SEEDS:
        table = random_table(rng := np.random.default_rng(seed))
        path = saved(written(table, rng))
        found = outcome(path, memory=int(rng.choice([2**12, 2**26])), axis=seed % 2)
        if isinstance(found, str):
            refused += 1
            found = outcome(path, header=bool(table.cols), row_names=bool(table.rows))
        assert isinstance(found, str) or same(found, table.matrix, table.rows, table.cols), seed
    assert refused < len(SEEDS) / 10


def test_a_damaged_row_is_refused(saved, parser):
    for seed in SEEDS:
        table = random_table(rng := np.random.default_rng(seed))
        if min(table.matrix.shape) < 3 or np.isnan(table.matrix).any():
            continue
        row = table.cells[-1 - rng.integers(len(table.matrix))]
        at = rng.integers(table.leading, len(row))
        wrong = [
            "#DIV/0!",
            "n.d.",
            "1.5x",
            "12%",
            "1e999",
            "-inf",
            "1,234.5",
            "<0.1",
            "0x1F",
            "1_0",
        ]
        row[at : at + 1] = [[], ["7", "7"], [str(rng.choice(wrong))]][seed % 3]
        assert isinstance(outcome(saved(written(table, rng))), str), seed


def test_the_two_parsers_agree_on_any_bytes(saved, monkeypatch):
    for seed in SEEDS:
        table = random_table(rng := np.random.default_rng(seed))
        data = bytearray(written(table, rng))
        for at in rng.integers(len(data) // 2, len(data), rng.integers(1, 4)):
            data[at : at + rng.integers(2)] = bytes(
                [rng.choice(list(b'"",.;\t \r\n#e-0\\\xa0\x1a'))]
            )
        path, found = saved(bytes(data)), []
        for threshold, memory in ((2**30, 2**26), (-1, 2**12)):
            monkeypatch.setattr(delimited, "_WORTH_COMPILING", threshold)
            found.append(outcome(path, memory=memory))
        slow, fast = found
        assert isinstance(slow, str) == isinstance(fast, str), seed
        assert isinstance(slow, str) or same(fast, *slow), seed
