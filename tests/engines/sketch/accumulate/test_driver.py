import numpy as np
import pytest

import cmm
from tests.oracle import table_of
from tests.products import sparse_matrix


def factors(form):
    """Large enough to be cut into several panels for each thread."""
    rng = np.random.default_rng(0)
    if form == "dense":
        return rng.normal(size=(700, 400)), rng.normal(size=(400, 900))
    return sparse_matrix(rng, (900, 30_000), 90_000), sparse_matrix(rng, (30_000, 700), 90_000)


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize(("buckets", "tiles"), [(1024, 1), (1000, 1), (4096, 8)])
def test_any_number_of_threads_gives_the_oracles_table_and_repeats_it(
    form, threads, buckets, tiles
):
    a, b = factors(form)
    options = {"buckets": buckets, "depth": 2, "tiles": tiles, "threads": threads, "memory": "8M"}
    first, second = (cmm.sketch(a, b, **options) for _ in range(2))
    expected = table_of(a @ b, first._design.hashes)
    np.testing.assert_allclose(first.table, expected, atol=1e-11 * np.abs(expected).max())
    assert np.array_equal(first.table, second.table)
