"""Matrix arguments, and files of other kinds."""

import gzip
import io
import itertools
import os
import pickle
import subprocess
import sys
import tarfile
import zipfile
from unittest.mock import Mock

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from cmm.base.errors import InputError
from cmm.base.reading import ReadOptions
from cmm.sources.opening import open_source, open_sources, reopen, split_argument
from tests.sources.reading import matrix_of

MATRIX = np.arange(6.0).reshape(2, 3)
SPARSE = scipy.sparse.csc_array(MATRIX)


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def tar(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("m.mtx"))


def zipped(member):
    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(member, "x")

    return written(write)


def hdf5(file):
    with h5py.File(file, "w") as opened:
        opened["x"] = MATRIX


def harwell_boeing():
    scipy.io.hb_write(file := io.StringIO(), scipy.sparse.csc_matrix(SPARSE))
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "what"),
    [
        ("", "is empty"),
        (written(tar), "a tar archive"),
        (zipped("m.mtx"), "a zip archive"),
        (zipped("[Content_Types].xml"), "a spreadsheet"),
        (pickle.dumps(MATRIX), "a Python pickle"),
        (written(lambda file: scipy.io.savemat(file, {"x": MATRIX})), "older than v7.3"),
        (harwell_boeing(), "Harwell-Boeing"),
        ("\n<!DOCTYPE html>\n<p>Not found", "a web page"),
        ("[[1, 2], [3, 4]]", "JSON"),
        (b"\x28\xb5\x2f\xfd\0\0", "zstd"),
        (bytes(5000), "a binary file"),
        (np.random.default_rng(0).bytes(5000), "a binary file"),
        ("Dear reader,\n", "is text, but has no Matrix Market banner"),
    ],
    ids=itertools.count(),
)
def test_another_kind_of_file_is_named(saved, content, what):
    with pytest.raises(InputError, match=f"m.mtx .*{what}"):
        open_source(saved(content), "A")


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "write",
    [
        lambda file: np.save(file, MATRIX),
        lambda file: scipy.sparse.save_npz(file, SPARSE),
        lambda file: scipy.io.mmwrite(file, SPARSE),
        hdf5,
    ],
)
def test_every_format_is_known_by_content_even_in_a_pipe(
    saved, monkeypatch, temporary, write, pack, links
):
    if not links:
        monkeypatch.setattr(os, "link", Mock(side_effect=PermissionError))
    data = pack(written(write))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    for argument in (saved(data, "misnamed.csv"), "-"):
        source = open_source(argument, "A")
        assert str(source.location).removesuffix(":/x") == str(
            None if argument == "-" else argument
        )
        assert not any(temporary.iterdir())
        for axis in (0, 1):
            np.testing.assert_array_equal(matrix_of(source, axis), MATRIX)
        source.close()


def test_paths_that_lead_to_no_matrix(saved, tmp_path):
    vector = saved("%%MatrixMarket vector array real general\n0\n", "matrix.mtx")
    (tmp_path / "empty").mkdir()
    causes = {
        tmp_path / "absent": "No such file",
        tmp_path / "empty": "is a folder",
        tmp_path: "a 10x folder.*matrix.mtx",
        f"{vector}:/x": "only an HDF5 file has matrices inside it",
        "": "not a file name",
    }
    for argument, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            open_source(argument, "A")


def test_a_colon_belongs_to_a_file_that_has_one(saved):
    path = str(saved("", "12:30.h5"))
    assert split_argument(path) == (path, None)
    assert split_argument(f"{path}:/a:b") == (path, "/a:b")
    assert split_argument(f"{path}:X") == (path, "/X")
    assert split_argument("-:/X") == ("-", "/X")


def test_two_names_of_one_file_share_a_source(saved, tmp_path):
    path = saved(written(lambda file: scipy.io.mmwrite(file, SPARSE)))
    (tmp_path / "link").symlink_to(path)
    sources = open_sources({"A": path, "B": tmp_path / "link"})
    assert sources["A"] is sources["B"]


def test_a_small_file_needs_no_kernel(saved):
    path = saved(written(lambda file: scipy.io.mmwrite(file, SPARSE)))
    script = (
        "import sys; from cmm.sources.opening import open_source;"
        "list(open_source(sys.argv[1], 'A').strips(0, range(2), 2**26, 2**20)); print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", script, path], text=True).split()
    assert not {"numba", "scipy", "h5py"}.intersection(modules)


def test_a_path_through_a_link_is_followed_as_the_system_does(saved, tmp_path):
    (tmp_path / "real" / "inner").mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "real" / "inner")
    np.save(tmp_path / "real" / "m.npy", MATRIX)
    np.save(tmp_path / "m.npy", -MATRIX)
    source = open_source(f"{tmp_path}/link/../m.npy", "A")
    np.testing.assert_array_equal(matrix_of(source, 1), MATRIX)
    source.close()


@pytest.mark.parametrize("write", [hdf5, lambda file: scipy.io.mmwrite(file, SPARSE)])
def test_a_location_opens_again_under_the_users_name(saved, write):
    first = open_source(saved(written(write)), "A")
    again = reopen(first.location, "short.mtx", ReadOptions())
    assert again.name == "short.mtx"
    np.testing.assert_array_equal(matrix_of(again, 0), MATRIX)
    first.close()
    again.close()
