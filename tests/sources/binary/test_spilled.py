"""A sparse matrix that is read against its grain, and does not fit in memory."""

import numpy as np
import pytest
import scipy.sparse as sp

from cmm.sources.layouts import spilled
from tests.sources.binary.reading import checked, opened


@pytest.mark.parametrize("form", [sp.csr_array, sp.coo_array])
@pytest.mark.parametrize("skewed", [False, True])
def test_it_is_turned_through_a_file_unless_a_few_columns_hold_too_much(monkeypatch, form, skewed):
    fitted, fill = [], spilled.Spilled.fill
    monkeypatch.setattr(spilled.Spilled, "fill", lambda *x: fitted.append(fill(*x)) or fitted[-1])
    monkeypatch.setattr(spilled, "FEWEST_ENTRIES", 0)
    monkeypatch.setattr(spilled, "_SHORTEST_RUN", 1)
    for seed in range(3):
        random = np.random.default_rng(seed)
        rows, cols = random.integers(3000, size=6000), random.integers(450, size=6000) * 2
        cols[: 3000 * skewed] = 401
        matrix = form((random.integers(-3, 4, 6000), (rows, cols)), (3000, 1000))
        source, span = opened(matrix), range(seed * 100, 1000 - seed * 77)
        for _ in range(2):
            found = np.zeros(matrix.shape)
            for ks, block in checked(source).strips(1, span, 2**16, 2**10):
                found[:, ks] += block.to_scipy().toarray()
            np.testing.assert_array_equal(found, matrix.toarray() * np.isin(np.arange(1000), span))
    assert fitted == [not skewed] * 3
