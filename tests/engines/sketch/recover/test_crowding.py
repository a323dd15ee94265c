"""Where a table is too full in one place, or has two explanations, nothing false is claimed."""

import numpy as np
import pytest
import scipy.sparse

from benchmarks import adversarial
from cmm.engines.sketch.recover.ambiguity import ambiguous, twins_in_line
from cmm.engines.sketch.recover.estimator import entries_of, keys_of
from cmm.engines.sketch.recover.listing import all_entries
from cmm.engines.sketch.recover.noise import Noise
from cmm.engines.sketch.recover.refit import refit
from cmm.engines.sketch.recover.support import Support
from tests.engines.sketch.recover.cases import RESOURCES, Exact, planted, sketched, topk


def heavy_row():
    product, at = np.zeros((600, 600)), np.arange(20, 40)
    product[7] = np.random.default_rng(0).choice([-1.5, 1.5], 600)
    product[at, at] = np.linspace(2, 3, 20)
    return product


@pytest.mark.parametrize("turned", [False, True])
def test_a_heavy_line_in_tiles_is_solved_or_owned_up_to(turned):
    product, complete = heavy_row().T if turned else heavy_row(), 0
    for seed in range(20):
        # Knowing the lines that are empty, as for sparse input, a fit gets much further.
        live = [np.flatnonzero(product.any(axis)) if seed % 4 else None for axis in (1, 0)]
        found = topk(sketched(product, 16384, 3, seed, 32, live=tuple(live)), k=5)
        assert not adversarial.faults(found, product, {"k": 5})
        if found.complete:
            assert found.rows.tolist() == found.cols.tolist() == [39, 38, 37, 36, 35]
        complete += found.complete
    assert complete >= 8


def test_an_estimate_that_collisions_inflate_gets_a_bar_to_match():
    product, listed = 2 * np.eye(490) - np.eye(490, k=1) - np.eye(490, k=-1), 0
    for seed in range(5):
        found = topk(sketched(product, 4096, 5, seed, 32), k=40, unfiltered=True)
        off = np.abs(found.values - product[found.rows, found.cols])
        assert (off <= 3 * found.errors).all()
        listed += np.count_nonzero(off > 0.5)
    assert listed > 10


@pytest.mark.parametrize("verified", [False, True])
def test_two_repetitions_give_no_false_entry_a_small_error(verified):
    incomplete = 0
    for seed in range(30):
        product = planted(np.random.default_rng(seed), (200, 200), 150).toarray()
        estimator = sketched(product, 2048, 2, seed)
        exact = Exact(product) if verified else None
        found = topk(estimator, delta=0.25, exact=exact, unfiltered=seed % 2 and not verified)
        assert (np.abs(found.values - product[found.rows, found.cols]) <= 3 * found.errors).all()
        assert not found.complete or len(found.rows) == np.count_nonzero(product)
        incomplete += not found.complete
    assert incomplete == 0 if verified else incomplete > 5


@pytest.mark.parametrize("seed", range(3))
def test_a_query_of_two_repetitions_is_exact_only_where_it_is(seed):
    product = planted(np.random.default_rng(seed), (200, 200), 150).toarray()
    estimator, at = sketched(product, 2048, 2, seed), np.divmod(np.arange(200**2), 200)
    fit = refit(estimator, **RESOURCES)
    assert (np.abs(fit.estimate(*at) - product[at]) <= 3 * fit.errors(*at)).all()
    # Without a fit, only a twin of a true entry reads the same twice.
    wrong = np.abs(estimator.estimate(*at) - product[at]) > 1e-9
    assert wrong.sum() > 1000
    assert np.count_nonzero(Noise(estimator).errors(*at)[wrong] < 1e-9) < 10


@pytest.mark.parametrize("seed", range(12))
def test_the_ambiguous_entries_are_those_that_linear_algebra_finds(seed):
    buckets, depth, tiles = [(256, 2, 1), (256, 3, 8), (1024, 2, 8), (500, 2, 1)][seed % 4]
    product = planted(np.random.default_rng(seed), (40, 30), 40, rows=[None, 8][seed % 2])
    estimator = sketched(product, buckets, depth, seed, tiles)
    keys = all_entries(estimator)
    cells, signs = estimator.locate(*entries_of(keys))
    places = cells.ravel(), np.tile(np.arange(len(keys)), depth)
    vectors = scipy.sparse.coo_array((signs.ravel() * 1.0, places)).toarray()
    held = np.isin(keys, keys_of(*product.coords))
    rest = vectors - vectors[:, held] @ np.linalg.lstsq(vectors[:, held], vectors)[0]
    spanned = np.abs(rest).max(0) < 1e-9
    determined = np.diag(np.linalg.pinv(vectors[:, spanned], 1e-9) @ vectors[:, spanned]) > 1 - 1e-9
    entries = Support.of(estimator, keys[held])._replace(values=product.data)
    found = ambiguous(estimator, entries, **RESOURCES, thorough=True)
    assert np.array_equal(found, ~determined[held[spanned]])


@pytest.mark.parametrize("seed", range(3))
def test_twins_in_one_line_are_found_without_a_scan(seed):
    product = planted(np.random.default_rng(seed), (60, 50), 100)
    estimator, keys = sketched(product, 64, 2, seed, 4), keys_of(*product.coords)
    everywhere = all_entries(estimator)
    cells, others = (estimator.locate(*entries_of(each))[0] for each in (keys, everywhere))
    rows, cols = (index[:, None] for index in entries_of(everywhere))
    twin = (others[..., None] == cells[:, None]).all(0) & (
        (rows == product.row) ^ (cols == product.col)
    )
    found = np.isin(everywhere, twins_in_line(estimator, keys))
    assert twin[found].any(1).all()
    assert np.array_equal(twin[found].any(0), twin.any(0))
    assert twin.any()


#: Trials of the sweep whose fits, left alone, explain the table with false entries.
@pytest.mark.parametrize("number", [40, 194, 205, 219, 257, 430, 432, 483, 639, *range(11)])
def test_adversarial_products_get_no_wrong_answer(number):
    assert not [name for name in adversarial.sweep([number])["all"] if "wrong" in name]
