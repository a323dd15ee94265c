"""The screen gives the exact engine's answer, to the bit, and does little work for it."""

import logging

import numpy as np
import pytest
import scipy.sparse

import cmm
from cmm.engines.screen.stage import Design
from cmm.measures.comparison import Comparison
from cmm.passes.rows import DenseRows
from tests.answers import assert_answer, assert_same, matrix_of
from tests.api.test_pairs import MEASURES, any_which, awkward, scale_of
from tests.engines.screen.cases import force, related

#: The first stage, the second, and the bits of a band.
CASCADES = {
    "probes": (Design(0, 32, 0.4), Design(), None),
    "head": (Design(8), Design(8, 40, 0.5), None),
    "both": (Design(8, 24, 0.5, True), None, None),
    "whole": (Design(), None, None),
    "dithered": (Design(dithered=True), Design(2, 30, 0.7), None),
    "bands": (Design(2, 22, 0.3), Design(), 6),
}


def same_as_exact(x, y=None, measure="cosine", which=None, **options):
    found = cmm.pairs(x, y, "rows", measure, engine="screen", **which, **options)
    assert found.engine == "screen"
    assert_same(found, cmm.pairs(x, y, "rows", measure, engine="exact", **which))
    return found


@pytest.fixture
def verified(monkeypatch):
    """The number of pairs in each call for values."""
    counts, values = [], Comparison.values

    def counting(self, rows, cols):
        counts.append(len(rows))
        return values(self, rows, cols)

    monkeypatch.setattr(Comparison, "values", counting)
    return counts


def left_to_exact(caplog):
    return sum(each.args[0] for each in caplog.records if "to the exact kernel" in each.msg)


@pytest.mark.parametrize("measure", MEASURES)
def test_small_awkward_input_gives_the_oracles_answer(measure):
    for seed in range(10):
        random = np.random.default_rng([seed, MEASURES.index(measure), 1])
        width = random.choice([2, 5, 70])
        x = awkward(random, random.choice([1, 2, 40, 200]), width)
        y = awkward(random, random.choice([1, 150]), width) if seed % 3 == 0 else None
        values = matrix_of(x, y, measure)
        which, form = any_which(random, values), [np.asarray, scipy.sparse.csr_array][seed % 2]
        options = {"threads": seed % 3 + 1, "miss": random.choice([0, 1e-9]), "seed": seed}
        found = same_as_exact(form(x), y, measure, which, **options)
        assert_answer(found, values, y is None, 1e-12 * scale_of(values), **which)


@pytest.mark.parametrize("name", CASCADES)
def test_every_cascade_serves_every_selector(name, monkeypatch, tmp_path):
    force(monkeypatch, *CASCADES[name])
    for seed in range(8):
        random = np.random.default_rng([seed, len(name)])
        x, y = related(random, 1100, 65), None
        if seed % 3 == 0:
            x, y = np.split(x, [random.choice([40, 700])])
        measure = random.choice(["cosine", "pearson"] if name == "bands" else MEASURES)
        delta = 0.9 * (1 if measure in MEASURES[:3] else np.median(np.abs(x)) ** 2 * 4)
        delta *= x.shape[1] if measure == "dot" else 1
        which = [{"delta": delta}, {"k": 30}, {"per_row": 2}, {"per_row": 2, "delta": delta}]
        which = which[seed % 4] | {"sign": random.choice(["both", "positive", "negative"])}
        options = {"seed": seed, "miss": 1e-10}
        if seed > 5:
            np.save(x_path := tmp_path / f"{seed}.npy", x)
            x, options["memory"] = x_path, "400K"
        same_as_exact(x, y, measure, which, **options)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_long_rows_are_folded(form, caplog):
    caplog.set_level(logging.DEBUG, "cmm")
    random = np.random.default_rng(1)
    x = related(random, 500, 2500) * (random.random(2500) < 0.1)
    for measure in ("cosine", "pearson"):
        assert len(same_as_exact(form(x), None, measure, {"delta": 0.9}).rows) > 30
    assert caplog.text.count("folded to 1024") == 2


def test_a_product_of_rows_with_unequal_norms_skips_the_light_ones(verified, caplog):
    caplog.set_level(logging.DEBUG, "cmm")
    random = np.random.default_rng(2)
    a, b = (random.normal(size=(n, 48)) * random.lognormal(0, 1, (n, 1)) for n in (3000, 2000))
    product = a @ b.T
    for which in ({"k": 50}, {"delta": np.quantile(np.abs(product[:300]), 0.9999)}):
        verified.clear()
        found = cmm.topk(a, b.T, engine="screen", **which)
        assert_answer(found, product, False, 1e-8, **which)
        assert sum(verified) < product.size / 200
    assert left_to_exact(caplog) < product.size / 5


def test_a_matrix_times_its_own_transpose():
    x = related(np.random.default_rng(3), 700, 40).astype(np.float64)
    for which in ({"k": 900}, {"per_row": 3}, {"delta": 9.0}):
        found = cmm.topk(x, x, transpose_b=True, engine="screen", **which)
        assert_answer(found, x @ x.T, False, 1e-10, **which)


@pytest.mark.parametrize("miss", [0, 1e-6])
def test_a_strong_common_factor_floods_nothing(miss, verified, caplog):
    caplog.set_level(logging.DEBUG, "cmm")
    random = np.random.default_rng(4)
    x = random.normal(size=(4000, 200)) + 3 * random.normal(size=200)  # cosines of 0.9
    x[:50] = x[50:100] + 0.3 * random.normal(size=(50, 200))
    found = cmm.pairs(x, delta=0.96, engine="screen", miss=miss)
    assert found.rows.size == 50
    assert sum(verified) + left_to_exact(caplog) < 20_000


@pytest.mark.parametrize("which", [{"k": 10}, {"per_row": 3}, {"per_row": 2, "k": 700}])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_identical_genotypes_are_not_all_verified(which, form, verified):
    random = np.random.default_rng(5)
    x = random.binomial(2, 0.2, (1200, 60)).astype(np.float32)
    x[random.permutation(1200)[:800]] = np.repeat([x[0], x[0] * 0], [700, 100], axis=0)
    cmm.pairs(form(x), measure="pearson", engine="screen", **which)
    assert sum(verified) < 700**2 / 2 / 8
    for y in (None, x[::3]):
        same_as_exact(form(x[:500]), y, "pearson", which)


def test_rows_too_alike_for_bytes_go_to_the_exact_kernel(verified, caplog):
    caplog.set_level(logging.DEBUG, "cmm")
    random = np.random.default_rng(6)
    x = random.normal(size=(3000, 100))
    x[::3] = x[0] + 0.02 * x[::3]  # cosines of 0.9996
    cmm.pairs(x, delta=0.99985, engine="screen")
    assert sum(verified) < 5000
    assert left_to_exact(caplog) < 3000**2 / 2 / 3
    same_as_exact(x, which={"delta": 0.99972})


@pytest.mark.parametrize(("memory", "most"), [("6M", 4), ("1M", 12)])
def test_a_file_larger_than_the_memory_is_read_a_few_times(memory, most, tmp_path, monkeypatch):
    random, rows, take = np.random.default_rng(7), [], DenseRows.take
    x = random.standard_normal((9000, 256), np.float32)
    x[-40:] = x[:40] + 0.1 * x[-40:]
    np.save(tmp_path / "x.npy", x)
    monkeypatch.setattr(DenseRows, "take", lambda own, at: rows.append(len(at)) or take(own, at))
    found = cmm.pairs(tmp_path / "x.npy", delta=0.95, engine="screen", memory=memory)
    assert sorted(zip(found.rows, found.cols, strict=True)) == [(i, i + 8960) for i in range(40)]
    assert 2 * len(x) <= sum(rows) < most * len(x)


def test_the_planner_takes_the_screen_and_progress_only_rises(caplog):
    caplog.set_level(logging.DEBUG, "cmm")
    x = np.random.default_rng(8).standard_normal((9000, 256), np.float32)
    assert cmm.pairs(x, delta=0.9).engine == "screen"
    done = [each.fraction for each in caplog.records if getattr(each, "stage", "") == "screening"]
    assert done == sorted(done)
    assert done.index(1) == len(done) - 1 > 5
    assert cmm.pairs(x[:300], delta=0.9).engine == "exact"


def test_jobs_that_are_not_plain_are_declined():
    x = np.where(np.eye(9), np.nan, np.random.default_rng(9).random((9, 9)))
    assert cmm.pairs(x, measure="pearson", missing="pairwise", engine="screen").engine == "exact"
