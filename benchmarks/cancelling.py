"""`topk` of two matrices whose terms cancel, with nothing set: the planner should pick a sketch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import cmm
from benchmarks.harness import Row, Run, compare, main, measure, score
from benchmarks.inputs import cancelling, planted, sparse_product
from benchmarks.peers import blas

DELTA = 0.25


def _ours(a: Any, b: Any, product: Any, **options: Any) -> tuple[Run, dict[str, Any]]:
    run = measure(lambda: cmm.topk(a, b, delta=DELTA, **options), 2)
    accuracy = score((run.result.rows, run.result.cols), product.tocoo().coords)
    return run, accuracy | {"note": f"{run.result.engine} engine"}


def topk_dense_cancelling() -> Iterator[Row]:
    for size in (4096, 8192):
        a, b, product = planted(size, size)
        ours, accuracy = _ours(a, b, product)
        peer = blas(a.astype(np.float32), b.astype(np.float32))
        yield compare(
            f"topk, dense {size}², {size} nonzeros", "BLAS float32", ours, *peer, **accuracy
        )


def topk_minus() -> Iterator[Row]:
    """Where is C not the product of A and B?"""
    size = 8192
    a, b, product = planted(size, 1)
    a += (shift := np.random.default_rng(0).normal(size=(size, 1)))
    faults = sparse_product(size, 100)
    c = shift * b.sum(axis=0) + (product - faults)
    ours, accuracy = _ours(a, b, faults, minus=c)
    peer = blas(a.astype(np.float32), b.astype(np.float32))
    yield compare(
        f"topk of AB - C, dense {size}², 100 nonzeros", "BLAS float32", ours, *peer, **accuracy
    )


def topk_sparse_cancelling() -> Iterator[Row]:
    a, b, product = cancelling(10**5, 2000, 200, 2000)
    ours, accuracy = _ours(a, b, product)
    rows = a.tocsr()[: a.shape[0] // 16]
    peer = measure(lambda: np.count_nonzero(np.abs((rows @ b).data) > DELTA), 1)
    case = "topk, sparse, n = 10⁵, 1.6·10⁹ terms that cancel but for 2000"
    yield compare(case, "SciPy", ours, peer, 16, **accuracy)


CASES = [topk_dense_cancelling, topk_minus, topk_sparse_cancelling]

if __name__ == "__main__":
    main(CASES)
