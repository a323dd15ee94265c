"""The paper's guarantees, through the public functions and over many seeds."""

import math

import numpy as np
import pytest

import cmm
from tests.products import everything, factors_of, sparse_product

SEEDS = 400


def errors_of_one_repetition(product, **sizes):
    a, b = factors_of(np.random.default_rng(0), product)
    sketches = (cmm.sketch(a, b, depth=1, seed=seed, **sizes) for seed in range(SEEDS))
    return np.array([everything(sketch) for sketch in sketches]) - product


def assert_unbiased_within(errors, variance):
    """``variance`` bounds each entry's. It is nearly reached, so a looser one would not pass."""
    scores = errors.mean(0) / np.sqrt(variance / SEEDS)
    assert np.abs(scores).max() < 4.5
    ratios = np.square(errors).mean(0) / variance
    assert 0.75 < ratios.mean() < 1.15
    assert ratios.max() < 1.8


@pytest.mark.parametrize(("buckets", "transform"), [(16, "wht"), (16, "fft"), (15, "fft")])
def test_theorem_2_one_repetition_is_unbiased_within_the_variance_bound(buckets, transform):
    product = np.random.default_rng(1).uniform(0.5, 1.5, (12, 14))  # a lost sign would show
    errors = errors_of_one_repetition(product, buckets=buckets, transform=transform)
    assert_unbiased_within(errors, np.square(product).sum() / buckets)


@pytest.mark.parametrize(("buckets", "tiles"), [(64, 4), (16, 4), (27, 3)])
def test_tiles_add_the_mass_of_an_entrys_row_and_column_to_the_bound(buckets, tiles):
    product = np.random.default_rng(2).uniform(0.5, 1.5, (20, 24))
    product[3] *= 4
    errors = errors_of_one_repetition(product, buckets=buckets, tiles=tiles)
    squares = np.square(product)
    lines = squares.sum(1, keepdims=True) + squares.sum(0)
    assert_unbiased_within(errors, (squares.sum() + (tiles - 1) * lines) / buckets)
    assert np.square(errors[:, 3]).mean() > 1.4 * squares.sum() / buckets


@pytest.mark.parametrize("transform", ["wht", "fft"])
def test_theorem_5_a_product_with_an_eighth_as_many_nonzeros_as_cells_is_exact(transform):
    size, buckets = 32, 256
    for seed in range(40):
        a, b, product = sparse_product(np.random.default_rng(seed), (size, size), buckets // 8)
        depth = 6 * math.ceil(math.log2(size)) + 1
        sketch = cmm.sketch(a, b, buckets=buckets, depth=depth, transform=transform, seed=seed)
        np.testing.assert_allclose(everything(sketch), product, atol=1e-12)


@pytest.mark.parametrize("transform", ["wht", "fft"])
def test_theorem_6_the_error_follows_the_tail_and_not_the_large_entries(transform):
    size, buckets = 32, 256
    for seed in range(40):
        rng = np.random.default_rng(seed)
        product = rng.standard_t(3, (size, size))
        product.flat[rng.choice(product.size, buckets // 20, replace=False)] = 1e6
        tail = np.sort(np.square(product), None)[: -(buckets // 20)].sum()
        sizes = {"buckets": buckets, "depth": 31, "transform": transform, "seed": seed}
        sketch = cmm.sketch(*factors_of(rng, product), **sizes)
        assert np.abs(everything(sketch) - product).max() < 12 * math.sqrt(tail / buckets)
