"""Factors whose product is known, for the tests of nnz_estimate, frob_bound and multiply."""

import os
import threading

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from cmm.base import rates
from cmm.passes.job import Job


def forbid_exact(monkeypatch):
    """Make plain multiplication look so slow that a small product is sketched like a large one."""
    monkeypatch.setattr(rates, "PLAIN_ENTRY", 1e-3)
    monkeypatch.setattr(rates, "SPARSE_HOLD", 1e-1)
    monkeypatch.setattr(rates, "SPARSE_LIST", 1e-1)
    monkeypatch.setattr(rates, "PLAIN_CELL", 1e-3)


def support(random, shape, count, layout="spread"):
    """About ``count`` distinct positions: anywhere, in a few lines, or filling a block."""
    rows, cols = shape
    if layout == "spread":
        return np.divmod(random.choice(rows * cols, count, replace=False), cols)
    if layout == "column":
        return support(random, shape[::-1], count, "row")[::-1]
    height = -(-count // cols) if layout == "row" else max(round(count**0.5), 1)
    width = count // height
    top, left = random.integers(rows - height + 1), random.integers(cols - width + 1)
    i, j = np.divmod(np.arange(height * width), width)
    return i + top, j + left


def sparse_product(random, shape, count, layout="spread", sizes=(0.5, 2)):
    """Its magnitudes are log-uniform between ``sizes``."""
    rows, cols = support(random, shape, count, layout)
    values = np.exp(random.uniform(*np.log(sizes), len(rows))) * random.choice([-1, 1], len(rows))
    return sp.coo_array((values, (rows, cols)), shape)


def dense_factors(product):
    """Its width must be a power of two."""
    orthogonal = scipy.linalg.hadamard(product.shape[1]) / np.sqrt(product.shape[1])
    return product @ orthogonal, orthogonal


def sparse_factors(random, product, heavy=30):
    """Sparse factors, in which three outer products of ``heavy``² terms cancel."""
    (height, width), integer = product.shape, product.dtype.kind == "i"
    cols, ks = np.unique(product.col, return_inverse=True)
    x, y = (random.choice(n, min(heavy, n), replace=False) for n in (height, width))
    u, v, w = (random.integers(1, 9, len(at)) * (1 if integer else 0.1) for at in (x, y, y))
    extra, inner = len(cols) + np.arange(3), len(cols) + 3
    a = (product.data, u, u, -u), (product.row, x, x, x), (ks, extra.repeat(len(x)))
    ones = np.ones(len(cols), product.dtype)
    b = (ones, v, w, v + w), (np.arange(len(cols)), extra.repeat(len(y))), (cols, y, y, y)
    return tuple(
        sp.coo_array((np.concatenate(values), (np.concatenate(i), np.concatenate(j))), shape)
        for (values, i, j), shape in ((a, (height, inner)), (b, (inner, width)))
    )


def piped(path, folder):
    """A named pipe that gives the file's bytes once."""
    pipe = folder / f"{path.stem}.pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=[path.read_bytes()], daemon=True).start()
    return pipe


def count_passes(monkeypatch):
    """A list that gains the stage of each pass."""
    stages, run = [], Job.run

    def counted(job, make, stage):
        stages.append(stage)
        return run(job, make, stage)

    monkeypatch.setattr(Job, "run", counted)
    return stages
