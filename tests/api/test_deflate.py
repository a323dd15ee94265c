import numpy as np
import pytest
import scipy.sparse

import cmm
from tests.oracle import PRIME, table_of
from tests.products import above, everything, factor_data, positions, stored


def rms(matrix):
    return np.sqrt(np.mean(matrix**2))


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("seed", range(4))
def test_a_product_of_low_rank_is_exact_however_small_the_table(seed, form):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(70, 3)), rng.normal(size=(3, 90))
    s = cmm.sketch(form(a), form(b), buckets=16, deflate=5, seed=seed)
    np.testing.assert_allclose(everything(s), a @ b, atol=1e-9)
    np.testing.assert_allclose(s.table, table_of(a @ b, s._design.hashes), atol=1e-9)
    assert positions(s.topk(delta=4)) == above(a @ b, 4)


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("seed", range(4))
def test_deflation_uncovers_pairs_under_strong_factors(seed, precision):
    data = factor_data(np.random.default_rng(seed), 400, 3000, factors=12, pairs=8, strength=1.2)
    truth = np.corrcoef(data)
    options = {"correlation": True, "buckets": 4096, "seed": seed, "precision": precision}
    plain, deflated = (cmm.covariance(data, "rows", deflate=rank, **options) for rank in (0, 24))
    error = everything(deflated) - truth
    assert rms(error) < rms(everything(plain) - truth) / 3
    assert not plain.topk(delta=0.9).complete
    assert positions(deflated.topk(delta=0.9, verify=True)) == above(truth, 0.9, symmetric=True)
    covered = np.abs(error) <= deflated.errors(np.arange(400)[:, None], np.arange(400))
    assert 0.92 < covered.mean() < 0.995


@pytest.mark.parametrize("seed", range(4))
def test_deflation_does_little_harm_where_there_are_no_factors(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(150, 400)), rng.normal(size=(400, 150))
    plain, deflated = (cmm.sketch(a, b, buckets=1024, deflate=rank, seed=seed) for rank in (0, 8))
    assert rms(everything(deflated) - a @ b) < 1.05 * rms(everything(plain) - a @ b)


def test_a_difference_of_covariances_is_deflated_too():
    rng = np.random.default_rng(0)
    first, second = (factor_data(rng, 300, 3000, factors=3, strength=3) for _ in range(2))
    truth, errors = np.cov(first) - np.cov(second), []
    for rank in (0, 12):
        s, t = (cmm.covariance(x, "rows", buckets=1024, deflate=rank) for x in (first, second))
        errors.append(rms(everything(s - t) - truth))
    assert errors[1] < errors[0] / 10


def test_the_stored_residual_is_the_table_less_that_of_the_stored_factors(tmp_path):
    data = factor_data(np.random.default_rng(1), 80, 200, factors=3)
    s = cmm.covariance(data, "rows", buckets=256, deflate=4)
    members = stored(s, tmp_path)
    low = members["left"] @ members["left"].T
    part = table_of(low - np.diag(np.diag(low)), s._design.hashes)
    np.testing.assert_allclose(members["residual"], members["table"] - part, atol=1e-10)


@pytest.mark.parametrize("scale", [0, 1e-120, 1e120])
def test_any_scale(scale):
    rng = np.random.default_rng(2)
    a, b = rng.normal(size=(40, 2)) * scale, rng.normal(size=(2, 40))
    s, t = cmm.sketch(a, b, buckets=16, deflate=3), cmm.covariance(a, "rows", buckets=16, deflate=3)
    np.testing.assert_allclose(everything(s), a @ b, atol=1e-9 * scale)
    np.testing.assert_allclose(everything(t), np.cov(a), atol=1e-9 * scale**2)


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("shape", [(5, 70), (101, 33)])
def test_the_stored_ranges_are_products_with_the_documented_test_matrices(shape, form, tmp_path):
    rng = np.random.default_rng(3)
    a, b = rng.normal(size=(shape[0], 40)), rng.normal(size=(40, shape[1]))
    members = stored(cmm.sketch(form(a), form(b), buckets=16, deflate=2), tmp_path)
    for name, product in (("range", a @ b), ("corange", (a @ b).T)):
        width = members[name].shape[1]
        test = np.zeros((product.shape[1], width))
        for cubics in members[f"{name}_polynomials"].tolist():
            for i in range(len(test)):
                x, y = (
                    sum(c * at**power for power, c in enumerate(cubic)) % PRIME
                    for cubic, at in zip(cubics, (i, i // width), strict=True)
                )
                test[i, (i + y) % width] += (-1) ** x * (0.5 + x // 2**16 / 2**16)
        np.testing.assert_allclose(members[name], product @ test, atol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_factors_that_sit_in_a_few_rows_are_caught_too(seed):
    rng = np.random.default_rng(seed)
    product = np.zeros((500, 400))
    product[rng.choice(500, 6, replace=False), rng.choice(400, 6, replace=False)] = 1
    s = cmm.sketch(product, np.eye(400), buckets=4, deflate=6, seed=seed)
    np.testing.assert_allclose(everything(s), product, atol=1e-9)


@pytest.mark.parametrize("correlation", [False, True])
@pytest.mark.parametrize(("samples", "seed"), [(400, 0), (450, 1), (500, 2), (600, 3)])
def test_sizes_suffice_where_the_rank_nears_the_number_of_samples(samples, seed, correlation):
    data = np.random.default_rng(seed).normal(size=(3000, samples))
    s = cmm.covariance(data, "rows", correlation=correlation, delta=0.8, engine="sketch", seed=seed)
    found = s.topk(delta=0.8)
    assert found.complete
    assert not len(found.rows)
