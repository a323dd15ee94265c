"""Inputs whose product, or covariance, is known."""

import numpy as np
import scipy.sparse


def sparse_product(rng, shape, count, values=None):
    """Dense factors, and their product, which has ``count`` nonzeros of magnitude 1 to 2."""
    product = np.zeros(shape)
    if values is None:
        values = rng.uniform(1, 2, count) * rng.choice([-1, 1], count)
    product.flat[rng.choice(product.size, count, replace=False)] = values
    return *factors_of(rng, product), product


def factors_of(rng, product):
    """Dense A and B with that product, to rounding."""
    rotation = np.linalg.qr(rng.normal(size=(len(product), len(product))))[0]
    return rotation, rotation.T @ product


def sparse_matrix(rng, shape, count):
    """About ``count`` normal entries at random places."""
    places = tuple(rng.integers(size, size=count) for size in shape)
    matrix = scipy.sparse.coo_array((rng.normal(size=count), places), shape=shape)
    matrix.sum_duplicates()
    return matrix


def factor_data(rng, variables, samples, factors=0, pairs=0, strength=1.0):
    """Rows are variables: noise plus common factors. Rows 2p and 2p + 1 are nearly equal."""
    loadings = rng.normal(size=(variables, factors)) * strength / np.sqrt(max(factors, 1))
    data = rng.normal(size=(variables, samples)) + loadings @ rng.normal(size=(factors, samples))
    data[1 : 2 * pairs : 2] = data[: 2 * pairs : 2] + 0.2 * rng.normal(size=(pairs, samples))
    return data


def above(matrix, delta, symmetric=False):
    """The positions of the entries of magnitude above ``delta``."""
    large = np.abs(matrix) > delta
    return positions(np.nonzero(np.triu(large, 1) if symmetric else large))


def positions(entries):
    rows, cols, *_ = entries
    return set(zip(rows.tolist(), cols.tolist(), strict=True))


def everything(sketch, **options):
    return sketch.query(np.arange(sketch.shape[0])[:, None], np.arange(sketch.shape[1]), **options)


def stored(sketch, folder):
    """The members of a sketch's file, as NumPy alone reads them."""
    sketch.save(folder / "stored.sketch")
    with np.load(folder / "stored.sketch", allow_pickle=False) as members:
        return dict(members)
