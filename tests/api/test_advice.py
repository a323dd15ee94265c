"""The warning of an incomplete answer names only steps that can help."""

import re

import numpy as np
import pytest
import scipy.sparse

import cmm
from tests.products import above, positions, sparse_matrix

NOISE = np.random.default_rng(0).normal(size=(200, 200))


def test_the_delta_that_a_sketch_was_sized_for_is_not_advised_again(tmp_path, caplog):
    plan = cmm.plan(NOISE, NOISE, delta=5, depth=3, memory="1M")
    cmm.sketch(NOISE, NOISE, plan=plan).save(tmp_path / "s")
    for delta, advised in ((5, False), (6, False), (4, True)):
        caplog.clear()
        assert not cmm.load(tmp_path / "s").topk(delta=delta).complete
        assert ("delta=" in caplog.text) == advised
        assert "verify" not in caplog.text  # the arrays are no longer at hand


def test_verifying_is_not_advised_after_verifying(caplog):
    a = np.random.default_rng(0).normal(size=(300, 5))
    sketch = cmm.sketch(a, a.T, buckets=64)
    for verify in (False, True):
        caplog.clear()
        assert not sketch.topk(delta=0.1, verify=verify, memory="1M").complete
        assert ("verify" in caplog.text) != verify


def test_no_correlation_is_said_to_need_more_than_one(caplog):
    found = cmm.covariance(NOISE, "rows", correlation=True, buckets=16).topk(delta=0.5)
    assert (found.complete, found.resolution) == (False, 1)
    assert "entries of any size may be missing" in caplog.text


@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_too_few_repetitions_are_named_and_the_sizes_named_are_enough(depth, seed, caplog):
    a, b = sparse_matrix(np.random.default_rng(seed), (300, 300), 400), scipy.sparse.eye_array(300)
    sizes = {"buckets": 4096, "depth": depth, "seed": seed}
    assert not cmm.sketch(a, b, **sizes).topk(delta=0.01).complete
    sizes |= {name: int(size) for name, size in re.findall(r"(buckets|depth)=(\d+)", caplog.text)}
    found = cmm.sketch(a, b, **sizes).topk(delta=0.01)
    assert sizes["depth"] > 2
    assert (positions(found), found.complete) == (above(a.toarray(), 0.01), True)
