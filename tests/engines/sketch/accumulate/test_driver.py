import subprocess
import sys

import numpy as np
import pytest

import cmm
from cmm.passes.helpers import helped_by, split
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


@pytest.mark.parametrize("kind", ["product", "covariance"])
def test_the_first_sketch_of_a_process_is_the_same_as_the_second(kind):
    """Though the first loads the kernels on its way, and the second finds them loaded."""
    call = {
        "product": "cmm.sketch(x, x.T.copy(), buckets=4096, depth=5)",
        "covariance": "cmm.covariance(x[:, :100], 'rows', buckets=4096, depth=5)",
    }[kind]
    script = f"""
import sys, numpy, cmm
x = numpy.random.default_rng(0).random((900, 4800))
sys.exit(not numpy.array_equal({call}.table, {call}.table))
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_helpers_failure_is_raised_once_all_have_stopped():
    done = np.zeros(3, bool)

    def work(helper, run):
        if helper == 0:
            raise MemoryError
        done[run] = True

    with helped_by(3):
        with pytest.raises(MemoryError):
            split(3, work)
        assert done.tolist() == [False, True, True]
