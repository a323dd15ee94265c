import logging

import numpy as np
import pytest
import scipy.sparse

import cmm
from tests.products import above, factor_data, positions, sparse_matrix

N = 1500


def with_product(product, rng):
    """Dense factors that mostly cancel: a reflection, and the product reflected."""
    unit = rng.normal(size=len(product))
    unit /= np.linalg.norm(unit)
    return np.eye(len(unit)) - 2 * np.outer(unit, unit), product - 2 * np.outer(
        unit, unit @ product
    )


def planted(rng, count, shape=(N, N)):
    product = np.zeros(shape)
    product.flat[rng.choice(product.size, count, replace=False)] = rng.choice([-2, 2, 3], count)
    return product


def few_rows(rng):
    product = np.zeros((N, N))
    product[[7, 900]] = rng.uniform(2, 3, (2, N))
    return product


def noisy_row(rng):
    product = planted(rng, 40) + 0.002 * rng.normal(size=(N, N))
    product[11] += 0.1 * rng.normal(size=N)
    return product


PRODUCTS = {
    "sparse": lambda rng: planted(rng, 3000),
    "few rows": few_rows,
    "noise": lambda rng: planted(rng, 40) + 0.01 * rng.normal(size=(N, N)),
    "noisy row": noisy_row,
    "factors": lambda rng: planted(rng, 40) + rng.random((N, 4)) @ rng.random((4, N)) / 8,
    "wide": lambda rng: planted(rng, 500, (40, 60_000)),
}


def assert_answers(sketch, truth, delta, symmetric=False, verify=False):
    found = sketch.topk(delta=delta, verify=verify)
    assert found.complete
    assert positions(found) == above(truth, delta, symmetric) != set()


@pytest.mark.parametrize("name", PRODUCTS)
def test_the_sizes_chosen_find_the_entries_and_are_far_smaller_than_the_product(name):
    seed = list(PRODUCTS).index(name)
    product = PRODUCTS[name](rng := np.random.default_rng(seed))
    s = cmm.sketch(*with_product(product, rng), delta=1, transform="wht", seed=seed, memory="16M")
    assert s.table.size < product.size / 2
    assert_answers(s, product, 1)


@pytest.mark.parametrize("correlation", [False, True])
def test_strong_factors_are_deflated(correlation):
    data = factor_data(np.random.default_rng(0), 2000, 3000, factors=20, pairs=10, strength=0.6)
    data = (data / data.std(axis=1, keepdims=True)).astype(np.float32)
    options = {"correlation": correlation, "delta": 0.8, "depth": 3, "memory": "16M"}
    s = cmm.covariance(data, "rows", **options)
    assert s.deflate >= 20
    assert s.precision == "single"
    assert_answers(s, np.corrcoef(data), 0.8, symmetric=True)


def test_float32_is_not_chosen_where_it_would_drown_the_answer():
    a = np.random.default_rng(1).normal(size=(300, 50)).astype(np.float32) * 1000
    a, b = (
        np.hstack([a, a, np.eye(300, 1, dtype=np.float32)]),
        np.vstack([a.T, -a.T, a[:, 0] > 2000]),
    )
    s = cmm.sketch(a, b, delta=0.5, depth=5)
    assert s.precision == "double"
    assert_answers(s, a.astype(float) @ b, 0.5)


def test_a_huge_sparse_product_gets_a_locator_when_a_sketch_is_asked_for():
    rng = np.random.default_rng(2)
    a = sparse_matrix(rng, (10**6, 50), 200_000)
    b = sparse_matrix(rng, (50, 10**6), 200_000)
    few = sparse_matrix(rng, (10**6, 1), 5), sparse_matrix(rng, (1, 10**6), 6)
    a, b = scipy.sparse.hstack([a, a, few[0]]), scipy.sparse.vstack([b, -b, few[1]])
    assert cmm.plan(a, b, delta=1e-3, depth=5).locator


@pytest.mark.parametrize("case", ["dense", "sparse", "minus", "covariance", "correlation"])
def test_where_no_sketch_pays_the_entries_are_listed_exactly(case, tmp_path, caplog):
    caplog.set_level(logging.INFO, "cmm")
    rng = np.random.default_rng(3)
    a, b, options = rng.normal(size=(500, 20)), rng.normal(size=(20, 400)), {"memory": "1M"}
    if case in ("sparse", "minus"):
        a, b = sparse_matrix(rng, (3000, 900), 20_000), sparse_matrix(rng, (900, 2500), 20_000)
    if case == "minus":
        options["minus"] = sparse_matrix(rng, (3000, 2500), 1000) * 3
    if case.startswith("co"):
        a = rng.normal(size=(500, 200))  # of too high a rank to deflate
        truth, delta = (np.cov if case == "covariance" else np.corrcoef)(a), 0.2
        s = cmm.covariance(a, "rows", correlation=case == "correlation", delta=delta, **options)
    else:
        truth, delta = a @ b - options.get("minus", 0 * (a @ b)), 3
        truth = truth if case == "dense" else truth.toarray()
        s = cmm.sketch(a, b, delta=delta * (1 + 3 * (case == "dense")), **options)
        delta *= 1 + 3 * (case == "dense")
    assert "Exact multiplication is the better tool" in caplog.text
    assert_answers(s, truth, delta, case.startswith("co"), verify=True)
    s.save(tmp_path / "s")
    s = cmm.load(tmp_path / "s")
    assert cmm.info(s)["method"] == "exact"
    assert_answers(s, truth, delta, case.startswith("co"))
    rows, cols, values = s.topk(7)
    np.testing.assert_allclose(values, truth[rows, cols], rtol=1e-12)
    assert np.array_equal(s.query(rows, cols), values)
    assert not s.topk(delta=1e-6).complete


def test_a_list_too_long_for_memory_says_where_it_stops():
    rng = np.random.default_rng(4)
    a, b = rng.normal(size=(600, 20)), rng.normal(size=(20, 600))
    found = cmm.sketch(a, b, delta=0.1, memory="1M").topk(delta=0.1)
    assert not found.complete
    assert positions(found) == above(a @ b, found.resolution * (1 + 1e-12))


def test_sizes_that_cannot_reach_delta_are_kept_with_a_warning(caplog):
    rng = np.random.default_rng(5)
    s = cmm.sketch(rng.normal(size=(200, 200)), np.eye(200), delta=0.5, buckets=64, depth=3)
    assert (s.buckets, s.depth) == (64, 3)
    assert "lost in the noise" in caplog.text


def test_a_stored_plan_gives_the_sketch_that_delta_gives(tmp_path):
    data = factor_data(np.random.default_rng(6), 300, 500, factors=3, pairs=2)
    options = {"correlation": True, "delta": 0.8, "depth": 3}
    plan = cmm.plan(data, variables="rows", **options)
    plan.save(tmp_path / "plan")
    assert cmm.info(tmp_path / "plan") == cmm.info(plan)
    planned = cmm.covariance(data, "rows", plan=tmp_path / "plan")
    assert np.array_equal(planned.table, cmm.covariance(data, "rows", **options).table)
    with pytest.raises(cmm.UsageError, match="depth 4 is asked for"):
        cmm.covariance(data, "rows", plan=plan, depth=4)
    with pytest.raises(cmm.InputError, match="300 × 300, and this one is 500 × 500"):
        cmm.covariance(data, "columns", plan=plan)
    with pytest.raises(cmm.InputError, match="for a correlation, not a product"):
        cmm.sketch(data, data.T, plan=plan)
    with pytest.raises(cmm.InputError, match="is a plan, not a sketch"):
        cmm.load(tmp_path / "plan")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"b": "rows"},
        {"b": np.eye(2), "variables": "rows"},
        {"variables": "rows", "transpose_a": True},
    ],
)
def test_plan_takes_two_matrices_or_one_with_its_variables(options):
    with pytest.raises(cmm.UsageError):
        cmm.plan(np.eye(2), delta=1, **options)
