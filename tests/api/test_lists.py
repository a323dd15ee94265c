"""With --delta alone, `sketch` and `cov` may store a list of entries. It must answer truly."""

import json
import logging
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import cmm
from tests.answers import assert_answer, matrix_of
from tests.api.tooling import count_passes

KINDS = ["product", "covariance", "correlation"]
EVERY = np.arange(60)[:, None], np.arange(60)


def listed(folder, kind, seed=0, delta=0.5, **options):
    """A list from a file, and its matrix."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(60, 25 + seed)) + seed
    x[7], x[9] = 3, x[2] + 0.3 * x[9]
    np.save(path := folder / f"x{seed}.npy", x)
    options = {"delta": delta, "engine": "exact"} | options
    if kind == "product":
        x = (x - x.mean()) / 5
        np.save(path, x)
        return cmm.sketch(path, path, transpose_b=True, **options), x @ x.T
    with np.errstate(all="ignore"):
        truth = np.nan_to_num(np.cov(x) if kind == "covariance" else np.corrcoef(x))
    return cmm.covariance(path, "rows", correlation=kind == "correlation", **options), truth


def stored(sketch, folder):
    sketch.save(folder / "list")
    return cmm.load(folder / "list")


def remove_inputs(folder):
    for path in folder.glob("x*.npy"):
        path.unlink()


def assert_lists(sketch, truth, **which):
    one_set = sketch.kind != "product"
    values = np.where(np.eye(len(truth), dtype=bool) & one_set, np.nan, truth)
    assert_answer(sketch.topk(**which), values, one_set, **which)


@pytest.mark.parametrize(
    ("shape", "memory"), [((10000, 300), "512M"), ((3000, 1000), None), ((3000, 300), "8M")]
)
def test_a_plain_topk_after_cov_is_complete(shape, memory):
    x = np.random.default_rng(1).normal(size=shape)
    x[:20] = x[1000:1020] + 0.2 * x[:20]
    s = cmm.covariance(x, "rows", correlation=True, delta=0.9, memory=memory)
    found = s.topk(delta=0.9)
    assert found.complete
    assert sorted(zip(found.rows, found.cols, strict=True)) == [(n, n + 1000) for n in range(20)]
    row = matrix_of(x[:1], x, "pearson")[0]
    np.testing.assert_allclose(s.query(0, np.arange(len(x))), row, atol=1e-13)
    assert np.array_equal(cmm.merge([s]).topk(delta=0.9).values, found.values)


@pytest.mark.parametrize("kind", KINDS)
def test_other_entries_come_from_the_inputs(tmp_path, kind, caplog):
    s, truth = listed(tmp_path, kind)
    s = stored(s, tmp_path)
    caplog.clear()
    np.testing.assert_allclose(s.query(*EVERY), truth, atol=1e-13)
    assert s.errors(*EVERY).max() < 1e-12
    np.testing.assert_allclose(
        [s.query(n, 59 - n) for n in range(60)], truth[:, ::-1].diagonal(), atol=1e-13
    )
    assert_lists(s, truth, k=1000)
    assert_lists(s, truth, delta=0.2)
    bound = cmm.frob_bound(s)
    assert bound.estimate == pytest.approx(np.linalg.norm(truth))
    assert not caplog.text
    facts = cmm.info(s)
    assert (facts["method"], facts["engine"], facts["floor"]) == ("exact", "exact", 0.5)
    assert (facts["listed"], s.table.size) == (len(s.topk(delta=0.5).rows), 0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fate", ["gone", "changed"])
def test_without_its_inputs_a_list_says_what_it_does_not_know(tmp_path, kind, fate, caplog):
    s, truth = listed(tmp_path, kind)
    s = stored(s, tmp_path)
    remove_inputs(tmp_path)
    if fate == "changed":
        np.save(tmp_path / "x0.npy", np.random.default_rng(9).normal(size=(60, 25)))
    caplog.clear()
    values, errors = s.query(*EVERY), s.errors(*EVERY)
    assert s.query(0, 1) == values[0, 1]
    assert caplog.text.count("gone or have changed") == len(caplog.records) == 1
    known = (np.abs(truth) > 0.5) | (np.eye(60, dtype=bool) & (kind != "product"))
    np.testing.assert_allclose(values, truth * known, atol=1e-13)
    assert errors[known].max() < 1e-12
    assert set(errors[~known & (truth != 0)]) == {0.5}
    assert_lists(s, truth, delta=0.5)
    assert not s.topk(delta=0.2).complete
    assert not s.topk(3000).complete
    assert cmm.frob_bound(s).upper_bound >= np.linalg.norm(truth) >= cmm.frob_bound(s).estimate
    with pytest.raises(cmm.InputError, match="cannot verify"):
        s.topk(verify=True)


@pytest.mark.parametrize("gone", [False, True])
@pytest.mark.parametrize(
    ("kind", "sign"), [("product", 1), ("covariance", 1), *((kind, -1) for kind in KINDS)]
)
def test_merged_lists_are_true(tmp_path, kind, sign, gone):
    (s, first), (t, second) = (listed(tmp_path, kind, seed, 0.25) for seed in (0, 1))
    truth = first + sign * second
    if (kind, sign) == ("covariance", 1):
        truth = np.cov(np.hstack([np.load(path) for path in tmp_path.glob("x*.npy")]))
    if gone:
        remove_inputs(tmp_path)
    merged = stored(s + t if sign == 1 else s - t, tmp_path)
    errors = merged.errors(*EVERY)
    assert (np.abs(merged.query(*EVERY) - truth) <= errors + 1e-12).all()
    assert gone or errors.max() < 1e-11
    assert cmm.frob_bound(merged).upper_bound >= np.linalg.norm(truth)
    if not gone:
        assert cmm.frob_bound(merged).estimate == pytest.approx(np.linalg.norm(truth))
        assert_lists(merged, truth, delta=0.25)
        assert_lists(merged, truth, k=700)
        return
    found = merged.topk(delta=0.1)
    assert not found.complete
    assert (np.abs(found.values) > found.errors).all()
    large = np.abs(truth if kind == "product" else np.triu(truth, 1)) > found.resolution
    assert large.any()
    assert found.to_sparse().toarray()[large].all()
    assert merged.topk(delta=found.resolution).complete


@pytest.mark.parametrize("kind", KINDS[:2])
def test_a_list_merges_with_a_sketch_while_its_inputs_last(tmp_path, kind):
    sizes = {"engine": None, "delta": None, "buckets": 512, "depth": 3}
    s, t = listed(tmp_path, kind)[0], listed(tmp_path, kind, 1, **sizes)[0]
    expected = listed(tmp_path, kind, **sizes)[0] + t
    np.testing.assert_allclose((s + t).table, expected.table, atol=1e-9)
    remove_inputs(tmp_path)
    with pytest.raises(cmm.InputError, match="is a list of entries"):
        t + s


def test_many_queries_read_the_inputs_a_few_times_and_never_see_a_later_change(monkeypatch):
    x = np.random.default_rng(4).normal(size=(50, 30))
    s, truth = cmm.covariance(x, "rows", delta=5, engine="exact"), np.cov(x)
    passes = count_passes(monkeypatch)
    first = [s.query(0, n) for n in range(10)]
    x += np.arange(30)
    np.testing.assert_allclose(first + [s.query(0, n) for n in range(10, 50)], truth[0], atol=1e-14)
    assert len(passes) == 3


def test_a_threshold_beyond_any_correlation_is_refused():
    for make in (cmm.covariance, cmm.plan):
        with pytest.raises(cmm.UsageError, match=r"such as 0\.8"):
            make("no such file", variables="rows", correlation=True, delta=80)


def test_lists_that_have_no_sum_are_refused(tmp_path):
    s, t = (listed(tmp_path, "correlation", seed)[0] for seed in (0, 1))
    with pytest.raises(cmm.InputError, match="each with its own scales"):
        s + t
    with pytest.raises(cmm.InputError, match="same kind and shape"):
        s - listed(tmp_path, "product")[0]


def test_a_list_of_format_1_keeps_its_entries_through_a_merge_and_a_save(tmp_path):
    folder = Path(__file__).parents[1] / "fixtures" / "v1"
    a, b = (scipy.io.mmread(folder / f"{name}.mtx") for name in "AB")
    old = cmm.load(shutil.copy(folder / "listed.sketch", tmp_path))
    assert old.table.shape == (old.depth, old.buckets) == (5, 128)
    assert_lists(stored(cmm.merge([old]), tmp_path), (a @ b).toarray(), delta=0.5)
    assert_lists(old + old, 2 * (a @ b).toarray(), delta=0.5)
    with np.load(tmp_path / "list") as file:
        assert (file["format_version"], json.loads(file["header"].tobytes())["content"]) == (
            2,
            "list",
        )


@pytest.mark.parametrize("delta", [0.9, None])
@pytest.mark.parametrize("correlation", [False, True])
def test_memory_follows_the_entries_and_not_the_declared_size(
    tmp_path, monkeypatch, correlation, delta
):
    monkeypatch.setattr("cmm.planning.stored.usable_memory", lambda: 2**34)
    entries = "5 1 2\n1999999999 1 -3\n7 3 1\n"
    path = tmp_path / "x.mtx"
    path.write_text(f"%%MatrixMarket matrix coordinate real general\n2000000000 4 3\n{entries}")
    s = stored(cmm.covariance(path, "rows", correlation=correlation, delta=delta), tmp_path)
    assert [x.tolist() for x in s.topk(delta=0.9)] == [
        [4],
        [1999999998],
        [-1 if correlation else -1.5],
    ]
    assert s.query([4, 8], 6) == pytest.approx([-1 / 3 if correlation else -1 / 6, 0])


def test_whoever_asks_for_a_real_sketch_gets_one(tmp_path):
    x = np.random.default_rng(2).normal(size=(1500, 400))
    x[1] = x[0]
    options = {"correlation": True, "delta": 0.9}
    assert cmm.covariance(x, "rows", **options).buckets == 0
    assert cmm.info(cmm.covariance(x, "rows", engine="sketch", **options))["method"] == "sketch"
    plan = cmm.plan(x, variables="rows", **options)
    plan.save(tmp_path / "plan")
    assert (cmm.info(plan)["lists"], cmm.info(tmp_path / "plan")["lists"]) == (True, False)
    assert cmm.covariance(x, "rows", plan=plan).buckets == plan.buckets > 0
    for given in (plan, tmp_path / "plan"):
        shards = [cmm.covariance(x, "rows", plan=given, shard=(n, 2)) for n in (1, 2)]
        assert cmm.merge(shards).topk(delta=0.9, verify=True).cols.tolist() == [1]


@pytest.mark.parametrize("options", [{}, {"delta": 1, "depth": 3}, {"delta": 1, "shard": (1, 2)}])
def test_an_engine_that_lists_needs_a_threshold_and_nothing_of_a_sketch(options):
    with pytest.raises(cmm.UsageError, match="stores a list"):
        cmm.sketch("no such file", "nor this", engine="exact", **options)


def test_plan_forecasts_a_search_for_each_engine(tmp_path, caplog):
    caplog.set_level(logging.INFO, "cmm")
    x = scipy.sparse.random_array((500, 40), density=0.2, random_state=np.random.default_rng(3))
    for plan in (cmm.plan(x, variables="rows", measure="cosine", per_row=3), cmm.plan(x, x.T, k=5)):
        facts = cmm.info(plan)
        assert facts["shape"] == (500, 500)
        assert 0 < facts["seconds"] == facts[f"{facts['engine']}_seconds"] <= facts["exact_seconds"]
        with pytest.raises(cmm.UsageError, match="only forecasts"):
            plan.save(tmp_path / "plan")


@pytest.mark.parametrize("count", [300, 1500, 6000])
def test_plan_names_the_engine_that_runs(count):
    x = np.random.default_rng(5).normal(size=(count, 200))
    options = {"variables": "rows", "measure": "pearson", "delta": 0.9}
    assert cmm.info(cmm.plan(x, **options))["engine"] == cmm.pairs(x, **options).engine
