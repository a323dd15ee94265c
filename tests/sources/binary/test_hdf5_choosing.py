import io
import os

import h5py
import numpy as np
import pytest
import scipy.sparse

from cmm.base.errors import InputError
from cmm.sources.arrays import open_object
from cmm.sources.opening import open_source
from tests.sources.binary.reading import assert_reads, assert_refused
from tests.sources.binary.writing import anndata, tenx

MATRIX = np.array([[1.0, 0, 2], [0, 3, 4]])
OTHER = np.ones((4, 4))


def write(h5, members):
    with h5.new() as file:
        for key, value in members.items():
            file[key] = value
    return h5


@pytest.mark.parametrize(
    ("members", "chosen"),
    [
        ({"a/b/m": MATRIX, "title": "text", "x": [1, 2], "n": 3, "one": [[1]]}, "/a/b/m"),
        ({"X": MATRIX, "layers/a": OTHER, "obs/a": [1, 2], "var/a": [1, 2, 3]}, "/X"),
        ({"matrix": MATRIX, "layers/a": OTHER, "row_attrs/a": [1], "col_attrs/a": [1]}, "/matrix"),
        ({"m": MATRIX, "same": h5py.SoftLink("/m"), "z/up": h5py.SoftLink("/")}, "/m"),
        ({"m": MATRIX, "#refs#/a": OTHER}, "/m"),
    ],
)
def test_the_obvious_matrix_is_read_and_named(members, chosen, h5, notes):
    source = write(h5, members).open()
    assert source.location == f"{h5.path}:{chosen}"
    assert f"A.h5: reading {chosen} (" in notes.text
    assert_reads(source, MATRIX)


def test_10x_counts_come_before_other_matrices(h5):
    with h5.new() as file:
        tenx(file, "matrix", scipy.sparse.csc_array(MATRIX))
        file["latents/encoding"] = OTHER
    assert_reads(h5.open(), MATRIX)


def test_a_named_matrix_needs_no_note(h5, notes):
    write(h5, {"g/a": MATRIX, "b": OTHER})
    for inside in ("/g/a", "g/a", "//g//a/"):
        assert_reads(h5.open(inside), MATRIX)
    assert not notes.text
    assert_reads(h5.open("/g"), MATRIX)


@pytest.mark.parametrize(
    ("members", "inside", "message"),
    [
        ({"a": MATRIX, "g/b": OTHER}, None, r"two matrices.*\n  /a  \(2 × 3\)\n  /g/b  \(4 × 4\)"),
        ({f"m{n}": OTHER for n in range(25)}, None, r"(?s)25 matrices.*and 5 more"),
        ({"a": MATRIX, "b": h5py.ExternalLink("gone.h5", "/m")}, None, "link to gone.h5:/m"),
        ({"obsm/pca": MATRIX, "obs/a": [1], "var/a": [1]}, None, "without a main matrix"),
        ({"cube": np.ones((3, 3, 3)), "bounds": MATRIX}, None, r"mainly /cube \(3 × 3 × 3\)"),
        ({"z": OTHER * 1j, "x": [1, 2]}, None, r"mainly /z \(complex values\)"),
        ({"a": "text", "b": "more"}, None, "no matrix of real numbers"),
        ({}, None, "no matrix of real numbers"),
        ({"a": MATRIX}, "/b", r"has no /b.*\n  /a "),
        ({"a": MATRIX}, "/a/b", "has no /a/b"),
        ({"a": np.dtype("f8")}, "/a", "named data type"),
        ({"a": h5py.SoftLink("/gone")}, "/a", "link to /gone"),
        ({"a": h5py.SoftLink("/a")}, "/a", "link to /a"),
        ({"a\x1b[31m": MATRIX, "b": OTHER}, None, r"/a\\x1b\[31m"),
    ],
)
def test_no_obvious_matrix(members, inside, message, h5):
    write(h5, members)
    assert_refused(lambda: h5.open(inside), message)


@pytest.mark.parametrize("key", ["m", "a b/c:d", "größe", b"gr\xf6\xdfe"])
def test_the_location_reopens_it_from_any_folder(key, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with h5py.File("a:b.h5", "w") as file:
        file[key] = MATRIX
    source = open_source("a:b.h5", "A")
    source.close()
    with h5py.File("a:b.h5", "a") as file:
        file["later"] = OTHER
    monkeypatch.chdir("/")
    assert_reads(open_source(source.location, "A"), MATRIX)


@pytest.mark.parametrize("key", ["/", "X", "layers/dense"])
def test_objects_of_h5py_stay_open_and_can_be_found_again(key, h5):
    with h5.new() as file:
        anndata(file, "X", scipy.sparse.csr_array(MATRIX))
        file["layers/dense"], file.attrs["encoding-type"] = MATRIX, "anndata"
    with h5py.File(h5.path) as file:
        node = file[key]
        source = open_object(node, "A")
        assert_reads(source, MATRIX)
        assert node
        assert_reads(open_source(source.location, "A"), MATRIX)
    with pytest.raises(InputError, match="file is closed"):
        open_object(node, "A")


def test_objects_that_no_path_leads_to_have_no_location(h5, tmp_path):
    with h5.new() as file:
        file["m"] = MATRIX
        assert open_object(file["m"], "A").location is None
        assert_reads(open_object(file.create_dataset(None, data=OTHER), "A"), OTHER)
    with h5py.File(io.BytesIO(h5.path.read_bytes())) as file:
        assert open_object(file["m"], "A").location is None
    with h5py.File(h5.path) as file:
        (tmp_path / "new").touch()
        os.replace(tmp_path / "new", h5.path)
        assert open_object(file["m"], "A").location is None


def test_closing_one_source_leaves_another_of_the_same_file_open(h5):
    write(h5, {"a": MATRIX, "b": OTHER})
    with h5py.File(h5.path) as file:
        first, second, own = h5.open("/a"), h5.open("/b"), file["a"]
        assert_reads(first, MATRIX)
        assert_reads(second, OTHER)
        np.testing.assert_array_equal(own, MATRIX)
    h5.new().close()  # which a handle left open would prevent
