"""Products with known entries, and their sketches by the oracle."""

import numpy as np
import scipy.sparse

from cmm.base.code import code_length, encode
from cmm.base.hashing import Hashes
from cmm.engines.sketch.recover.estimator import Estimator
from cmm.engines.sketch.recover.search import search
from tests.oracle import table_of

RESOURCES = {"threads": 2, "memory": 2**30}


def planted(random, shape, count, values="varied", rows=None, symmetric=False):
    """A sparse product with about ``count`` nonzeros, in ``rows`` rows if that is given."""
    i = random.integers(shape[0], size=count)
    if rows:
        i = random.choice(random.choice(shape[0], rows, replace=False), count)
    j = random.integers(shape[1], size=count)
    if symmetric:
        i, j = np.minimum(i, j)[i != j], np.maximum(i, j)[i != j]
    i, j = np.unique([i, j], axis=1)
    sizes = {
        "signs": np.ones(len(i)),
        "varied": random.uniform(0.5, 2, len(i)),
        "wide": 10 ** random.uniform(-9, 0, len(i)),
    }[values]
    product = scipy.sparse.coo_array((sizes * random.choice([-1, 1], len(i)), (i, j)), shape)
    if not symmetric:
        return product
    both = np.tile(product.data, 2), (np.append(i, j), np.append(j, i))
    return scipy.sparse.coo_array(both, shape)


def locator_of(product, hashes):
    product = scipy.sparse.coo_array(product)
    cells, signs = hashes.locate(product.row, product.col)
    masks = [
        encode(index, size) >> np.uint64(bit) & np.uint64(1)
        for index, size in zip(product.coords, product.shape, strict=True)
        for bit in range(code_length(size))
    ]
    return np.array(
        [
            [np.bincount(at, sign * mask * product.data, hashes.buckets) for mask in masks]
            for at, sign in zip(cells, signs, strict=True)
        ]
    )


def sketched(product, buckets, depth, seed, tiles=1, transform="auto", locator=0, **more):
    """With ``low_rank``, ``product`` is what the table holds beside it."""
    hashes = Hashes.draw(buckets, depth, tiles, transform, seed)
    table = table_of(product, hashes)
    planes = locator_of(product, hashes.first(locator)) if locator else None
    return Estimator(product.shape, hashes, table, 1e-14 * np.abs(table).max(), planes, **more)


def topk(estimator, k=None, delta=None, **options):
    return search(estimator, k, delta, **RESOURCES | options)


def entries(product, above=0.0, symmetric=False):
    product = scipy.sparse.coo_array(product)
    triples = zip(product.row.tolist(), product.col.tolist(), product.data.tolist(), strict=True)
    return {(i, j): v for i, j, v in triples if abs(v) > above and (i < j or not symmetric)}


def answer(found):
    pairs = zip(found.rows.tolist(), found.cols.tolist(), strict=True)
    return dict(zip(pairs, found.values.tolist(), strict=True))


class Exact:
    """Stands for the pass over the inputs, and records what it is asked."""

    def __init__(self, product):
        self.product, self.calls = product, []

    def __call__(self, rows, cols):
        self.calls.append(len(rows))
        return self.product[rows, cols], np.full(len(rows), 1e-15)
