"""From factors in memory to the large entries of their product: `sketch`, and then `topk`."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import scipy.sparse

import cmm
from benchmarks.harness import Row, Run, compare, main, measure, score
from benchmarks.inputs import cancelling, planted, random_sparse
from benchmarks.peers import blas
from cmm.base.limits import usable_cores
from cmm.base.runtime import load_kernels

SIZES = (1024, 2048, 4096, 8192, 16384)
#: The least ratios to float64 BLAS: given only --delta, and with sizes set by hand.
FLOORS, TARGETS = {2048: 2, 8192: 20, 16384: 45}, {8192: 15, 16384: 40}
DELTA = 0.25


def _find(a, b, delta: float = DELTA, /, **options) -> Run:
    return measure(lambda: cmm.sketch(a, b, **options).topk(delta=delta), 5, 30)


def _accuracy(ours: Run, product) -> dict:
    found, truth = ours.result, product.tocoo()
    error = np.abs(found.values - product.tocsr()[found.rows, found.cols]).max(initial=0)
    notes = [f"largest error {error:.0e}", "said incomplete" * (not found.complete)]
    return score((found.rows, found.cols), truth.coords) | {"note": "; ".join(filter(None, notes))}


@cache
def against_blas(size: int) -> list[Row]:
    """Dense n² factors whose product has n nonzeros. The first two rows are for the plot."""
    load_kernels()  # as in a process that has done a large job before
    a, b, product = planted(size, size)
    case, peer = f"dense {size}², {size} nonzeros", blas(a, b)
    single = blas(a.astype(np.float32), b.astype(np.float32))
    ours = _find(a, b, delta=DELTA)
    chosen, accuracy = f"{case}, sized by --delta", _accuracy(ours, product)
    rows = [
        compare(chosen, "BLAS float64", ours, *peer, target=FLOORS.get(size), **accuracy),
        compare(chosen, "BLAS float32", ours, *single, **accuracy),
    ]
    by_hand = [(16 * size, 3, max(size // 128, 32), TARGETS.get(size))]
    if size == 8192:
        by_hand += [(131072, 5, 16, 8), (131072, 5, 1, None)]
    for buckets, depth, tiles, target in by_hand:
        ours = _find(a, b, buckets=buckets, depth=depth, tiles=tiles)
        given = f"{case}, -b {buckets} -d {depth} --tiles {tiles}"
        accuracy = _accuracy(ours, product)
        rows.append(compare(given, "BLAS float64", ours, *peer, target=target, **accuracy))
    return rows


def dense() -> Iterator[Row]:
    for size in SIZES:
        yield from against_blas(size)


def locator() -> Iterator[Row]:
    runs = {}
    for size in (10**5, 10**7):
        # So many terms cancel that most rows and columns hold one, and a search cannot skip them.
        a, b, product = cancelling(size, 2000, 300_000, 2)
        sketch = cmm.sketch(a, b, buckets=32768, depth=5, locator=True)
        runs[size] = measure(partial(sketch.topk, delta=DELTA), 5)
        accuracy = _accuracy(runs[size], product)
    case = "topk by locator, 2000 nonzeros, n = 10⁷"
    yield compare(case, "n = 10⁵", runs[10**7], runs[10**5], target=1 / 3, **accuracy)


def _sparse_peers(case: str, a, b, ours: Run, delta: float, **accuracy) -> Iterator[Row]:
    from sparse_dot_topn import sp_matmul_topn

    rows = a.tocsr()
    theirs = measure(lambda: np.count_nonzero(np.abs((rows @ b).data) > delta), 1)
    yield compare(case, "SciPy", ours, theirs, **accuracy)
    # It keeps the ten largest of each row, and only positive ones.
    matrices = map(scipy.sparse.csr_matrix, (rows, b))
    topn = partial(sp_matmul_topn, *matrices, 10, threshold=delta, n_threads=usable_cores())
    yield compare(case, "sparse_dot_topn", ours, measure(topn, 1), **accuracy)


def sparse_cancelling() -> Iterator[Row]:
    a, b, product = cancelling(10**5, 2000, 200, 2000)
    ours = _find(a, b, delta=DELTA)
    case = "sparse, n = 10⁵, 1.6·10⁹ terms that cancel but for 2000, sized by --delta"
    yield from _sparse_peers(case, a, b, ours, DELTA, **_accuracy(ours, product))


def sparse_random() -> Iterator[Row]:
    """A loss: few terms meet, and the largest entries are only the tail of the rest."""
    (a, b), delta = random_sparse(10**6, 3 * 10**6), 10.0
    product = (a @ b).tocsr()
    product.data *= np.abs(product.data) > delta
    product.eliminate_zeros()
    ours = _find(a, b, delta, delta=delta)
    case = "sparse, n = 10⁶, 9·10⁶ terms that do not cancel, sized by --delta"
    yield from _sparse_peers(case, a, b, ours, delta, **_accuracy(ours, product))


def dense_random() -> Iterator[Row]:
    """A loss: nothing stands out of a product of random factors, so cmm multiplies exactly."""
    (a, b), delta = np.random.default_rng(0).normal(size=(2, 4096, 4096)), 300.0
    ours = _find(a, b, delta, delta=delta)
    theirs = measure(lambda: np.nonzero(np.abs(a @ b) > delta), 2)
    accuracy = score((ours.result.rows, ours.result.cols), theirs.result)
    yield compare(
        "dense 4096², pure noise, sized by --delta", "BLAS float64", ours, theirs, **accuracy
    )


CASES = [dense, locator, sparse_cancelling, sparse_random, dense_random]

if __name__ == "__main__":
    main(CASES)
