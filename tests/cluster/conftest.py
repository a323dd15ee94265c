import pytest

from tests.cluster.loopback import Loopback


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    pytest.importorskip("distributed")
    import cmm.passes.cluster.driver  # noqa: F401 (or it might copy a constant while it is patched)

    with Loopback(tmp_path_factory.mktemp("cluster")) as running:
        yield running


@pytest.fixture
def cluster(running):
    """A scheduler with two workers of one thread, whatever an earlier test has done to them."""
    running.scale(2)
    return running


@pytest.fixture
def small_parts(monkeypatch):
    """Options under which a few hundred entries take many parts, and several rounds to regroup."""
    monkeypatch.setattr("cmm.passes.cluster.parts.FEWEST", 100)
    monkeypatch.setattr("cmm.passes.cluster.driver.FEWEST", 150)
    monkeypatch.setattr("cmm.passes.cluster.shuffle.FAN_OUT", 3)
    return {"memory": "8K"}
