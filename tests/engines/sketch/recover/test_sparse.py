"""Products that are exactly sparse come back exactly, or are said not to."""

import numpy as np
import pytest
import scipy.sparse

from cmm.engines.sketch.recover import budget
from cmm.engines.sketch.recover.refit import refit
from tests.engines.sketch.recover.cases import RESOURCES, answer, entries, planted, sketched, topk


def assert_exact(estimator, product, delta=1e-12):
    found = topk(estimator, delta=delta)
    assert answer(found) == pytest.approx(entries(product, delta, estimator.symmetric), abs=1e-9)
    assert found.complete


@pytest.mark.parametrize("values", ["varied", "signs"])
@pytest.mark.parametrize("tiles", [1, 16])
@pytest.mark.parametrize("seed", range(3))
def test_as_many_nonzeros_as_rows_in_sixteen_cells_each(values, tiles, seed):
    product = planted(np.random.default_rng(seed), (8192, 8192), 8192, values)
    assert_exact(sketched(product, 131072, 5, seed, tiles), product)


@pytest.mark.parametrize("values", ["varied", "signs", "wide"])
@pytest.mark.parametrize("seed", range(3))
def test_many_repetitions_of_few_cells(values, seed):
    product = planted(np.random.default_rng(seed), (8192, 8192), 500, values)
    assert_exact(sketched(product, 4096, 20, seed), product)


@pytest.mark.parametrize("values", ["varied", "signs"])
@pytest.mark.parametrize("seed", range(3))
def test_nonzeros_that_fill_a_few_rows(values, seed):
    product = planted(np.random.default_rng(seed), (8192, 8192), 10_000, values, rows=3)
    assert_exact(sketched(product, 131072, 5, seed), product)


@pytest.mark.parametrize("size", [10**5, 10**7, 2**31 - 1])
@pytest.mark.parametrize("values", ["varied", "signs"])
@pytest.mark.parametrize("seed", range(2))
def test_the_locator_needs_no_scan(size, values, seed):
    product = planted(np.random.default_rng(seed), (size, size), 2000, values)
    assert_exact(sketched(product, 32768, 5, seed, locator=3), product)


@pytest.mark.parametrize("seed", range(4))
def test_the_locator_corrects_bits_that_noise_has_flipped(seed):
    random, shape = np.random.default_rng(seed), (10**7, 10**7)
    large = planted(random, shape, 300, "signs")
    noise = planted(random, shape, 200_000).tocoo()
    noise.data *= 0.014
    both = [np.append(*parts) for parts in zip(*((x.data, *x.coords) for x in (large, noise)))]  # noqa: B905
    product = scipy.sparse.coo_array((both[0], both[1:]), shape)
    estimator = sketched(product, 4096, 7, seed, locator=3)
    assert answer(topk(estimator, delta=0.5)).keys() == entries(large).keys()

    # The case is one in which the words cannot just be read off.
    clean = sketched(large, 4096, 7, seed, locator=3)
    cells = clean.hashes.locate(large.row, large.col)[0][0]
    bits = [
        np.abs(planes) > np.abs(each.table[0, cells] - planes)
        for each in (clean, estimator)
        for planes in [each.locator[0][:, cells]]
    ]
    assert (bits[0] != bits[1]).any()


@pytest.mark.parametrize("seed", range(40))
def test_any_layout_at_the_planned_load(seed):
    random = np.random.default_rng(seed)
    symmetric, depth = seed % 3 == 0, int(random.choice([3, 4, 5, 7]))
    rows = int(random.integers(500, 3000))
    shape = rows, rows if symmetric else int(random.integers(500, 3000))
    count, tiles = int(random.integers(20, 1500)), int(random.choice([1, 2, 3, 8]))
    product = planted(random, shape, count, ["varied", "signs"][seed % 2], symmetric=symmetric)
    twice = 1 + symmetric
    least = budget.least_buckets(count * twice, depth * twice, shape[0] * shape[1] / twice)
    size = -(-max(least, 4096) // tiles**2)
    size = 1 << (size - 1).bit_length() if seed % 4 else size
    assert_exact(
        sketched(product, size * tiles**2, depth, seed, tiles, symmetric=symmetric), product
    )


@pytest.mark.parametrize("seed", range(60))
def test_an_overloaded_sketch_invents_nothing_and_owns_up(seed):
    random = np.random.default_rng(seed)
    depth, load = int(random.choice([1, 2, 3, 5, 8])), 10 ** random.uniform(-1.5, 0.7)
    values = ["varied", "signs", "wide"][seed % 3]
    product = planted(random, (700, 600), int(load * 1024), values, rows=[None, 6][seed % 2])
    truth = entries(product)
    found = topk(sketched(product, 1024, depth, seed, int(random.choice([1, 4]))), delta=0.25)
    assert answer(found).keys() <= truth.keys()
    assert entries(product, max(found.resolution, 0.3)).keys() <= answer(found).keys()


def test_k_takes_the_largest_and_refit_gives_the_same_values():
    product = planted(np.random.default_rng(0), (900, 1100), 300)
    estimator = sketched(product, 2048, 5, 0)
    found = topk(estimator, k=20)
    np.testing.assert_allclose(np.abs(found.values), np.sort(np.abs(product.data))[::-1][:20])
    fit = refit(estimator, **RESOURCES)
    assert np.array_equal(fit.estimate(found.rows, found.cols), found.values)


@pytest.mark.parametrize(("values", "size", "load"), [("varied", 4096, 16), ("signs", 2048, 32)])
def test_three_repetitions_nearly_always_finish_and_no_ghost_is_listed(values, size, load):
    complete = 0
    for seed in range(20):
        product = planted(np.random.default_rng(seed), (size, size), size, values)
        found = topk(sketched(product, load * size, 3, seed, 32), delta=0.25)
        assert answer(found).keys() <= entries(product).keys()
        complete += found.complete
    assert complete >= 17


def test_an_entry_whose_two_cells_are_anothers_too_is_not_guessed():
    complete = 0
    for seed in range(100):
        product = planted(np.random.default_rng(seed), (256, 256), 256)
        found = topk(sketched(product, 16384, 2, seed, 2), delta=0.25)
        assert answer(found).keys() <= entries(product).keys()
        assert found.complete == (len(found.rows) == len(entries(product)))
        complete += found.complete
    assert 80 < complete < 100
