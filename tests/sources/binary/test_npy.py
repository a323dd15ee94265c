import os
import zipfile

import numpy as np
import pytest
import scipy.sparse

from cmm.sources.layouts import raw
from cmm.sources.npy import open_npy, open_npz
from tests.sources.binary.reading import (
    REAL_TYPES,
    assert_any_pass_reads,
    assert_reads,
    assert_refused,
    random_matrix,
)
from tests.sources.binary.writing import untidy
from tests.sources.reading import matrix_of


@pytest.fixture
def npy(tmp_path):
    return tmp_path / "A.npy"


@pytest.fixture
def npz(tmp_path):
    return tmp_path / "A.npz"


@pytest.mark.parametrize("dtype", REAL_TYPES)
def test_every_type_order_and_version(dtype, npy, small_buffers, monkeypatch):
    rng = np.random.default_rng(REAL_TYPES.index(dtype))
    for order, version in zip("CFCFCF", [1, 1, 2, 2, 3, 3], strict=True):
        monkeypatch.setattr(raw, "_SHORTEST_RUN", int(rng.choice([16, 64, 4096])))
        matrix = random_matrix(rng, dtype).copy(order)
        with npy.open("wb") as file:
            np.lib.format.write_array(file, matrix, (version, 0))
        assert_any_pass_reads(open_npy(npy, "A"), matrix, rng)


@pytest.mark.parametrize("shape", [(5,), (0, 3), (3, 0), (1, 1)])
def test_odd_shapes(shape, npy):
    np.save(npy, np.ones(shape))
    assert_reads(open_npy(npy, "A"), np.ones((*shape, 1)[:2]))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("memory", [2**16, 2**26])
def test_a_span_reads_its_share_once(order, axis, memory, npy, small_buffers, monkeypatch):
    matrix = np.random.default_rng(0).random((600, 700)).copy(order)
    np.save(npy, matrix)
    counts, preadv = [], os.preadv

    def counting(descriptor, *rest):
        count = preadv(descriptor, *rest)
        counts.append(count * os.path.samestat(os.fstat(descriptor), npy.stat()))
        return count

    monkeypatch.setattr(os, "preadv", counting)
    source = open_npy(npy, "A")
    found = matrix_of(source, axis, span=range(450, 550), memory=memory)
    source.close()
    share = matrix.take(range(450, 550), axis)
    np.testing.assert_array_equal(found.take(range(450, 550), axis), share)
    assert sum(counts) == share.nbytes


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((2, 2), complex), "complex values"),
        (np.array([["a"]]), "text, not numbers"),
        (np.array([[1, None]]), "objects"),
        (np.ones(2, "f8,f8"), "compound records"),
        (np.ones((1, 2, 3)), "three dimensions"),
        (np.float64(1), "single value"),
    ],
)
def test_what_is_not_a_real_matrix(array, message, npy, npz):
    np.save(npy, array)
    np.savez(npz, array)
    assert_refused(lambda: open_npy(npy, "A"), message)
    assert_refused(lambda: open_npz(npz, "A"), message)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:-1], "promises 32 bytes of values, and there are 31"),
        (lambda data: data + b"\0", "there are 33"),
        (lambda data: data + data, "several arrays"),
        (lambda data: data[:20], "damaged or cut short"),
        (lambda data: data.replace(b"(2, 2), }" + b" " * 9, b"(2000000000, 2), }"), "promises"),
    ],
)
def test_a_file_of_the_wrong_length(change, message, npy):
    np.save(npy, np.eye(2))
    npy.write_bytes(change(npy.read_bytes()))
    assert_refused(lambda: open_npy(npy, "A"), message)


def test_a_file_that_shrinks_while_open(npy):
    def opener():
        np.save(npy, np.eye(9))
        source = open_npy(npy, "A")
        os.truncate(npy, 200)
        return source

    assert_refused(opener, "cut short while being read")


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_sparse_archives(layout, npz, either_route):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        matrix = random_matrix(rng, rng.choice(["i4", "f4", "f8"]), 20)
        sparse = untidy(matrix, layout if layout[0] == "c" else "coo", rng).asformat(layout)
        scipy.sparse.save_npz(npz, sparse, compressed=seed % 2)
        source = open_npz(npz, "A")
        assert source.format == f"SciPy .npz, {layout.upper()}"
        assert_any_pass_reads(source, matrix, rng)


@pytest.mark.parametrize("order", "CF")
def test_coordinates_in_one_array(order, npz):
    coords = np.array([[0, 1, 1], [2, 0, 1]], order=order)
    np.savez(npz, format=b"coo", shape=(2, 3), data=[1, 2, 3], coords=coords)
    assert_reads(open_npz(npz, "A"), [[0, 0, 1], [2, 3, 0]])


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_an_archive_of_one_dense_array(save, npz, small_buffers):
    rng = np.random.default_rng(1)
    save(npz, weights=(matrix := random_matrix(rng)))
    source = open_npz(npz, "A")
    assert source.location == str(npz)
    assert_any_pass_reads(source, matrix, rng)


CSR = {"format": b"csr", "shape": (2, 2), "data": [1.0], "indices": [0], "indptr": [0, 1, 1]}


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"a": np.eye(2), "b": np.eye(2)}, r"2 arrays \('a', 'b'\)"),
        ({"table": np.eye(2), "version": 1}, "seems to be a sketch"),
        ({**CSR, "format": b"lol"}, "unknown sparse format 'lol'"),
        ({**CSR, "format": b"coo"}, "no array 'row'"),
        ({**CSR, "indices": [2]}, "counted from 1"),
        ({**CSR, "indices": [2**32]}, "outside 0 to 1"),
        ({**CSR, "indices": [0.5]}, "not integers"),
        ({**CSR, "indptr": [0, 1]}, "indptr has 2 items"),
        ({**CSR, "data": [1, 2]}, "data has 2 items"),
        ({**CSR, "data": [[1], [2]], "indices": [[0], [1]], "indptr": [0, 1, 2]}, "dimensions"),
        ({**CSR, "data": [1j]}, "complex"),
        ({**CSR, "shape": (2, -2)}, "dimensions from 0"),
        ({**CSR, "shape": (2, 2.5)}, "whole numbers"),
        ({**CSR, "shape": (2.5,), "indptr": [0, 1]}, "whole numbers"),
    ],
)
def test_archives_that_are_refused(arrays, message, npz):
    np.savez(npz, **arrays)
    assert_refused(lambda: open_npz(npz, "A"), message)


def test_a_changed_value_fails_the_archives_checksum(npz):
    scipy.sparse.save_npz(npz, scipy.sparse.csr_array(np.full((40, 40), 7.0)), compressed=False)
    start, seven, end = npz.read_bytes().rpartition(np.float64(7).tobytes())
    assert seven
    npz.write_bytes(start + np.float64(8).tobytes() + end)
    assert zipfile.is_zipfile(npz)
    assert_refused(lambda: open_npz(npz, "A"), "CRC")
