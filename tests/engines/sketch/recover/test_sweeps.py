import numpy as np
import pytest

from cmm.base.hashing import Hashes
from cmm.engines.sketch.recover import scan
from cmm.engines.sketch.recover.estimator import Estimator


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("votes", [0, 3])
@pytest.mark.parametrize(("buckets", "tiles"), [(4096, 1), (1000, 1), (4096, 16), (900, 30)])
def test_a_small_scan_lists_the_same_whether_or_not_kernels_are_loaded(
    buckets, tiles, votes, symmetric, monkeypatch
):
    table = np.random.default_rng(buckets).normal(size=(3, buckets))
    estimator = Estimator((500, 500), Hashes.draw(buckets, 3, tiles), table, 0, symmetric=symmetric)
    listed = []
    for loaded in (False, True):
        monkeypatch.setattr(scan, "kernels_loaded", lambda loaded=loaded: loaded)
        listed.append(scan.Scanner(estimator, 1, 2**28).scan(scan.Sieve(1.2, votes), 0.23, 10**6))
    assert len(listed[0]) > 100
    assert np.array_equal(*listed)
