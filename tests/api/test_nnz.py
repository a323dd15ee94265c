import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import cmm
from tests.api.tooling import (
    count_passes,
    dense_factors,
    forbid_exact,
    piped,
    sparse_factors,
    sparse_product,
)


@pytest.fixture
def sketched(monkeypatch):
    """The passes that are made, none of which is a plain multiplication."""
    forbid_exact(monkeypatch)
    return count_passes(monkeypatch)


def assert_counts(found, truth):
    assert abs(found.estimate - truth) <= 0.1 * truth
    assert truth <= found.upper_bound <= 5 * truth


@pytest.mark.parametrize("layout", ["spread", "row", "column", "block"])
@pytest.mark.parametrize(
    ("size", "count", "seeds"),
    [
        (2000, 1000, 12),
        (8192, 30_000, 4),
        (8192, 10**6, 1),
        (2 * 10**9, 1000, 4),
        (10**7, 10**6, 1),
    ],
)
def test_one_pass_counts_within_a_tenth(sketched, layout, size, count, seeds):
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        product = sparse_product(random, (size, size), count, layout, sizes=(1, 1))
        assert_counts(cmm.nnz_estimate(*sparse_factors(random, product), seed=seed), product.nnz)
    assert sketched == ["counting"] * seeds


@pytest.mark.parametrize("layout", ["spread", "row", "block"])
@pytest.mark.parametrize("count", [1000, 200_000])
def test_dense_factors_in_which_nearly_all_cancels(sketched, layout, count):
    product = sparse_product(np.random.default_rng(count), (2048, 512), count, layout, (1e-6, 1))
    found = cmm.nnz_estimate(*dense_factors(product))
    assert_counts(found, product.nnz)
    assert 0 < found.zero_below < 1e-9


@pytest.mark.parametrize("count", [0, 1, 2, 3, 7])
def test_a_few_nonzeros_are_counted_exactly(sketched, count):
    for seed in range(8):
        random = np.random.default_rng(seed)
        product = sparse_product(random, (3000, 3000), count)
        found = cmm.nnz_estimate(*sparse_factors(random, product, heavy=200), seed=seed)
        assert_counts(found, count)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("scale", [1e-120, 1.0, 1e120])
def test_a_product_that_cancels_entirely_has_none(monkeypatch, exact, scale):
    if not exact:
        forbid_exact(monkeypatch)
    for seed in range(3):
        random = np.random.default_rng(seed)
        x, y = scale * random.random((300, 40)), scale * random.random((40, 200))
        found = cmm.nnz_estimate(np.hstack([x, -3 * x]), np.vstack([y, y / 3]), seed=seed)
        assert (found.estimate, found.upper_bound) == (0, 0)
        assert 0 < found.zero_below < 1e-8 * scale**2


def test_a_small_product_is_counted_exactly():
    for seed in range(30):
        random = np.random.default_rng(seed)
        rows, inner, cols = random.integers(1, 60, 3)
        a, b = (random.choice([-1, 0, 0, 0, 1], shape) for shape in ((rows, inner), (inner, cols)))
        store = [np.asarray, sp.csr_array, lambda x: x / 4, lambda x: sp.coo_array(x / 4)][seed % 4]
        found = cmm.nnz_estimate(store(a.T), store(b), transpose_a=True)
        assert found.estimate == found.upper_bound == np.count_nonzero(a @ b)


@pytest.mark.parametrize("name", ["cryg2500", "zenios", "karate"])
def test_real_matrices(shared, name):
    path = shared / "public" / f"{name}.mtx"
    matrix = sp.csr_array(scipy.io.mmread(path))
    assert cmm.nnz_estimate(path, path).estimate == (matrix @ matrix).count_nonzero()


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    ("threshold", "levels"), [(1e-3, 3), (0.9, 3), (1, 3), (1.001, 2), (2, 2), (2.5, 1), (9, 0)]
)
def test_zero_below_counts_the_magnitudes_from_it_up(monkeypatch, exact, threshold, levels):
    if not exact:
        forbid_exact(monkeypatch)
    random = np.random.default_rng(0)
    product = sparse_product(random, (3000, 3000), 4000, sizes=(1, 1))
    product.data *= np.repeat([1e-4, 1, 2, 3], 1000)
    found = cmm.nnz_estimate(*sparse_factors(random, product), zero_below=threshold)
    assert_counts(found, 1000 * levels)
    assert found.zero_below == threshold


@pytest.mark.parametrize("noise", np.geomspace(1e-3, 0.2, 9))
def test_small_entries_that_add_up_are_never_counted(sketched, noise):
    random = np.random.default_rng(0)
    large = sparse_product(random, (1024, 1024), 1000, sizes=(5, 10))
    a = sp.hstack([large, random.choice([-noise, noise], (1024, 4)) / 2])
    b = sp.vstack([sp.eye_array(1024), random.choice([-1.0, 1.0], (4, 1024))])
    try:
        found = cmm.nnz_estimate(a, b, zero_below=1, memory="1M")
    except cmm.ResourceError as error:
        message = str(error)
    else:
        assert_counts(found, 1000)
        return
    assert noise > 0.01  # a cell's noise is 8 times as much
    assert "cannot be told from" in message
    suggested = float(message.partition("zero_below=")[2].rstrip("."))
    assert cmm.nnz_estimate(a, b, zero_below=suggested, memory="1M").estimate <= 1100


def test_a_threshold_under_the_rounding_floor_is_raised_with_a_warning(sketched, caplog):
    product = sparse_product(np.random.default_rng(0), (256, 256), 1000)
    found = cmm.nnz_estimate(*dense_factors(product), zero_below=1e-30)
    assert_counts(found, 1000)
    assert found.zero_below > 1e-16
    assert "rounding hides" in caplog.text


def test_every_count_is_right_or_refused_as_the_memory_runs_out(sketched):
    refused = []
    for seed, count in enumerate(np.geomspace(20_000, 600_000, 16).astype(int)):
        random = np.random.default_rng(seed)
        product = sparse_product(random, (3000, 3000), count, ["spread", "row"][seed % 2])
        try:
            found = cmm.nnz_estimate(*sparse_factors(random, product), memory="1M", seed=seed)
        except cmm.ResourceError as error:
            refused.append((count, str(error)))
        else:
            assert_counts(found, product.nnz)
    assert 100_000 < refused[0][0] < 400_000
    assert all("too many nonzeros to count in 1 MiB" in message for _, message in refused)


def test_a_full_table_is_followed_by_a_larger_one(sketched):
    found = cmm.nnz_estimate(np.ones((3000, 1)), np.ones((1, 4000)))
    assert_counts(found, 12 * 10**6)
    assert found.upper_bound == 12 * 10**6  # no more than there is room for


@pytest.mark.parametrize("exact", [False, True])
def test_pipes(monkeypatch, tmp_path, exact):
    if not exact:
        forbid_exact(monkeypatch)
    random = np.random.default_rng(0)
    factors = sparse_factors(random, sparse_product(random, (900, 800), 2000))
    for name, factor in zip("ab", factors, strict=True):
        scipy.io.mmwrite(tmp_path / f"{name}.mtx", factor)
    pipes = (piped(tmp_path / f"{name}.mtx", tmp_path) for name in "ab")
    assert_counts(cmm.nnz_estimate(*pipes), 2000)


def test_higher_confidence_gives_a_higher_bound(sketched):
    random = np.random.default_rng(0)
    a, b = sparse_factors(random, sparse_product(random, (4000, 4000), 50_000))
    factors = sp.hstack([a, a, a]), sp.vstack([b, -b, b])  # no bound exceeds the number of terms
    low, high = (cmm.nnz_estimate(*factors, confidence=p) for p in (0.6, 1 - 1e-9))
    assert 50_000 <= low.upper_bound < high.upper_bound <= 100_000
    assert (low.confidence, high.confidence) == (0.6, 1 - 1e-9)


@pytest.mark.parametrize("shape", [(0, 3, 4), (3, 0, 4), (3, 4, 0), (3, 4, 5)])
def test_empty_products(shape):
    found = cmm.nnz_estimate(np.zeros(shape[:2]), np.zeros(shape[1:]))
    assert (found.estimate, found.upper_bound) == (0, 0)


@pytest.mark.parametrize(
    "wrong", [{"confidence": 1}, {"confidence": 99}, {"zero_below": -1}, {"seed": 0.5}]
)
def test_bad_arguments(wrong):
    with pytest.raises(cmm.UsageError, match=next(iter(wrong))):
        cmm.nnz_estimate(np.eye(2), np.eye(2), **wrong)


@pytest.mark.parametrize("exact", [False, True])
def test_overflow_is_refused(monkeypatch, exact):
    if not exact:
        forbid_exact(monkeypatch)
    with pytest.raises(cmm.InputError, match="overflows"):
        cmm.nnz_estimate(1e200 * np.eye(300), 1e200 * np.eye(300))
