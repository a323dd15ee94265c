import math

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import scipy.stats

import cmm
from cmm.base.hashing import Hashes
from tests.api.tooling import count_passes, piped
from tests.oracle import table_of

RANDOM = np.random.default_rng(0)
FACTORS = {
    "ones 2": (np.ones((2, 1)), np.ones((1, 2))),
    "ones 4": (np.ones((4, 1)), np.ones((1, 4))),
    "one row": (np.ones((1, 1)), np.ones((1, 150))),
    "rank one": (RANDOM.random((150, 1)), RANDOM.random((1, 140))),
    "full rank": (RANDOM.normal(size=(140, 20)), RANDOM.normal(size=(20, 130))),
}


def padded(a, b):
    """The same product in a corner of one that is too large to be computed outright."""
    return np.pad(a, ((0, 150), (0, 0))), np.pad(b, ((0, 0), (0, 150)))


@pytest.mark.parametrize("name", FACTORS)
def test_the_bound_lies_between_the_norm_and_twice_it(name):
    truth = np.linalg.norm(np.matmul(*FACTORS[name]))
    found = [cmm.frob_bound(*padded(*FACTORS[name]), seed=seed, threads=1) for seed in range(200)]
    assert all(truth <= each.upper_bound <= 2 * truth for each in found)
    assert np.mean([each.estimate for each in found]) == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize(("name", "seeds"), [("cryg2500", 200), ("bcsstk13", 20)])
def test_real_matrices(shared, name, seeds):
    matrix = sp.csr_array(scipy.io.mmread(shared / "public" / f"{name}.mtx"))
    truth = np.linalg.norm((matrix @ matrix).data)
    for seed in range(seeds):
        assert truth <= cmm.frob_bound(matrix, matrix, seed=seed).upper_bound <= 2 * truth


@pytest.mark.parametrize("name", ["ones 2", "ones 4"])
def test_a_tiny_product_is_measured_exactly(name):
    truth = len(FACTORS[name][0])
    for found in cmm.frob_bound(*FACTORS[name]), cmm.frob_bound(cmm.sketch(*FACTORS[name])):
        assert found.estimate == truth
        assert truth <= found.upper_bound <= truth * (1 + 1e-12)


@pytest.mark.parametrize(("buckets", "tiles"), [(1, 1), (16, 1), (15, 1), (64, 4), (64, 8)])
def test_the_variance_of_a_sum_of_squares_is_within_its_bound(buckets, tiles):
    """The slack is six standard errors."""
    repetitions = 4096
    tables = [
        table_of(np.ones((3, 3)), Hashes.draw(buckets, 1024, tiles, seed=seed)) for seed in range(4)
    ]
    ratios = np.square(np.vstack(tables)).sum(axis=1) / 9
    bound = 4 * (tiles + 1) / buckets
    assert abs(ratios.mean() - 1) <= 6 * math.sqrt(bound / repetitions)
    assert ratios.var() <= bound + 6 * np.square(ratios - 1).std() / math.sqrt(repetitions)


@pytest.mark.parametrize("name", ["ones 2", "rank one"])
@pytest.mark.parametrize(
    ("buckets", "depth", "tiles", "confidence"),
    [(128, 1, 1, 0.9), (100, 2, 1, 0.9), (16, 9, 1, 0.95), (64, 6, 8, 0.9), (4, 20, 1, 0.99)],
)
def test_a_small_sketch_keeps_its_confidence(name, buckets, depth, tiles, confidence):
    truth, seeds, short = np.linalg.norm(np.matmul(*FACTORS[name])), 60, 0
    sizes = {"buckets": buckets, "depth": depth, "tiles": tiles, "threads": 1}
    for seed in range(seeds):
        sketch = cmm.sketch(*FACTORS[name], seed=seed, **sizes)
        short += cmm.frob_bound(sketch, confidence=confidence).upper_bound < truth
    assert short <= scipy.stats.binom.isf(1e-6, seeds, 1 - confidence)


def test_a_sketch_that_can_give_no_bound_names_one_that_can():
    sketch = cmm.sketch(*FACTORS["rank one"], buckets=16, depth=1)
    with pytest.raises(cmm.InputError, match=r"too small to bound.*buckets=2048"):
        cmm.frob_bound(sketch)
    found = cmm.frob_bound(cmm.sketch(*FACTORS["rank one"], buckets=2048, depth=1))
    assert found.upper_bound <= 2 * found.estimate


@pytest.mark.parametrize("sizes", [{}, {"tiles": 4}, {"deflate": 4}, {"precision": "single"}])
def test_a_stored_sketch(tmp_path, sizes):
    a, b = FACTORS["full rank"]
    cmm.sketch(a, b, minus=np.ones((140, 130)), buckets=4096, depth=5, **sizes).save(tmp_path / "s")
    truth, found = np.linalg.norm(a @ b - 1), cmm.frob_bound(tmp_path / "s")
    assert truth <= found.upper_bound <= 1.5 * truth
    assert found.estimate == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("correlation", [False, True])
def test_a_covariance_counts_its_diagonal_in_the_norm_but_not_in_delta(correlation):
    x = np.random.default_rng(1).normal(size=(60, 900)) * 3
    matrix = np.corrcoef(x) if correlation else np.cov(x)
    sketch = cmm.covariance(x, "rows", correlation=correlation, buckets=2048, depth=5)
    found = cmm.frob_bound(sketch, buckets=100)
    assert 1 <= found.upper_bound / np.linalg.norm(matrix) <= 1.1
    assert 1 <= 10 * found.delta / np.linalg.norm(matrix - np.diag(np.diag(matrix))) <= 1.5


def test_delta_bounds_the_deviation_of_a_reading():
    a, b = FACTORS["full rank"]
    assert cmm.frob_bound(a, b).delta is None
    delta = cmm.frob_bound(a, b, buckets=512).delta
    rows, cols = np.indices((140, 130))
    errors = cmm.sketch(a, b, buckets=512, depth=1).query(rows, cols) - a @ b
    assert 0.8 * delta <= errors.std() <= 1.1 * delta


@pytest.mark.parametrize(("left", "right"), [(-150, -150), (150, 150), (250, -250), (-200, 0)])
@pytest.mark.parametrize("name", ["ones 4", "full rank"])
def test_extreme_scales(name, left, right):
    a, b = FACTORS[name]
    truth = np.linalg.norm(a @ b) * 10.0 ** (left + right)
    assert truth <= cmm.frob_bound(a * 10.0**left, b * 10.0**right).upper_bound <= 1.5 * truth


def test_a_norm_beyond_float64_is_refused_and_one_below_it_is_not_called_zero():
    with pytest.raises(cmm.InputError, match="overflows"):
        cmm.frob_bound(np.full((100, 1), 1e154), np.full((1, 100), 1e153))
    assert cmm.frob_bound(np.full((2, 2), 1e-200), np.full((2, 2), 1e-200)).upper_bound > 0


def test_cancellation_leaves_a_bound_at_the_rounding_level():
    a, b = FACTORS["full rank"]
    found = cmm.frob_bound(np.hstack([a, -3 * a]), np.vstack([b, b / 3]))
    assert found.estimate < found.upper_bound < 1e-8


@pytest.mark.parametrize("shape", [(0, 3, 4), (3, 0, 4), (300, 4, 500)])
def test_empty_products(shape):
    found = cmm.frob_bound(np.zeros(shape[:2]), np.zeros(shape[1:]), buckets=4)
    assert (found.estimate, found.upper_bound, found.delta) == (0, 0, 0)


def test_a_pipe_is_read_in_one_pass(monkeypatch, tmp_path):
    a, b = FACTORS["full rank"]
    scipy.io.mmwrite(tmp_path / "a.mtx", a.T)
    passes = count_passes(monkeypatch)
    found = cmm.frob_bound(piped(tmp_path / "a.mtx", tmp_path), b, transpose_a=True)
    assert found.estimate == pytest.approx(cmm.frob_bound(a, b).estimate)
    assert len(passes) == 2  # one for each call


def test_the_bound_rises_with_the_confidence():
    sketch = cmm.sketch(*FACTORS["full rank"], buckets=4096, depth=9)
    bounds = [cmm.frob_bound(sketch, confidence=p).upper_bound for p in (0.5, 0.99, 1 - 1e-9)]
    assert bounds[0] < bounds[1] < bounds[2]
    truth = np.linalg.norm(np.matmul(*FACTORS["full rank"]))
    assert 1 < cmm.frob_bound(*FACTORS["full rank"], confidence=1 - 1e-15).upper_bound / truth < 1.3


def test_a_partial_sketch_says_so(caplog):
    sketch = cmm.sketch(*FACTORS["full rank"], buckets=4096, depth=3, shard=(1, 2))
    cmm.frob_bound(sketch)
    assert "partial" in caplog.text


def test_bad_arguments():
    with pytest.raises(cmm.UsageError, match="two matrices"):
        cmm.frob_bound(np.eye(2))
    with pytest.raises(cmm.UsageError, match="transpose"):
        cmm.frob_bound(cmm.sketch(np.eye(2), np.eye(2)), transpose_a=True)
    with pytest.raises(cmm.UsageError, match="buckets"):
        cmm.frob_bound(np.eye(2), np.eye(2), buckets=0)
    with pytest.raises(cmm.UsageError, match="confidence"):
        cmm.frob_bound(np.eye(2), np.eye(2), confidence=math.nan)
