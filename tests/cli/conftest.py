import io
import shlex
import shutil
import sys
from typing import NamedTuple

import numpy as np
import pytest
import scipy.io

import cmm
from cmm.cli import main
from tests.cli.running import SAMPLES


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def fields(self):
        return [line.split("\t") for line in self.out.splitlines()]

    @property
    def entries(self):
        return [(int(i), int(j), float(value)) for i, j, value, *_ in self.fields]


@pytest.fixture(scope="session")
def product():
    """The sample product, by SciPy. Its entries are whole hundredths."""
    return (scipy.io.mmread(SAMPLES / "A.mtx") @ scipy.io.mmread(SAMPLES / "B.mtx")).round(2)


@pytest.fixture(scope="session")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prepared")
    cmm.sketch(SAMPLES / "A.mtx", SAMPLES / "B.mtx", buckets=4096, depth=20).save(folder / "ab")
    noise = np.random.default_rng(0).normal(size=(2, 60, 60))
    cmm.sketch(noise[0], noise[1, :, :40], buckets=64, depth=5).save(folder / "noisy")
    return folder


@pytest.fixture
def folder(prepared, tmp_path, monkeypatch):
    """The working folder. It has the sample data, its sketch `ab`, and a 60 × 40 one, `noisy`."""
    shutil.copytree(prepared, tmp_path, dirs_exist_ok=True)
    shutil.copytree(SAMPLES, tmp_path / "sample_data")
    for name in ("A", "B", "C", "figure2"):
        (tmp_path / name).symlink_to(f"sample_data/{name}.mtx")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(folder, capsys, monkeypatch):
    """Run a command line in this process. It must end with ``status``."""

    def run(line, *more, stdin="", status=0):
        capsys.readouterr()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        result = Result(main([*shlex.split(line), *more]), *capsys.readouterr())
        assert result.status == status, result.err
        return result

    return run


@pytest.fixture
def refused(run):
    """The one error line of a command that prints nothing else."""

    def refused(line, *more, status, stdin=""):
        result = run(line, "--quiet", *more, stdin=stdin, status=status)
        assert result.out == ""
        assert result.err.startswith("error: ")
        assert result.err.count("\n") == 1
        return result.err

    return refused
