"""Rounding is judged for each entry where it can be, and never passes for completeness."""

import re

import numpy as np
import pytest
import scipy.sparse

import cmm
from tests.products import above, everything, positions, sparse_matrix, sparse_product


def unequal_units(seed=0, variables=3):
    x = np.random.default_rng(seed).normal(size=(500, variables))
    x[:, 1] = x[:, 0]
    x[:, 2] *= 1e8
    return x


@pytest.mark.parametrize("verify", [False, True])
@pytest.mark.parametrize("asked", [{"delta": 0.5}, {"k": 3}, {}])
def test_a_variable_in_large_units_hides_no_other_pair(asked, verify, tmp_path):
    np.save(tmp_path / "x.npy", x := unequal_units())
    cmm.covariance(tmp_path / "x.npy", "columns", delta=0.5).save(tmp_path / "s")
    found = cmm.load(tmp_path / "s").topk(verify=verify, **asked)
    assert found.complete
    assert positions(found) == {(0, 1), (0, 2), (1, 2)}
    assert found.values[-1] == pytest.approx(np.cov(x.T)[0, 1], rel=1e-12)
    assert found.errors[-1] < 1e-12


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("seed", range(3))
def test_each_entrys_bound_holds_through_merges(seed, form, precision):
    rng = np.random.default_rng(seed)
    x = (rng.normal(size=(20, 300)) + np.arange(300) / 30) * 10 ** rng.uniform(-8, 8, (20, 1))
    halves = np.split(x.astype(np.longdouble), 2, axis=1)
    first, second = (
        cmm.covariance(form(h.astype(float)), "rows", precision=precision) for h in halves
    )
    product = cmm.sketch(form(x), form(x.T[::-1]), precision=precision)
    scale = np.outer(*[np.linalg.norm(x, axis=1)] * 2)
    for sketch, truth in [
        (first + second, np.cov(np.hstack(halves))),
        (first - second, np.cov(halves[0]) - np.cov(halves[1])),
        (product + product, 2 * np.hstack(halves) @ x.T[::-1]),
    ]:
        errors = sketch.errors(np.arange(20)[:, None], np.arange(20))
        assert (np.abs(everything(sketch) - truth) <= errors)[~np.eye(20, dtype=bool)].all()
        assert (errors < scale * (1e-4 if precision == "single" else 1e-12)).all()


@pytest.mark.parametrize("asked", [{"delta": 0.5}, {"k": 40}])
def test_a_hashed_table_owns_up_to_rounding_and_verifying_gets_past_it(asked, caplog):
    x = unequal_units(variables=30)
    sketch = cmm.covariance(x, "columns", buckets=4096)
    assert not sketch.topk(**asked).complete
    assert "The limit is rounding" in caplog.text
    assert "Sketch again" not in caplog.text
    found = sketch.topk(verify=True, **asked)
    assert found.complete
    assert (0, 1) in positions(found)


@pytest.mark.parametrize("sizes", [{}, {"buckets": 4096}])
@pytest.mark.parametrize("asked", [{"delta": 1e-51}, {"k": 20}])
def test_a_product_that_underflows_float32_is_not_called_empty(asked, sizes, caplog):
    a, b, product = sparse_product(np.random.default_rng(0), (40, 40), 20)
    single = cmm.sketch(a * 1e-25, b * 1e-25, precision="single", **sizes)
    assert not single.topk(**asked).complete
    assert "precision='double'" in caplog.text
    double = cmm.sketch(a * 1e-25, b * 1e-25, precision="double", **sizes)
    for found in (single.topk(verify=True, **asked), double.topk(**asked)):
        assert (positions(found), found.complete) == (above(product, 0), True)


@pytest.mark.parametrize("sizes", [{}, {"buckets": 4096}])
def test_fewer_than_k_entries_are_complete_only_if_no_term_is_under_the_rounding(sizes, tmp_path):
    a, identity = sparse_matrix(np.random.default_rng(0), (50, 50), 5).tolil(), np.eye(50)
    cmm.sketch(a, identity, **sizes).save(tmp_path / "s")
    assert cmm.load(tmp_path / "s").topk(k=10).complete
    assert cmm.sketch(a, identity, minus=a, **sizes).topk().complete
    a[a.nonzero()[0][0], 49] = 1e18
    assert not cmm.sketch(a, identity, **sizes).topk(k=10).complete


@pytest.mark.parametrize("sizes", [{}, {"buckets": 4096}])
@pytest.mark.parametrize("delta", [0, 1e-30])
def test_a_threshold_under_the_rounding_is_incomplete_and_the_one_named_is_not(
    delta, sizes, caplog
):
    sketch = cmm.sketch(*sparse_product(np.random.default_rng(0), (40, 40), 20)[:2], **sizes)
    assert not sketch.topk(delta=delta).complete
    named = float(re.search(r"delta=(\S+) is complete", caplog.text)[1])
    found = sketch.topk(delta=named)
    assert found.complete
    assert found.resolution <= named < 1e-11
