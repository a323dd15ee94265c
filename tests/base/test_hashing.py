import numpy as np
import pytest

from cmm.base.hashing import COLS, ROWS, Hashes
from tests.oracle import place


@pytest.mark.parametrize(("buckets", "tiles"), [(1, 1), (1000, 1), (2**30, 1), (900, 3), (49, 7)])
def test_places_are_those_of_exact_integer_arithmetic(buckets, tiles):
    index = np.append(np.random.default_rng(0).integers(2**31 - 1, size=200), [0, 2**31 - 2])
    hashes = Hashes.draw(buckets, 3, tiles, seed=buckets)
    for side in (ROWS, COLS):
        expected = [
            place(each[side], index, tiles, hashes.tile_size) for each in hashes.polynomials
        ]
        assert np.array_equal(np.swapaxes(hashes.places(side, index), 0, 1), expected)


@pytest.mark.parametrize("shape", [(1, 1), (7, 3), (1, 2**30), (2**15, 2**15), (2**30, 1)])
def test_the_one_to_one_table_is_the_matrix_row_by_row(shape):
    rows, cols = (np.array([0, size // 2, size - 1]) for size in shape)
    cells, signs = Hashes.one_to_one(shape).locate(rows, cols)
    assert np.array_equal(cells[0], rows * shape[1] + cols)
    assert (signs == 1).all()
