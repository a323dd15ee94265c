"""The engines that work on the entries present, against the explicit product and against BLAS."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import cmm
from cmm.engines.exact import dense, sparse
from cmm.engines.index.part import BY_MASKS
from tests.answers import assert_answer, assert_same, matrix_of
from tests.api.test_pairs import MEASURES, any_resources, any_which, awkward, scale_of


@pytest.fixture(params=["exact", "index by masks", "index by sums"])
def engine(request, monkeypatch):
    """The index walks in the one way, whatever a trial would choose."""
    if request.param != "exact":
        reach = BY_MASKS if "masks" in request.param else 0.7
        monkeypatch.setattr("cmm.engines.index.trial._REACHES", (reach,))
    return request.param.split()[0]


@pytest.fixture(autouse=True)
def by_terms(monkeypatch):
    """Keep the exact engine from BLAS, and give the engines so little memory that they split."""
    monkeypatch.setattr("cmm.engines.engine._LEAST_MEMORY", 2**18)
    monkeypatch.setattr("cmm.engines.exact.propose", lambda job, _: sparse.propose(job, np.inf))


def by_blas(function, *arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cmm.engines.exact.propose", lambda job, _: dense.propose(job))
        return function(*arguments, engine="exact", **options)


def power_law(random, count, width):
    """A few rows and features are very long, and some are empty. Entries repeat, are stored as
    zero, and cancel. A third of the rows nearly copy others.
    """
    entries = count * int(random.choice([1, 4, 20]))
    rows, cols = (
        random.permutation(n)[(n * random.random(entries) ** power).astype(int)]
        for n, power in ((count, random.choice([1, 3])), (width, random.choice([1, 4])))
    )
    values = [
        np.ones(entries),
        random.integers(-2, 3, entries),
        random.exponential(size=entries),
        random.normal(size=entries) * 10.0 ** random.integers(-2, 3, count)[rows],
    ][random.integers(4)]
    copied = (rows < count // 3) & (random.random(entries) < 0.9)
    places = np.append(rows, count - 1 - rows[copied]), np.append(cols, cols[copied])
    values = np.append(values, values[copied] * random.choice([1, -1]))
    return sp.coo_array((values.astype(np.float64), places), (count, width))


@pytest.mark.parametrize("measure", MEASURES)
def test_every_selector_gives_the_explicit_products_answer(engine, measure):
    for seed in range(16):
        random = np.random.default_rng([seed, MEASURES.index(measure)])
        make, width = awkward if seed % 5 == 0 else power_law, random.choice([3, 40, 400])
        x = make(random, random.choice([30, 250]), width)
        y = make(random, random.choice([20, 150]), width) if seed % 3 == 0 else None
        if seed % 7 == 0:
            x = sp.coo_array(x).toarray()
        values = matrix_of(x, y, measure)
        which = any_which(random, values)
        found = cmm.pairs(x, y, "rows", measure, engine=engine, **which, **any_resources(random))
        assert found.engine == engine
        assert_answer(found, values, y is None, 1e-11 * scale_of(values), **which)
        assert_same(found, by_blas(cmm.pairs, x, y, "rows", measure, **which))


@pytest.mark.parametrize("measure", MEASURES)
def test_a_value_on_the_cut_is_left_out_and_one_just_above_it_is_kept(engine, measure):
    for seed in range(6):
        random = np.random.default_rng(seed)
        x = power_law(random, 80, 30)
        whole = by_blas(cmm.pairs, x, measure=measure, delta=0)
        value = random.choice(np.abs(whole.values[np.abs(whole.values) != 1]))
        for delta in (value, np.nextafter(value, 0)):
            found = cmm.pairs(x, measure=measure, delta=delta, engine=engine)
            assert_same(found, [array[np.abs(whole.values) > delta] for array in whole])


@pytest.mark.parametrize("measure", MEASURES)
def test_extreme_scales_and_large_means(engine, measure):
    for seed in range(6):
        random = np.random.default_rng(seed)
        x = power_law(random, 60, 12).toarray()
        x[:5] += 2.0**40
        x = sp.csr_array(x * 2.0 ** random.choice([-520, -100, 0, 100, 400], (60, 1)))
        which = [{"delta": 0}, {"per_row": 3}, {"k": 900}][seed % 3]
        found = cmm.pairs(x, measure=measure, engine=engine, **which)
        assert_same(found, by_blas(cmm.pairs, x, measure=measure, **which))


@pytest.mark.parametrize("minus", [sp.csr_array, np.asarray])
def test_a_matrix_is_subtracted(minus):
    for seed in range(12):
        random = np.random.default_rng(seed)
        a, b = power_law(random, 90, 60), power_law(random, 400, 60).T
        product = (a @ b).toarray()
        c = np.where(random.random(product.shape) < 0.9, product, 1)
        c *= random.random((90, 1)) < 0.8
        c *= random.random(c.shape) < random.choice([0.02, 0.2, 1])
        which = any_which(random, product - c)
        found = cmm.topk(a, b, minus=minus(c), engine="exact", **which, **any_resources(random))
        assert_answer(found, product - c, False, 1e-11 * scale_of(product), **which)
        assert_same(found, by_blas(cmm.topk, a, b, minus=minus(c), **which))


def test_terms_that_cancel_leave_no_candidate(engine, monkeypatch):
    from cmm.measures.comparison import Comparison

    counts, values = [], Comparison.values
    monkeypatch.setattr(Comparison, "values", lambda *x: counts.append(len(x[1])) or values(*x))
    u, v = np.random.default_rng(0).normal(size=(2, 300, 1))
    a, b = sp.csr_array(np.hstack([u, u, np.eye(300, 1)])), np.hstack([v, -v, np.eye(300, 1)]).T
    assert [*map(list, cmm.topk(a, b, per_row=2, engine=engine))] == [[0], [0], [1]]
    assert sum(counts) == 1


@pytest.mark.parametrize("measure", ["cosine", "dot", "covariance"])
def test_memory_follows_the_entries_and_not_the_shape(engine, measure):
    random, size = np.random.default_rng(0), 2 * 10**9
    small = power_law(random, 100, 50)
    rows, cols = (np.sort(random.choice(size, n, replace=False)) for n in small.shape)
    x = sp.coo_array((small.data, (rows[small.row], cols[small.col])), (size, size))
    values = matrix_of(small, None, "dot" if measure == "covariance" else measure)
    if measure == "covariance":
        values = (values - np.outer(small.sum(1), small.sum(1)) / size) / (size - 1)
    cmm.pairs(x, measure=measure, engine=engine)  # loading kernels is not to be counted
    tracemalloc.start()
    found = cmm.pairs(x, measure=measure, delta=0, engine=engine)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**23
    i, j = np.searchsorted(rows, found.rows), np.searchsorted(rows, found.cols)
    listed = np.zeros_like(values)
    listed[i, j] = found.values
    np.testing.assert_allclose(listed, np.triu(np.nan_to_num(values), 1), 1e-6, 1e-15 / size)
