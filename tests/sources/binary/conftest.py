import logging

import h5py
import pytest

from cmm.sources.hdf5 import open_hdf5
from cmm.sources.layouts import dense, transposed


@pytest.fixture
def small_buffers(monkeypatch):
    """Let tiny budgets hold, so that small matrices take the routes of huge ones."""
    monkeypatch.setattr(dense, "LEAST_BUFFER", 1)


@pytest.fixture(params=["regrouped", "transposed"])
def either_route(request, monkeypatch):
    """Both ways of reading sparse storage against its grain."""
    monkeypatch.setattr(transposed, "FEWEST_ENTRIES", 0 if request.param == "transposed" else 2**62)


@pytest.fixture
def notes(caplog):
    caplog.set_level(logging.INFO, "cmm")
    return caplog


class Written:
    """An HDF5 file: ``with h5.new() as file`` writes it, and ``h5.open()`` gives its source."""

    def __init__(self, path):
        self.path = path

    def new(self, **options):
        return h5py.File(self.path, "w", **options)

    def open(self, inside=None):
        return open_hdf5(self.path, inside, "A.h5")

    def dataset(self, data=None, attrs=(), **options):
        with self.new() as file:
            file.create_dataset("m", data=data, **options).attrs.update(attrs)
        return self


@pytest.fixture
def h5(tmp_path):
    return Written(tmp_path / "A.h5")
