import pytest

from tests.cluster.loopback import Loopback


@pytest.fixture(scope="session")
def _running(tmp_path_factory):
    pytest.importorskip("distributed")
    with Loopback(tmp_path_factory.mktemp("cluster")) as running:
        yield running


@pytest.fixture
def cluster(_running):
    """A scheduler with two workers of one thread, whatever an earlier test has done to them."""
    _running.scale(2)
    return _running
