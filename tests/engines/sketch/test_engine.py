"""Chosen by the planner, the sketch gives the exact engine's answer, whatever it finds itself."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import scipy.stats

import cmm
from benchmarks.inputs import cancelling
from cmm.engines.sketch import checked
from cmm.engines.sketch.probes import tolerated
from cmm.planning import engines
from tests.products import above, factors_of, positions, sparse_matrix, sparse_product

SHAPE = 150, 170
REQUESTS = [
    {"delta": 0.5},
    {"k": 7},
    {"k": 5, "sign": "negative"},
    {"delta": 1.2, "per_row": 1, "k": 20},
    {"delta": 1.5, "sign": "positive", "k": 500},
]


@pytest.fixture(autouse=True)
def _others_are_slow(monkeypatch):
    """As they would be on a job too large for a test."""
    honest = engines.proposal_of

    def proposal_of(name, request, *limit):
        proposal = honest(name, request, *limit)
        return proposal._replace(seconds=1e3) if proposal and name != "sketch" else proposal

    monkeypatch.setattr(engines, "proposal_of", proposal_of)


@pytest.fixture
def multiplied(monkeypatch):
    """The numbers of rows that were left to the exact engine."""
    counts, honest = [], checked.exact.propose

    def propose(request, limit):
        counts.append(len(request.comparison.left))
        return honest(request, limit)

    monkeypatch.setattr(checked, "exact", SimpleNamespace(propose=propose))
    return counts


def dense(rng):
    a, b, product = sparse_product(rng, SHAPE, 60)
    return a, b, None, product


def with_background(rng):
    product = sparse_product(rng, SHAPE, 60)[2] + 0.003 * rng.normal(size=SHAPE)
    return *factors_of(rng, product), None, product


def sparse(rng):
    """Some rows and columns are empty."""
    a, b, product = cancelling(400, 60, 4, 60)
    rows, cols = rng.permutation(400), rng.permutation(400)
    return a.tocsr()[rows], b[:, cols], None, product.toarray()[np.ix_(rows, cols)]


def less_dense(rng):
    a, b = rng.normal(size=(SHAPE[0], 20)).astype(np.float32), rng.normal(size=(20, SHAPE[1]))
    product = sparse_product(rng, SHAPE, 60)[2]
    return a, b, a @ b - product, product


def less_sparse(rng):
    a, b = sparse_matrix(rng, (SHAPE[0], 90), 300), sparse_matrix(rng, (90, SHAPE[1]), 300)
    product = sparse_product(rng, SHAPE, 60)[2]
    return a, b, scipy.sparse.csr_array(a @ b - product), product


def assert_as_exact(a, b, engine="sketch", **options):
    found, truth = (cmm.topk(a, b, engine=name, **options) for name in ("auto", "exact"))
    assert (found.engine, found.complete) == (engine, True)
    for mine, theirs in zip(found, truth, strict=True):
        assert np.array_equal(mine, theirs)
    return found


@pytest.mark.parametrize("seed", range(len(REQUESTS)))
@pytest.mark.parametrize("make", [dense, with_background, sparse, less_dense, less_sparse])
def test_products_that_cancel_are_sketched(make, seed, multiplied):
    a, b, c, product = make(np.random.default_rng(seed))
    asked = {"delta": 0.5} | REQUESTS[seed] if make is with_background else REQUESTS[seed]
    found = assert_as_exact(a, b, minus=c, seed=seed, **asked)
    np.testing.assert_allclose(found.values, product[found.rows, found.cols], atol=1e-9)
    assert seed or positions(found) == above(product, 0.5)
    assert sum(multiplied) < 20


@pytest.mark.parametrize("seed", range(10))
def test_what_the_sketch_misses_is_multiplied_out(seed, monkeypatch, multiplied):
    rng, honest = np.random.default_rng(seed), checked.search
    a, b, c, _ = [dense, with_background, sparse, less_dense, less_sparse][seed % 5](rng)

    def search(*arguments, **options):
        found = honest(*arguments, **options)
        kept = np.arange(len(found.rows)) % 6 > 0  # the largest goes too
        return found._replace(**{name: getattr(found, name)[kept] for name in found._fields[:4]})

    monkeypatch.setattr(checked, "search", search)
    assert_as_exact(a, b, minus=c, seed=seed, **{"delta": 0.5} | REQUESTS[seed // 5])
    assert multiplied


def test_a_large_column_that_the_sketch_misses_hands_the_job_on(monkeypatch):
    product, honest = np.zeros(SHAPE), checked.search
    product[:, 3] = 1
    monkeypatch.setattr(checked, "search", lambda table, *_, **more: honest(table, None, 9, **more))
    a, b = factors_of(np.random.default_rng(0), product)
    assert len(assert_as_exact(a, b, "exact", delta=0.5).rows) == SHAPE[0]


def test_inputs_that_stay_on_disk(tmp_path):
    a, b, product = sparse_product(np.random.default_rng(0), (1500, 1500), 50)
    np.save(tmp_path / "a.npy", a)
    np.save(tmp_path / "b.npy", b.T)
    options = {"transpose_b": True, "delta": 0.5, "memory": "60M"}
    found = cmm.topk(tmp_path / "a.npy", tmp_path / "b.npy", **options)
    assert (found.engine, positions(found)) == ("sketch", above(product, 0.5))


def test_more_entries_than_stand_out_are_left_to_the_exact_engine():
    a, b, _ = sparse_product(np.random.default_rng(0), SHAPE, 4)
    assert len(assert_as_exact(a, b, "exact", k=10).rows) == 10


@pytest.mark.parametrize("asked", [{"delta": 0.5}, {"k": 10}, {"per_row": 2}])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_similarity_data_is_not_even_looked_at(asked, form, monkeypatch):
    monkeypatch.delattr(checked, "run")
    x = np.random.default_rng(0).normal(size=(300, 64)) / 8
    assert cmm.topk(form(x), form(x.T), **asked).engine != "sketch"


def test_no_chance_is_taken_where_none_is_allowed():
    a, b, *_ = dense(np.random.default_rng(0))
    assert cmm.topk(a, b, delta=0.5, miss=0).engine != "sketch"


@pytest.mark.parametrize("probes", [1, 4, 48])
@pytest.mark.parametrize("miss", [0.1, 1e-6, 1e-15])
def test_probes_miss_no_more_often_than_they_may(probes, miss):
    assert scipy.stats.chi2.cdf(probes * tolerated(probes, miss) ** 2, probes) <= miss


def test_asked_for_by_name_it_says_what_it_may_lack(caplog):
    a, b = np.random.default_rng(0).normal(size=(2, 600, 600))
    assert not cmm.topk(a, b, delta=30, engine="sketch", memory="2M").complete
    assert "Leave out engine='sketch'" in caplog.text
    a, b, _, product = dense(np.random.default_rng(0))
    found = cmm.topk(a, b, k=3, sign="negative", engine="sketch")
    assert found.complete
    np.testing.assert_allclose(found.values, np.sort(product, None)[:3])


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("measure", ["pearson", "cosine", "spearman"])
def test_asked_for_by_name_it_breaks_ties_as_the_others_do(measure, seed):
    x = np.random.default_rng(seed).integers(0, 3, size=(40, 6))
    found, truth = (
        cmm.pairs(x, variables="rows", measure=measure, k=3 + 4 * seed, engine=name)
        for name in ("sketch", "exact")
    )
    assert found.engine == "sketch"
    for mine, theirs in zip(found, truth, strict=True):
        assert np.array_equal(mine, theirs)
