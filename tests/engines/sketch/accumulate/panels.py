"""Panels in every form that a source may give, cut from explicit factors."""

import itertools

import numpy as np
import scipy.sparse

from cmm.base.code import code_length, encode
from cmm.base.panel import Panel, Sparse
from tests.oracle import table_of

FORMS = ("rows", "columns", "sparse")


def factor(rng, rows, inner, density=1.0, dtype=np.float64):
    values = rng.standard_normal((rows, inner)) * (rng.random((rows, inner)) < density)
    return values.astype(dtype)


def block(matrix, form):
    """Dense forms are read-only views of a larger array, whose other items must not be read."""
    if form == "sparse":
        return Sparse.from_scipy(scipy.sparse.csc_array(matrix))
    order = "C" if form == "rows" else "F"
    larger = np.full(np.add(matrix.shape, 3), np.nan, matrix.dtype, order)
    larger[1:-2, 1:-2] = matrix
    larger.flags.writeable = False
    return larger[1:-2, 1:-2]


def panels(a, b, forms=("rows", "columns"), widths=(37, 1, 16, 2)):
    """The panels of ``a @ b.T``. If ``a is b``, each has one block."""
    start = 0
    for width in itertools.cycle(widths):
        ks = np.arange(start, min(start + width, a.shape[1]))
        if not len(ks):
            return
        left = block(a[:, ks], forms[0])
        yield Panel(ks, left, left if a is b else block(b[:, ks], forms[1]))
        start += width


def fed(accumulator, some_panels):
    for panel in some_panels:
        accumulator.add(panel)
    return accumulator.finish()


def planes_of(product, hashes):
    """The locator's planes of an explicit product."""
    product, planes = scipy.sparse.coo_array(product), []
    for index, count in zip(product.coords, product.shape, strict=True):
        for bit in range(code_length(count)):
            masked = product.copy()
            masked.data = masked.data * (encode(index, count) >> bit & 1)
            planes.append(table_of(masked, hashes))
    return np.stack(planes, 1)


class ListFeed:
    """A feed of panels that are already made."""

    nbytes = 1

    def __init__(self, shape, some_panels=()):
        self.shape, self.held = shape, list(some_panels)
        self.span = range(self.held[-1].ks[-1] + 1 if self.held else 0)

    def panels(self, memory, panel_bytes):
        return iter(self.held)

    def describe(self, side, index, k):
        return f"side {side} index {index} k {k}"
