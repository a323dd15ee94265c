import numpy as np
import pytest

from cmm.planning.blocks import Block, share


@pytest.mark.parametrize("by_row", [False, True])
@pytest.mark.parametrize("one_set", [False, True])
def test_the_shares_hold_every_pair_once_and_every_variable_in_one_triangle(one_set, by_row):
    random = np.random.default_rng(0)
    for _ in range(60):
        rows, count = random.integers(0, 40), random.integers(1, 30)
        shape = rows, rows if one_set else random.integers(0, 40)
        seen, owners = np.zeros(shape, int), [set() for _ in range(rows)]
        for index in range(count):
            for block in share(Block.whole(shape), one_set, by_row, (index + 1, count)):
                inside = np.ones((len(block.rows), len(block.cols)), int)
                triangle = one_set and block.rows == block.cols
                assert triangle or not one_set or not set(block.rows) & set(block.cols)
                seen[np.ix_(*block)] += np.triu(inside) if triangle and not by_row else inside
                for row in block.rows:
                    owners[row].add(index)
        whole = np.ones(shape, int)
        assert np.array_equal(seen, np.triu(whole) if one_set and not by_row else whole)
        assert not by_row or all(len(each) <= 1 for each in owners)


@pytest.mark.parametrize("one_set", [False, True])
@pytest.mark.parametrize("count", [2, 7, 100, 1000])
def test_shares_are_even_and_read_little(one_set, count):
    size = 10**8
    shares = [
        share(Block.whole((size, size)), one_set, False, (index + 1, count))
        for index in range(0, count, count // 50 + 1)
    ]
    pairs = [sum(block.pairs(one_set) for block in blocks) for blocks in shares]
    assert max(pairs) / min(pairs) < 1.001
    read = max(sum(len(x.rows) + len(x.cols) for x in blocks) for blocks in shares)
    assert read < 8 * size / count**0.5
