"""`pairs` and `topk` on a cluster give the answer of one process, to the bit."""

import logging
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import cmm
from cmm.planning.engines import ENGINES
from tests.answers import assert_same
from tests.cluster.inputs import random_matrix, write
from tests.cluster.loopback import wait_until

X = random_matrix(0, (260, 12), 0.6)
X[[5, 200]] = 0


@pytest.fixture(autouse=True)
def many_tasks(monkeypatch):
    monkeypatch.setattr("cmm.planning.driver._WAVE_PAIRS", 100)


@pytest.fixture
def unread(monkeypatch):
    """Call it to forbid this process to read any rows."""
    return lambda: monkeypatch.setattr("cmm.measures.reading.load", None)


@pytest.mark.parametrize("engine", [name for name in ENGINES if name != "sketch"])
@pytest.mark.parametrize(
    ("form", "which"),
    [("npy", {"delta": 0.7}), ("csr", {"k": 25}), ("shuffled", {"per_row": 2, "sign": "negative"})],
)
def test_every_engine(cluster, tmp_path, caplog, unread, engine, form, which):
    path = write(tmp_path / "x", X, form)
    local = cmm.pairs(path, measure="pearson", **which)
    warned = caplog.messages
    unread()
    remote = cmm.pairs(path, measure="pearson", engine=engine, scheduler=cluster.address, **which)
    assert_same(remote, local)
    assert remote.engine == engine
    assert caplog.messages == 2 * warned


def test_a_shard_of_a_product_less_a_claim(cluster, tmp_path, unread):
    claim = (X @ X[:90].T) * (random_matrix(1, (260, 90)) < 2)
    a, b, c = (
        write(tmp_path / name, x, "npy") for name, x in {"a": X, "b": X[:90], "c": claim}.items()
    )
    options = {"minus": c, "transpose_b": True, "delta": 0.1, "shard": (2, 3)}
    local = cmm.topk(a, b, **options)
    unread()
    assert_same(cmm.topk(a, b, scheduler=cluster.address, **options), local)
    assert len(local.rows) > 50


def test_the_sketch_engine_on_a_product_that_cancels(cluster, tmp_path):
    a = write(tmp_path / "a", np.hstack([X, X, np.eye(260, 3)]), "npy")
    b = write(tmp_path / "b", np.vstack([X.T, -X.T, np.eye(3, 260)]), "npy")
    found = cmm.topk(a, b, delta=0.5, engine="sketch", scheduler=cluster.address)
    assert (found.complete, found.engine, sorted(found.rows)) == (True, "sketch", [0, 1, 2])


def test_workers_match_samples_by_name(cluster, tmp_path):
    frame = pd.DataFrame(X[:40], columns=list("abcdefghijkl")).add_prefix("g", axis=0)
    frame.to_csv(tmp_path / "x.csv")
    frame.iloc[:, ::-1].to_csv(tmp_path / "y.csv")
    found = cmm.pairs(tmp_path / "x.csv", tmp_path / "y.csv", delta=0.8, scheduler=cluster.address)
    assert_same(found, cmm.pairs(frame, frame.copy(), delta=0.8))


def test_a_task_with_too_many_entries_is_split(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("cmm.planning.driver._MOST_WAVES", 1)
    path = write(tmp_path / "x", random_matrix(2, (300, 5)), "npy")
    remote = cmm.pairs(path, delta=0, scheduler=cluster.address, memory="1M")
    assert_same(remote, cmm.pairs(path, delta=0))


def test_a_stored_list_has_the_moments_of_every_variable(cluster, tmp_path, unread):
    path = write(tmp_path / "x", X, "npy")
    unread()
    listed = cmm.covariance(path, "rows", delta=0.5, engine="exact", scheduler=cluster.address)
    each = np.arange(len(X))
    np.testing.assert_allclose(listed.query(each, each), X.var(axis=1, ddof=1))


def test_a_killed_worker_loses_nothing(cluster, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG, "cmm")
    monkeypatch.setattr("cmm.planning.driver._MOST_PAIRS", 800)
    path = write(tmp_path / "x", X, "npy")
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(cmm.pairs, path, delta=0.6, scheduler=cluster.address)
        wait_until(lambda: "searching: " in caplog.text or future.done())
        assert not future.done()
        cluster.scale(1)
    assert_same(future.result(), cmm.pairs(path, delta=0.6))
