"""Seeded factors that several benchmarks share."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse


def sparse_product(size: int, count: int) -> scipy.sparse.csr_array:
    """A square matrix with ``count`` nonzeros of magnitude 0.5 to 2."""
    random = np.random.default_rng(0)
    at = np.divmod(random.choice(size * size, count, replace=False), size)
    values = random.uniform(0.5, 2, count) * random.choice([-1, 1], count)
    return scipy.sparse.csr_array((values, at), (size, size))


def planted(size: int, count: int) -> tuple[np.ndarray, np.ndarray, scipy.sparse.csr_array]:
    """Dense square factors, and their product, which has ``count`` nonzeros.

    ``size`` is a power of two. B is its own inverse, and A is the product times B. The nonzeros
    are dealt to the rows in turn: at random places they would leave a third of A's rows zero.
    """
    random = np.random.default_rng(0)
    rows = np.resize(random.permutation(size), count)
    places = np.unique(rows * size + random.integers(size, size=count))
    values = random.uniform(0.5, 2, len(places)) * random.choice([-1, 1], len(places))
    product = scipy.sparse.csr_array((values, np.divmod(places, size)), (size, size))
    small = scipy.linalg.hadamard(64) / 8
    b = np.kron(small, scipy.linalg.hadamard(size // 64) / np.sqrt(size // 64))
    return product @ b, b, product


def random_sparse(size: int, entries: int) -> tuple[scipy.sparse.csc_array, scipy.sparse.csr_array]:
    """Square factors with entries at random places. Nothing cancels in their product."""
    random = np.random.default_rng(0)
    a, b = (
        scipy.sparse.csr_array(
            (random.normal(size=entries), random.integers(size, size=(2, entries), dtype=np.int32)),
            (size, size),
        )
        for _ in range(2)
    )
    return a.T, b


def cancelling(size: int, count: int, pairs: int, heavy: int) -> tuple[scipy.sparse.sparray, ...]:
    """Sparse factors, and their product, which has ``count`` nonzeros.

    Beside these, the factors hold ``pairs`` outer products of ``heavy``² terms and their negatives.
    """
    random, product = np.random.default_rng(1), sparse_product(size, count).tocoo()
    ks, lines = np.arange(count), np.arange(pairs).repeat(heavy)
    u, v = (
        scipy.sparse.csr_array(
            (random.normal(size=len(lines)), (lines, random.integers(size, size=len(lines)))),
            (pairs, size),
        )
        for _ in range(2)
    )
    left = scipy.sparse.csr_array((product.data, (ks, product.row)), (count, size))
    right = scipy.sparse.csr_array((np.ones(count), (ks, product.col)), (count, size))
    a, b = (scipy.sparse.vstack(x, "csr") for x in ([u, left, u], [v, right, -v]))
    return a.T, b, product
