import itertools
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse

from cmm.base.errors import InputError
from cmm.base.hashing import Hashes
from cmm.base.panel import Panel, Sparse
from cmm.engines.sketch.accumulate import routing
from cmm.engines.sketch.accumulate.locator import LocatorAccumulator
from cmm.engines.sketch.accumulate.routing import ROUTES
from cmm.engines.sketch.accumulate.table import TableAccumulator
from cmm.passes.helpers import helped_by
from tests.engines.sketch.accumulate.panels import FORMS, block, factor, fed, panels, planes_of
from tests.oracle import table_of

MEMORY = 2**28
#: Cells in a tile, tiles a side and transform: every way of multiplying spectra, and their edges.
LAYOUTS = [
    (1, 1, "wht"),
    (4, 1, "wht"),
    (8, 1, "wht"),
    (1024, 1, "wht"),
    (32768, 1, "wht"),
    (64, 2, "wht"),
    (4096, 3, "wht"),
    (32, 4, "wht"),
    (1, 5, "wht"),
    (16, 9, "wht"),
    (512, 16, "wht"),
    (1, 130, "wht"),
    (32, 128, "wht"),
    (2, 3, "fft"),
    (256, 1, "fft"),
    (1009, 1, "fft"),
    (15, 3, "fft"),
    (6, 20, "fft"),
]
every_route = pytest.mark.parametrize("route", [None, *ROUTES])


def draw(size, tiles, transform="auto", seed=0, depth=2):
    return Hashes.draw(size * tiles**2, depth, tiles, transform, seed)


def assert_close(table, expected, float32=False):
    assert table.dtype == np.float64
    assert table.shape == expected.shape
    assert np.abs(table - expected).max() <= (1e-5 if float32 else 1e-13) * np.abs(expected).max()


@every_route
@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_every_layout_and_form_gives_the_oracles_table(layout, route):
    for seed, forms in enumerate(itertools.product(FORMS, FORMS)):
        rng = np.random.default_rng([seed, *layout[:2]])
        n1, n3, inner = map(int, rng.integers(40, 130, 3))
        density = rng.choice([0.08, 0.6], 2)
        a, b = factor(rng, n1, inner, density[0]), factor(rng, n3, inner, density[1])
        hashes = draw(*layout, seed)
        table = fed(TableAccumulator(hashes, (n1, n3), MEMORY, route=route), panels(a, b, forms))
        assert_close(table, table_of(a @ b.T, hashes))


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("layout", [(32768, 1), (16, 9), (1, 130), (64, 128), (15, 3)], ids=str)
@pytest.mark.parametrize("symmetric", [False, True])
def test_helpers_share_the_work_on_one_table(symmetric, layout, route):
    rng = np.random.default_rng(layout)
    a, b, hashes = factor(rng, 600, 40), factor(rng, 30, 40, 0.1), draw(*layout)
    b = a if symmetric else b
    lanes = [TableAccumulator(hashes, (len(a), len(b)), MEMORY, route=route) for _ in range(2)]
    with helped_by(3):
        for number, panel in enumerate(panels(a, b, FORMS[::2])):
            lanes[number % 2].add(panel)
        lanes[0].merge(lanes[1])
        assert_close(lanes[0].finish(), table_of(a @ b.T, hashes))


@every_route
@pytest.mark.parametrize("float32", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_precisions(dtype, float32, route):
    rng = np.random.default_rng(1)
    a, b = factor(rng, 70, 90, 0.1, dtype), factor(rng, 50, 90, 1, dtype)
    for layout, form in itertools.product([(256, 1), (8, 8), (2, 128), (30, 2)], FORMS):
        hashes = draw(*layout)
        accumulator = TableAccumulator(hashes, (70, 50), MEMORY, float32, route)
        table = fed(accumulator, panels(a, b, (form, form)))
        assert_close(table, table_of(a.astype(float) @ b.astype(float).T, hashes), float32)


@every_route
@pytest.mark.parametrize("layout", [(1024, 1), (16, 8), (1, 128), (10, 2), None], ids=str)
def test_any_mix_of_panels_merges_and_pickles(layout, route):
    """Shared blocks or not, of any form and width, over accumulators that travel on the way."""
    for seed in range(8):
        rng, n = np.random.default_rng(seed), 45
        hashes = draw(*layout, seed=seed) if layout else Hashes.one_to_one((n, n))
        lanes = [TableAccumulator(hashes, (n, n), 2**12, route=route) for _ in range(3)]
        product = np.zeros((n, n))
        for _ in range(12):
            width, lane = rng.choice([1, 3, 20, 300]), rng.integers(len(lanes))
            a, b = (factor(rng, n, width, rng.choice([0, 0.05, 1])) for _ in range(2))
            b = a if rng.random() < 0.7 else b
            product += a @ b.T
            lanes[lane].add(*panels(a, b, rng.choice(FORMS, 2), [width]))
            if rng.random() < 0.1:
                lanes[lane] = pickle.loads(pickle.dumps(lanes[lane]))
            if rng.random() < 0.15 and len(lanes) > 1:
                lanes[0].merge(lanes.pop())
        total = pickle.loads(pickle.dumps(TableAccumulator(hashes, (n, n), 2**12, route=route)))
        for lane in lanes:
            total.merge(lane)
        assert_close(total.finish(), table_of(product, hashes))


@every_route
@pytest.mark.parametrize("layout", [(64, 1), (8192, 1), (8, 4), (1, 128), (12, 2)], ids=str)
def test_the_locator_gives_the_oracles_planes(layout, route):
    for seed, forms in enumerate([FORMS[:2], FORMS[1:], FORMS[:0:-1], ("sparse", "sparse")]):
        rng = np.random.default_rng(seed)
        a, b = factor(rng, 140, 45, 0.1), factor(rng, 20, 45, 0.3)
        hashes, float32 = draw(*layout, seed=seed), seed == 1
        accumulator = LocatorAccumulator(hashes, (140, 20), MEMORY, float32, route)
        assert_close(fed(accumulator, panels(a, b, forms)), planes_of(a @ b.T, hashes), float32)


@pytest.mark.parametrize("route", [None, "direct", "transform"])
@pytest.mark.parametrize("make", [TableAccumulator, LocatorAccumulator])
def test_memory_follows_the_entries_of_huge_sparse_factors(make, route):
    rng, shape = np.random.default_rng(2), (2**31 - 1, 50_000_000)
    rows, cols = (np.append(rng.integers(n, size=11), n - 1) for n in shape)
    values, hashes = rng.standard_normal((2, 12)), draw(100 if route == "direct" else 64, 2)
    panel = Panel(np.arange(12), *map(Sparse.picking, shape, (rows, cols), values))
    fed(make(hashes, shape, 2**32, route=route), [panel])  # loads the kernels
    tracemalloc.start()
    table = fed(make(hashes, shape, 2**32, route=route), [panel])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    product = scipy.sparse.coo_array((values[0] * values[1], (rows, cols)), shape)
    assert_close(table, (planes_of if make is LocatorAccumulator else table_of)(product, hashes))
    assert peak < 2**24


@pytest.mark.parametrize("route", [None, "direct", "transform"])
@pytest.mark.parametrize("forms", [FORMS[:2], ("sparse", "sparse")])
def test_columns_longer_than_the_memory(forms, route):
    rng = np.random.default_rng(3)
    a, b, hashes = factor(rng, 2**19 + 9, 3), factor(rng, 1, 3), draw(16384, 1, depth=1)
    table = fed(TableAccumulator(hashes, (len(a), 1), 2**12, route=route), panels(a, b, forms))
    cells, signs = hashes.locate(np.arange(len(a)), np.zeros(1, int))
    assert_close(table[0], np.bincount(cells[0], signs[0] * (a @ b[0]), hashes.buckets))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("symmetric", [False, True])
def test_one_to_one_hashes_give_the_product_in_little_memory(symmetric, form):
    rng = np.random.default_rng(4)
    a = factor(rng, 1100, 400, 0.3)
    b = a if symmetric else factor(rng, 2100, 400, 0.3)
    shape = len(a), len(b)
    accumulator = TableAccumulator(Hashes.one_to_one(shape), shape, 2**12)
    table = fed(accumulator, panels(a, b, (form, form), (300, 7)))
    assert_close(table.reshape(shape), a @ b.T)
    assert accumulator.nbytes < 1.5 * table.nbytes


def test_light_and_heavy_columns_of_one_panel_take_different_routes():
    rng, n = np.random.default_rng(5), 1500
    a, b = (factor(rng, n, 400, np.where(np.arange(400) % 4, 0.002, 0.5)) for _ in range(2))
    hashes = draw(1024, 1)
    accumulator = TableAccumulator(hashes, (n, n), 2**12)
    accumulator.add(Panel(np.arange(400), block(a, "sparse"), block(b, "sparse")))
    assert accumulator.direct
    assert accumulator.transform
    assert_close(accumulator.finish(), table_of(a @ b.T, hashes))


@every_route
@pytest.mark.parametrize(("float32", "scale"), [(False, 1e200), (True, 1e25)])
def test_overflow_is_refused(float32, scale, route):
    a = factor(np.random.default_rng(6), 30, 20) * scale
    accumulator = TableAccumulator(draw(64, 1), (30, 30), MEMORY, float32, route)
    if float32 and route == "direct":  # that route is always float64
        assert np.isfinite(fed(accumulator, panels(a, a))).all()
        return
    with pytest.raises(InputError, match="overflows float32" if float32 else "overflows float64"):
        fed(accumulator, panels(a, a))


@pytest.mark.parametrize("shape", [(0, 0), (0, 5), (7, 5)])
def test_nothing_gives_zeros(shape):
    accumulator = TableAccumulator(draw(16, 2), shape, MEMORY)
    table = fed(accumulator, panels(np.zeros((shape[0], 4)), np.zeros((shape[1], 4)), FORMS[::-1]))
    assert accumulator.nbytes > table.nbytes
    assert np.array_equal(table, np.zeros((2, 64)))


def test_a_small_job_does_not_load_numba():
    script = """
import sys, numpy, cmm
a = numpy.random.default_rng(0).standard_normal((400, 300))
cmm.sketch(a, a.T.copy(), buckets=4096, depth=20)
sys.exit("numba" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize("n", [100, 1200])
def test_a_small_job_uses_kernels_that_are_loaded_unless_it_is_tiny(n, loaded, monkeypatch):
    monkeypatch.setattr(routing, "kernels_loaded", lambda: loaded)
    a, hashes = factor(np.random.default_rng(7), n, 64), draw(16, 16, depth=3)
    accumulator = TableAccumulator(hashes, (n, n), MEMORY)
    assert_close(fed(accumulator, panels(a, -a, widths=[16])), table_of(-a @ a.T, hashes))
    assert accumulator.router.compiled == (loaded and n > 100)
