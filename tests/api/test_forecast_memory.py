"""A plan's memory is near what sketching then takes, by the allocator's own count."""

import tracemalloc

import numpy as np
import pytest

import cmm
from cmm.engines.sketch.accumulate import packing
from tests.products import sparse_matrix

SIZES = {
    "untiled": {"buckets": 2**17, "depth": 5},
    "tiled": {"buckets": 2**18, "depth": 3, "tiles": 32},
    "fft": {"buckets": 60_000, "depth": 3},
    "locator": {"buckets": 2**13, "depth": 3, "locator": True},
    "deflated": {"buckets": 2**17, "depth": 3, "tiles": 32, "deflate": 16},
}


@pytest.mark.parametrize(("threads", "sparse"), [(1, False), (2, False), (1, True)])
@pytest.mark.parametrize("name", SIZES)
def test_the_forecast_memory_is_near_the_peak(name, threads, sparse, monkeypatch):
    monkeypatch.setattr(packing, "_HUGE_PAGE", 64)  # padding is allocated, but never touched
    rng = np.random.default_rng(0)
    a = sparse_matrix(rng, (6000, 256), 5000).tocsc() if sparse else rng.normal(size=(6000, 24))
    b, options = a.T.copy(), {"threads": threads, "memory": "256M"}
    plan = cmm.plan(a, b, **SIZES[name], **options)
    cmm.sketch(a, b, plan=plan, **options)  # the first use loads code
    tracemalloc.start()
    try:
        cmm.sketch(a, b, plan=plan, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    forecast = cmm.info(plan)["memory_bytes"]
    assert peak < 1.5 * forecast
    assert sparse or forecast < 2 * peak  # it allows for dense columns in any input
