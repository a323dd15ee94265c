import numpy as np
import pytest
import scipy.sparse

import cmm
from cmm.passes.job import Job
from cmm.planning import stored
from tests.products import above, positions, sparse_matrix

SHAPE = 600, 700


@pytest.fixture
def passes(monkeypatch):
    """The stages of the passes made so far."""
    stages, run = [], Job.run

    def counted(job, make, stage):
        stages.append(stage)
        return run(job, make, stage)

    monkeypatch.setattr(Job, "run", counted)
    return stages


def planted(rng, count):
    product = np.zeros(SHAPE)
    product.flat[rng.choice(product.size, count, replace=False)] = rng.uniform(1, 2, count)
    return product


def reflected(product):
    """Dense factors with that product."""
    unit = np.full(len(product), len(product) ** -0.5)
    return np.eye(len(unit)) - 2 * np.outer(unit, unit), product - 2 * np.outer(
        unit, unit @ product
    )


def assert_complete(sketch, product, delta):
    found = sketch.topk(delta=delta)
    assert found.complete
    assert positions(found) == above(product, delta)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_sparse_product_of_dense_factors_takes_one_pass(dtype, passes):
    for seed in range(10):
        a, b = reflected(product := planted(np.random.default_rng(seed), 60 * seed))
        s = cmm.sketch(a.astype(dtype), b.astype(dtype), delta=0.5, engine="sketch", seed=seed)
        assert s.precision == ("single" if dtype == np.float32 else "double")
        assert_complete(s, product, 0.5)
    assert passes.count("looking") <= 1  # about one seed in a hundred makes twins


def test_with_nothing_set_a_large_job_is_sketched_at_once(passes):
    rng, n = np.random.default_rng(0), 2048
    product = np.zeros((n, n))
    product[rng.permutation(n), rng.integers(n, size=n)] = rng.uniform(1, 2, n)
    s = cmm.sketch(*reflected(product), delta=0.5)
    assert passes == ["sketching"]
    assert_complete(s, product, 0.5)


def test_a_kept_trial_answers_as_its_file_and_its_plan_do(tmp_path):
    a, b = reflected(product := planted(rng := np.random.default_rng(1), 300))
    b += 1e-4 * rng.normal(size=b.shape)
    s = cmm.sketch(a, b, delta=0.5, engine="sketch")
    s.save(tmp_path / "s")
    cmm.plan(a, b, delta=0.5, engine="sketch").save(tmp_path / "plan")
    planned = cmm.sketch(a, b, plan=tmp_path / "plan")
    assert np.array_equal(planned.table, s.table)
    for request in ({"delta": 0.5}, {"k": 7}, {"delta": 1e-5}, {"delta": 0.5, "verify": True}):
        ours, theirs = s.topk(**request), planned.topk(**request)
        assert all(map(np.array_equal, ours, theirs))
        assert (ours.complete, ours.resolution) == (theirs.complete, theirs.resolution)
    assert_complete(cmm.load(tmp_path / "s"), product, 0.5)


@pytest.mark.parametrize("trouble", ["many entries", "a full row", "noise"])
def test_a_trial_that_falls_short_is_followed_by_the_pilot(trouble, passes):
    rng = np.random.default_rng(2)
    product = planted(rng, 6000 if trouble == "many entries" else 30)
    if trouble == "a full row":
        product[5] = rng.uniform(1, 2, SHAPE[1])
    if trouble == "noise":
        product += 0.02 * rng.normal(size=SHAPE)
    s = cmm.sketch(*reflected(product), delta=0.5, engine="sketch")
    assert passes == ["sketching", "looking", "sketching"]
    assert_complete(s, product, 0.5)


@pytest.mark.parametrize("scale", [1, 1e25])
def test_a_trial_in_float32_gives_way_where_that_would_not_do(scale):
    a = np.random.default_rng(3).normal(size=(600, 50)).astype(np.float32) * 1000 * scale
    row = np.zeros((1, 600), np.float32)
    row[0, :3] = scale
    a, b = np.hstack([a, a, row.T]), np.vstack([a.T, -a.T, row])
    s = cmm.sketch(a, b, delta=scale**2 / 2, engine="sketch")
    assert s.precision == "double"
    assert_complete(s, row.T.astype(float) @ row, scale**2 / 2)


def test_a_bad_value_is_refused_by_the_trial():
    a = np.ones((600, 600), np.float32)
    a[3, 4] = np.nan
    with pytest.raises(cmm.InputError, match="row 4, column 5"):
        cmm.sketch(a, a.T.copy(), delta=1, engine="sketch")


def test_a_sketch_that_wins_clearly_is_made_without_asking_the_other_engines(monkeypatch):
    monkeypatch.delattr(stored, "forecast_search")
    rng = np.random.default_rng(5)
    a, b = (sparse_matrix(rng, shape, 100_000) for shape in ((20_000, 50), (50, 20_000)))
    few = sparse_matrix(rng, (20_000, 1), 5), sparse_matrix(rng, (1, 20_000), 6)
    a, b = scipy.sparse.hstack([a, a, few[0]]), scipy.sparse.vstack([b, -b, few[1]])
    found = cmm.sketch(a, b, delta=1e-6).topk(delta=1e-6)
    assert found.complete
    assert positions(found) == positions((few[0] @ few[1]).nonzero())


def test_data_in_which_nothing_cancels_is_spared_the_pilot(passes):
    a, b = np.random.default_rng(4).normal(size=(2, 2048, 1024))
    s = cmm.sketch(a, b.T, delta=150)
    assert "looking" not in passes
    assert_complete(s, a @ b.T, 150)
