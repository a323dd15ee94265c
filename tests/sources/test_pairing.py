import numpy as np
import pytest
import scipy.sparse

from cmm.base.panel import Sparse
from cmm.sources.opening import open_source
from cmm.sources.pairing import Minus, Pair

FORMS = [np.array, np.asfortranarray, scipy.sparse.csr_array, scipy.sparse.coo_array]


def product_of(feed, panel_bytes):
    total, last = np.zeros(feed.shape), -1
    for panel in feed.panels(2**20, panel_bytes):
        a, b = (x.to_scipy().toarray() if isinstance(x, Sparse) else x for x in (panel.a, panel.b))
        assert (np.diff(panel.ks, prepend=last) > 0).all()
        assert a.shape[1] == b.shape[1] == len(panel.ks)
        total, last = total + a @ b.T, panel.ks[-1]
    return total


@pytest.mark.parametrize("seed", range(60))
def test_panels_add_up_to_the_product_of_any_span(seed):
    rng = np.random.default_rng(seed)
    rows, inner, cols = rng.integers(1, 40, 3)
    a, b = (
        rng.normal(size=shape) * (rng.random(shape) < rng.choice([0, 0.02, 0.3, 1]))
        for shape in ((rows, inner), (inner, cols))
    )
    flips = rng.random(2) < 0.5
    sources = [
        open_source(FORMS[rng.integers(4)](x.T if flip else x), "M")
        for x, flip in zip((a, b), flips, strict=True)
    ]
    span, size = range(*sorted(rng.integers(inner + 1, size=2))), int(rng.choice([1, 500, 10**6]))
    total = product_of(Pair(*sources, *flips, span), size)
    np.testing.assert_allclose(total, a[:, span] @ b[span], atol=1e-12)
    np.testing.assert_array_equal(product_of(Minus(sources[0]), size), -(a.T if flips[0] else a))


def test_a_matrix_times_its_transpose_is_read_once():
    source = open_source(np.ones((3, 50)), "M")
    panels = list(Pair(source, source, transpose_b=True).panels(2**20, 100))
    assert len(panels) > 1
    assert all(panel.a is panel.b for panel in panels)
