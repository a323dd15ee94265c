"""Error bars cover, noise is never listed, and what is called complete is complete."""

import numpy as np
import pytest
import scipy.io

from cmm.engines.sketch.recover.noise import Noise
from cmm.engines.sketch.recover.refit import refit
from tests.engines.sketch.recover.cases import (
    RESOURCES,
    Exact,
    answer,
    entries,
    planted,
    sketched,
    topk,
)

SHAPE = 300, 400
LAYOUTS = [(4096, 5, 1), (4096, 4, 8), (4096, 5, 64), (3000, 1, 1), (1024, 20, 4)]


def skewed(random):
    scales = [random.lognormal(0, 1, count) for count in SHAPE]
    return random.lognormal(0, 1, SHAPE) * np.outer(*scales)


def loud_lines(random):
    product = random.normal(size=SHAPE)
    product[:3] *= 20
    product[:, :2] *= 20
    return product


BACKGROUNDS = {
    "normal": lambda random: random.normal(size=SHAPE),
    "signs": lambda random: random.choice([-1.0, 1.0], SHAPE),
    "heavy tails": lambda random: random.standard_t(2, SHAPE),
    "skewed": skewed,
    "loud lines": loud_lines,
    "rank one": lambda random: np.outer(*(random.random(count) for count in SHAPE)),
}


def coverage(product, layout, seeds, refitted):
    """The share of entries inside their intervals, and inside intervals half as wide."""
    shares = []
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        rows, cols = (random.integers(count, size=4000) for count in product.shape)
        estimator = sketched(product, *layout[:2], seed, layout[2])
        fit = refit(estimator, **RESOURCES) if refitted else estimator
        errors = (fit if refitted else Noise(estimator)).errors(rows, cols)
        off = np.abs(fit.estimate(rows, cols) - product[rows, cols])
        shares.append([np.mean(off <= errors), np.mean(off <= errors / 2)])
    return np.mean(shares, axis=0)


@pytest.mark.parametrize("refitted", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", BACKGROUNDS)
def test_the_intervals_cover(name, layout, refitted):
    random = np.random.default_rng(0)
    product = BACKGROUNDS[name](random) + 100 * planted(random, SHAPE, 50).toarray()
    covered, by_half = coverage(product, layout, 3, refitted)
    assert by_half < 0.94
    assert covered >= 0.92
    # A band of one-cell tiles is a small sample of uneven noise, and the bars allow for that.
    if name == "normal" or layout[0] > layout[2] ** 2:
        assert covered <= 0.995


@pytest.mark.parametrize("refitted", [False, True])
@pytest.mark.parametrize("layout", [(16384, 5, 1), (16384, 5, 16), (16384, 5, 128)])
@pytest.mark.parametrize("name", ["cryg2500.mtx", "bcsstk13.mtx"])
def test_the_intervals_cover_on_real_products(shared, name, layout, refitted):
    matrix = scipy.io.mmread(shared / "public" / name).tocsr()
    assert coverage((matrix @ matrix).toarray(), layout, 2 if refitted else 4, refitted)[0] >= 0.92


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_intervals_of_the_entries_found_cover_too(layout):
    covered = []
    for seed in range(8):
        random = np.random.default_rng(seed)
        product = random.normal(size=SHAPE) + 300 * planted(random, SHAPE, 40).toarray()
        found = topk(sketched(product, 4 * layout[0], max(layout[1], 3), seed, layout[2]), delta=75)
        covered += list(np.abs(found.values - product[found.rows, found.cols]) <= found.errors)
    assert len(covered) > 300
    assert 0.92 <= np.mean(covered) <= 0.995


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", ["normal", "signs", "rank one"])
def test_pure_noise_lists_nothing_and_is_incomplete(name, layout):
    for seed in range(8):
        product = BACKGROUNDS[name](np.random.default_rng(seed))
        found = topk(sketched(product, *layout[:2], seed, layout[2]), delta=0.5)
        assert (len(found.rows), found.complete) == (0, False)
        assert found.resolution > np.abs(product).max()


@pytest.mark.parametrize("verified", [False, True])
@pytest.mark.parametrize("name", BACKGROUNDS)
def test_nothing_above_the_resolution_is_missed_and_nothing_small_is_listed(name, verified):
    missed = listed = 0
    for seed in range(10):
        random = np.random.default_rng(seed)
        background = BACKGROUNDS[name](random)
        noise = np.linalg.norm(background) / 64
        large = planted(random, SHAPE, 30, "wide").toarray()
        product = background + noise * np.sign(large) * 40 * np.abs(large) ** (1 / 9)
        buckets, depth, tiles = LAYOUTS[seed % 3]
        exact = Exact(product) if verified else None
        found = topk(sketched(product, buckets, depth, seed, tiles), delta=noise, exact=exact)
        missed += len(entries(product, max(found.resolution, 2 * noise)).keys() - answer(found))
        listed += len(found.rows)
        assert (np.abs(product[found.rows, found.cols]) > 0.1 * np.abs(found.values)).all()
    assert listed > 100
    assert missed <= 1


@pytest.mark.parametrize("seed", range(5))
def test_the_buckets_that_a_warning_names_are_enough(seed):
    random = np.random.default_rng(seed)
    large = planted(random, SHAPE, 20)
    product = 0.05 * random.normal(size=SHAPE) + 2 * large.toarray()
    first = topk(sketched(product, 1024, 5, seed), delta=0.5)
    assert not first.complete
    second = topk(sketched(product, first.buckets_needed, 5, seed), delta=0.5)
    assert second.complete
    assert answer(second).keys() == entries(large).keys()


def test_a_hopeless_request_hands_over_a_bounded_number_of_candidates():
    product = np.random.default_rng(0).normal(size=(1500, 1500))
    exact = Exact(product)
    found = topk(sketched(product, 256, 3, 0), delta=0.01, exact=exact, memory=2**24)
    assert not found.complete
    assert sum(exact.calls) <= 2**16
