"""nnz_estimate, frob_bound and multiply, each against forming the product."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse

import cmm
from benchmarks.harness import Row, Run, compare, main, measure, score
from benchmarks.inputs import planted, random_sparse

#: The share of the rows on which a dense peer is timed at n = 8192.
SLICE = 8


def _count_note(ours: Run, truth: int) -> str:
    found = ours.result
    estimate, bound = found.estimate / truth, found.upper_bound / truth
    return f"estimate {estimate:.4f}, bound {bound:.3f} of {truth}"


def nnz_dense() -> Iterator[Row]:
    for count in (1000, 10**6):
        a, b, product = planted(8192, count)
        ours = measure(lambda a=a, b=b: cmm.nnz_estimate(a, b), 2)
        top = a[: len(a) // SLICE]
        theirs = measure(lambda top=top, b=b: np.count_nonzero(np.abs(top @ b) > 1e-9), 1)
        note = _count_note(ours, product.nnz)
        yield compare("nnz-estimate, dense 8192²", "NumPy", ours, theirs, SLICE, note=note)


def nnz_sparse() -> Iterator[Row]:
    a, b = random_sparse(10**6, 5 * 10**6)
    ours, rows = measure(lambda: cmm.nnz_estimate(a, b), 2), a.tocsr()
    theirs = measure(lambda: (rows @ b).nnz, 1)
    note = _count_note(ours, theirs.result)
    yield compare("nnz-estimate, sparse 10⁶², 5·10⁶ entries each", "SciPy", ours, theirs, note=note)


def frob_dense() -> Iterator[Row]:
    a, b, product = planted(8192, 8192)
    ours = measure(lambda: cmm.frob_bound(a, b))
    theirs = measure(lambda: np.linalg.norm(a[: len(a) // SLICE] @ b), 1)
    found, truth = ours.result, np.linalg.norm(product.data)
    note = f"estimate {found.estimate / truth:.4f}, bound {found.upper_bound / truth:.3f} of it"
    yield compare("frob-bound, dense 8192²", "NumPy", ours, theirs, SLICE, note=note)


def _product_row(case: str, peer: str, ours: Run, theirs: Run, truth, scale: int = 1) -> Row:
    matrix = ours.result.matrix
    note = f"largest error {abs(matrix - truth).max():.1g}, floor {ours.result.floor:.1g}"
    accuracy = score(matrix.coords, truth.tocoo().coords)
    return compare(case, peer, ours, theirs, scale, note=note, **accuracy)


def multiply_dense() -> Iterator[Row]:
    a, b, product = planted(8192, 8192)
    ours = measure(lambda: cmm.multiply(a, b))
    theirs = measure(lambda: np.nonzero(np.abs(a[: len(a) // SLICE] @ b) > 1e-9), 1)
    case = "multiply, dense 8192², 8192 nonzeros"
    yield _product_row(case, "NumPy", ours, theirs, product, SLICE)


def minus() -> Iterator[Row]:
    random, size = np.random.default_rng(0), 4096
    a, b = random.normal(size=(2, size, size))
    at = np.divmod(random.choice(size * size, 20, replace=False), size)
    wrong = scipy.sparse.csr_array((10 ** random.uniform(-4, 2, 20), at), (size, size))
    claimed = a @ b - wrong
    ours = measure(lambda: cmm.multiply(a, b, minus=claimed))
    theirs = measure(lambda: np.nonzero(np.abs(a @ b - claimed) > 1e-9), 1)
    yield _product_row("multiply --minus, dense 4096², 20 wrong", "NumPy", ours, theirs, wrong)


def multiply_sparse() -> Iterator[Row]:
    """Nothing cancels here, so a sketch cannot help: cmm multiplies, sorts and checks."""
    a, b = random_sparse(10**6, 2 * 10**6)
    ours, rows = measure(lambda: cmm.multiply(a, b), 4), a.tocsr()
    theirs = measure(lambda: rows @ b, 4)
    note = f"largest error {abs(ours.result.matrix - theirs.result).max():.1g}"
    case = "multiply, sparse 10⁶², 2·10⁶ entries each"
    yield compare(case, "SciPy", ours, theirs, note=note, target=1)


CASES = [nnz_dense, nnz_sparse, frob_dense, multiply_dense, minus, multiply_sparse]

if __name__ == "__main__":
    main(CASES)
