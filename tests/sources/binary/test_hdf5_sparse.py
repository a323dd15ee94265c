import io
import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.sparse

from cmm.sources.arrays import open_object
from tests.sources.binary.reading import (
    assert_any_pass_reads,
    assert_holds,
    assert_reads,
    assert_refused,
    random_matrix,
)
from tests.sources.binary.writing import SPARSE_WRITERS, anndata, matlab, untidy
from tests.sources.reading import matrix_of

MATRIX = np.array([[1.0, 0, 2], [0, 3, 4]])


@pytest.mark.parametrize(("write", "layout"), SPARSE_WRITERS)
def test_every_layout(write, layout, h5, either_route):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        matrix = random_matrix(rng, rng.choice(["i4", "f4", "f8"]), 20)
        sparse = untidy(matrix, layout, rng)
        sparse.data = sparse.data.astype(sparse.dtype.newbyteorder(rng.choice(["<", ">"])))
        storage = {"chunks": (int(rng.integers(1, 40)),), "compression": "gzip"} if seed % 2 else {}
        with h5.new() as file:
            write(file, "m", sparse, index=str(rng.choice(["u2", "i4", ">i8", "u8"])), **storage)
        assert_any_pass_reads(h5.open(), matrix, rng)


def test_matlab_leaves_spare_room_and_omits_empty_arrays(h5):
    with h5.new() as file:
        group = matlab(file, "spare", scipy.sparse.csc_array(MATRIX), chunks=(2,))
        group["ir"].resize((9,))
        group["data"].resize((9,))
        group = matlab(file, "zeros", scipy.sparse.csc_array((2, 3)))
        del group["ir"], group["data"]
    assert_reads(h5.open("/spare"), MATRIX)
    assert_reads(h5.open("/zeros"), np.zeros((2, 3)))


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_an_unstated_grain_is_deduced_but_never_guessed(layout, h5):
    with h5.new() as file:
        for key, matrix in (("wide", MATRIX), ("square", MATRIX[:, 1:])):
            group = anndata(file, key, scipy.sparse.coo_array(matrix).asformat(layout))
            del group.attrs["encoding-type"]
    assert_reads(h5.open("/wide"), MATRIX)
    assert_refused(lambda: h5.open("/square"), "by rows or by columns")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("indices", [0, 2, 1, 3], r"indices\[3\] is 3, outside 0 to 2"),
        ("indices", [0, -1, 1, 2], r"indices\[1\] is -1"),
        ("indices", [0, 2**32 + 1, 1, 2], r"indices\[1\] is 4294967297"),
        ("indices", [0, 1.5, 1, 2], "not integers"),
        ("indices", [0, 2, 1], "data has 4 items"),
        ("indices", [[0, 2, 1, 2]], "one-dimensional dataset 'indices'"),
        ("indices", None, "dataset 'indices'"),
        ("indptr", None, "dataset 'indptr'"),
        ("indptr", [0, 4], "indptr has 2 items"),
        ("indptr", [1, 2, 4], "starts at 1"),
        ("indptr", [0, 5, 4], "decreases"),
        ("indptr", np.array([0, 2**64 - 1, 4], "u8"), "decreases"),
        ("indptr", [0, 2, 2**40], "beyond the 4 entries"),
        ("indptr", [0, 2, 3], "ends at 3"),
        ("data", np.ones(4, complex), "complex values"),
        ("data", np.array([b"1"] * 4), "text"),
        ("data", h5py.SoftLink("/nowhere"), "dataset 'data'"),
        ("data", h5py.ExternalLink("gone.h5", "/data"), "dataset 'data'"),
    ],
)
def test_broken_arrays(key, value, message, h5, either_route):
    with h5.new() as file:
        group = anndata(file, "m", scipy.sparse.csr_array(MATRIX))
        del group[key]
        if value is not None:
            group[key] = value
    assert_refused(h5.open, message)


@pytest.mark.parametrize("shape", [(2, 3, 1), (2, -3), (2, 2**31), (2, 2.5), "2x3"])
def test_broken_shapes(shape, h5):
    with h5.new() as file:
        anndata(file, "m", scipy.sparse.csr_array(MATRIX)).attrs["shape"] = shape
    assert_refused(h5.open, "shape")


@pytest.mark.parametrize("key", ["data", "indices"])
def test_a_writer_that_stopped_early(key, h5):
    with h5.new() as file:
        group = anndata(file, "m", scipy.sparse.csr_array(MATRIX), chunks=(2,))
        group[key].resize((2,))
        group[key].resize((4,))
    assert_refused(h5.open, f"part of {key} was never written")


def test_chunks_are_read_once_and_a_span_reads_its_share(h5):
    reads = []

    class Counting(io.BytesIO):
        def readinto(self, buffer):
            reads.append(self.tell())
            return super().readinto(buffer)

    matrix = scipy.sparse.csr_array(np.random.default_rng(0).random((100, 10)))
    with h5.new() as file:
        anndata(file, "m", matrix, chunks=(64,), compression="gzip")
    with h5py.File(Counting(h5.path.read_bytes()), rdcc_nbytes=0) as file:
        for axis, span, wanted in ((0, range(30, 50), range(4, 8)), (1, range(10), range(16))):
            source = open_object(file["m"], "A")
            reads.clear()
            matrix_of(source, axis, span=span, memory=2**12, strip_bytes=200)
            for key in ("data", "indices"):
                starts = [file["m"][key].id.get_chunk_info(at).byte_offset for at in range(16)]
                assert [reads.count(start) for start in starts] == [n in wanted for n in range(16)]


def test_a_huge_shape_with_few_entries_takes_little_memory(h5):
    rows = 20_000_000
    with h5.new() as file:
        group = anndata(file, "m", scipy.sparse.csr_array([[0, 7.0]]))
        del group["indptr"]
        group.create_dataset("indptr", (rows + 1,), "i4", chunks=(2**16,))[-1] = 1
        group.attrs["shape"] = rows, 500
    source = h5.open()
    tracemalloc.start()
    assert_holds(source, {(rows - 1, 1): 7})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < rows  # a quarter of the pointers
