import io
import tracemalloc
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pytest

from cmm.sources.arrays import open_object
from cmm.sources.layouts import raw
from tests.sources.binary.reading import (
    REAL_TYPES,
    assert_any_pass_reads,
    assert_holds,
    assert_reads,
    assert_refused,
    random_matrix,
)
from tests.sources.reading import matrix_of

FILTERS = [
    {},
    {"compression": "gzip"},
    {"compression": "gzip", "shuffle": True, "fletcher32": True},
    {"compression": "lzf"},
]


@pytest.mark.parametrize("dtype", REAL_TYPES)
def test_every_type_chunking_and_filter(dtype, h5, small_buffers):
    rng = np.random.default_rng(REAL_TYPES.index(dtype))
    for filters in [None, *FILTERS]:
        matrix = random_matrix(rng, dtype)
        chunks = tuple(int(rng.choice([1, 3, 8, size, 50])) for size in matrix.shape)
        storage = {} if filters is None else {"chunks": chunks, "maxshape": (None, None), **filters}
        source = h5.dataset(matrix, **storage).open()
        assert source.integer == (matrix.dtype.kind != "f")
        assert source.dtype == ("f4" if dtype.endswith("f4") else "f8")
        assert_any_pass_reads(source, matrix, rng)


@pytest.mark.parametrize("seed", range(6))
def test_matlab_stores_the_transpose(seed, h5, small_buffers):
    rng = np.random.default_rng(seed)
    matrix = random_matrix(rng)
    storage = {"chunks": (3, 7), "maxshape": (None, None)} if seed % 2 else {}
    with h5.new(userblock_size=512) as file:
        file.create_dataset("m", data=matrix.T, **storage).attrs["MATLAB_class"] = b"double"
    assert_any_pass_reads(h5.open(), matrix, rng)


@pytest.mark.parametrize("dtype", ["i1", ">u2", "f2", ">f4", "f8"])
def test_plain_chunks_with_long_rows(dtype, h5, small_buffers, monkeypatch):
    monkeypatch.setattr(raw, "_SHORTEST_RUN", np.dtype(dtype).itemsize)
    for seed in range(6):
        rng = np.random.default_rng(seed)
        matrix, chunks = random_matrix(rng, dtype), tuple(rng.integers((1, 4), (5, 30)).tolist())
        with h5.new(
            libver=("earliest", "latest")[seed % 2], userblock_size=512 * (seed == 5)
        ) as file:
            most = (None, 99 if seed % 4 == 1 else None)
            dataset = file.create_dataset("m", matrix.shape, dtype, chunks=chunks, maxshape=most)
            for row in rng.permutation(len(matrix)):
                dataset[row] = matrix[row]
        assert_any_pass_reads(h5.open(), matrix, rng)


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="no count of the bytes read")
@pytest.mark.parametrize("chunks", [None, (1, 8192), (16, 4096), (64, 64)])
@pytest.mark.parametrize("axis", [0, 1])
def test_a_span_reads_its_share_of_an_uncompressed_file(chunks, axis, h5):
    def bytes_read():
        return int(Path("/proc/self/io").read_text().split()[1])

    source = h5.dataset(np.ones((256, 8192)), chunks=chunks).open()
    quarter, before = source.shape[axis] // 4, bytes_read()
    strips = source.strips(axis, range(quarter, 2 * quarter), 2**26, 2**20)
    share = sum(block.nbytes for _, block in strips)
    assert share == 2**22 <= bytes_read() - before < 1.1 * share
    source.close()


def test_thousands_of_chunks_in_one_read(h5):
    matrix = np.arange(3 * 2500.0).reshape(3, -1)
    assert_reads(h5.dataset(matrix, chunks=(1, 2)).open(), matrix)


@pytest.mark.parametrize("shape", [(5,), (0, 3), (3, 0), (1, 1)])
def test_odd_shapes(shape, h5):
    assert_reads(h5.dataset(np.ones(shape)).open(), np.ones((*shape, 1)[:2]))


def test_compact_storage_and_the_scale_offset_filter(h5):
    matrix = np.arange(12).reshape(3, 4) + 1000
    compact = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    compact.set_layout(h5py.h5d.COMPACT)
    assert_reads(h5.dataset(matrix, dcpl=compact).open(), matrix)
    assert_reads(h5.dataset(matrix, scaleoffset=0).open(), matrix)


def int24():
    kind = h5py.h5t.STD_I32BE.copy()
    kind.set_size(3)
    return kind


def int12():
    kind = h5py.h5t.STD_I16LE.copy()
    kind.set_precision(12)
    kind.set_offset(2)
    return kind


def bfloat16():
    kind = h5py.h5t.IEEE_F32LE.copy()
    kind.set_fields(15, 7, 8, 0, 7)
    kind.set_precision(16)
    kind.set_size(2)
    return kind


@pytest.mark.parametrize("kind", [int24, int12, bfloat16])
def test_types_that_numpy_lacks(kind, h5):
    matrix = np.array([[-3.0, 100], [0, 17]])
    with h5.new() as file:
        dataset = h5py.h5d.create(file.id, b"m", kind(), h5py.h5s.create_simple((2, 2)))
        dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, matrix)
    assert_reads(h5.open(), matrix)


@pytest.mark.parametrize(
    ("data", "attrs", "message"),
    [
        (np.ones((2, 2), complex), {}, "complex values"),
        (np.ones((2, 2), [("real", "f8"), ("imag", "f8")]), {}, "complex values"),
        (np.ones((2, 2), "f8,i4"), {}, "compound records"),
        (np.array([[b"1"]]), {}, "text, not numbers"),
        (np.array([["1"]], h5py.string_dtype()), {}, "text, not numbers"),
        (np.ones((2, 2), h5py.enum_dtype({"a": 0, "b": 1})), {}, "enumeration"),
        (np.ones((2, 2), "u2"), {"MATLAB_class": "char"}, "text, not numbers"),
        (np.ones((1, 6), "u4"), {"MATLAB_class": "table"}, "a MATLAB 'table'"),
        (np.array([0, 3], "u8"), {"MATLAB_class": "double", "MATLAB_empty": 1}, "empty"),
        (h5py.Empty("f8"), {}, "empty"),
        (np.ones((2, 3, 4)), {}, "three dimensions"),
        (1.0, {}, "single value"),
    ],
)
def test_what_is_not_a_real_matrix(data, attrs, message, h5):
    assert_refused(h5.dataset(data, attrs).open, message)


class CountingFile(io.BytesIO):
    def __init__(self, data):
        super().__init__(data)
        self.reads = Counter()

    def readinto(self, buffer):
        self.reads[self.tell()] += 1
        return super().readinto(buffer)


@pytest.mark.parametrize("chunks", [(1, 90), (120, 1), (7, 11), (40, 45), (120, 90)])
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("memory", [2**11, 2**15, 2**24])
def test_a_pass_reads_each_chunk_of_its_span_once(chunks, axis, memory, h5, small_buffers):
    h5.dataset(np.random.default_rng(0).random((120, 90)), chunks=chunks, compression="gzip")
    counter = CountingFile(h5.path.read_bytes())
    with h5py.File(counter, rdcc_nbytes=0) as file:  # no cache to hide a second read
        stored = []
        file["m"].id.chunk_iter(stored.append)
        for span in (range(file["m"].shape[axis]), range(33, 58)):
            source = open_object(file["m"], "A")
            counter.reads.clear()
            matrix_of(source, axis, span=span, memory=memory, strip_bytes=2000)
            for chunk in stored:
                wanted = span.start - chunks[axis] < chunk.chunk_offset[axis] < span.stop
                assert counter.reads[chunk.byte_offset] == wanted


def test_kept_bands_are_not_decompressed_again(h5, small_buffers):
    matrix = np.random.default_rng(0).random((120, 90))
    h5.dataset(matrix, chunks=(2, 30), compression="gzip")
    counter = CountingFile(h5.path.read_bytes())
    with h5py.File(counter, rdcc_nbytes=0) as file:
        source = open_object(file["m"], "A")
        source.keep()
        for _ in range(2):
            counter.reads.clear()
            np.testing.assert_array_equal(matrix_of(source, 1, memory=2**13), matrix)
        assert not counter.reads


@pytest.mark.parametrize("chunks", [None, (1, 2048), (2048, 1), (256, 256)])
@pytest.mark.parametrize("axis", [0, 1])
def test_memory_stays_near_the_budget(chunks, axis, h5):
    source, budget = h5.dataset(np.ones((2048, 2048)), chunks=chunks).open(), 2**21
    tracemalloc.start()
    total = sum(block.sum() for _, block in source.strips(axis, range(2048), budget, 2**17))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    source.close()
    assert total == 2048**2
    assert peak < 1.75 * budget


@pytest.mark.parametrize("matlab", [False, True])
def test_a_huge_dataset_with_few_chunks_written(matlab, h5, notes):
    with h5.new() as file:
        dataset = file.create_dataset("m", (50_000_000, 500), "f4", chunks=(64, 64))
        dataset[3, 499], dataset[49_999_999, 0] = 1, 2
        dataset.attrs.update({"MATLAB_class": "single"} if matlab else {})
    entries = {(3, 499): 1, (49_999_999, 0): 2}
    assert_holds(h5.open(), {at[:: -1 if matlab else 1]: value for at, value in entries.items()})
    assert "part was never written, and reads as zeros" in notes.text


def test_a_huge_dataset_with_nothing_written(h5):
    assert_holds(h5.dataset(shape=(10**6, 10**6), dtype="f8").open(), {})
