"""The registry of formats, and the options that every reader gets."""

import importlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import cmm
from cmm.base.errors import InputError, UsageError
from cmm.base.reading import ReadOptions
from cmm.sources.layouts.dense import DenseSource
from cmm.sources.opening import open_source, reopen
from cmm.sources.registry import FORMATS
from tests.sources.reading import matrix_of

CODED = np.array([[0, 1, -1], [2, -1, 9]])


@pytest.mark.parametrize("kind", FORMATS, ids=lambda kind: kind.reader)
def test_every_format_names_a_reader(kind):
    module, function = kind.reader.split(":")
    assert callable(getattr(importlib.import_module(f"cmm.sources.{module}"), function))


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["x"] = CODED.astype(np.int8)


WRITERS = {
    "m.npy": lambda path: np.save(path, CODED.astype(np.int8)),
    "m.npz": lambda path: scipy.sparse.save_npz(path, scipy.sparse.csr_array(CODED)),
    "m.h5": hdf5,
    "m.csv": lambda path: np.savetxt(path, CODED, "%d", ","),
    "array.mtx": lambda path: scipy.io.mmwrite(path, CODED),
    "coordinate.mtx": lambda path: scipy.io.mmwrite(path, scipy.sparse.coo_array(CODED)),
}


@pytest.mark.parametrize("file", WRITERS)
def test_a_code_for_missing_values_holds_in_every_format_and_on_workers(file, tmp_path):
    WRITERS[file](tmp_path / file)
    options = ReadOptions.of({"missing_value": [-1, "9", "?"]})
    expected = np.where(np.isin(CODED, [-1, 9]), np.nan, CODED)
    first = open_source(tmp_path / file, "A", options)
    for source in (first, reopen(first.location, "A", options)):
        for axis in (0, 1):
            np.testing.assert_array_equal(matrix_of(source, axis), expected)
        if isinstance(source, DenseSource):
            np.testing.assert_array_equal(source.read(slice(1, 2), slice(0, 3)), expected[1:])
        source.close()


def test_a_code_is_rounded_as_the_values_were_and_leaves_the_callers_array_alone():
    array = np.array([[1, -9.9]], np.float32)
    source = open_source(array, "A", ReadOptions.of({"missing_value": -9.9}))
    np.testing.assert_array_equal(matrix_of(source, 0), [[1, np.nan]])
    assert not np.isnan(array).any()


def test_zero_cannot_be_missing_in_a_sparse_matrix():
    with pytest.raises(InputError, match="every entry that it leaves out"):
        open_source(scipy.sparse.csr_array(CODED), "A", ReadOptions.of({"missing_value": 0}))


@pytest.mark.parametrize("wrong", [{"header": 0}, {"row_names": "maybe"}, {"skip_columns": [None]}])
def test_an_option_of_the_wrong_type_is_refused(wrong):
    with pytest.raises(UsageError, match=next(iter(wrong))):
        cmm.info(CODED, **wrong)


def test_a_sketch_remembers_how_it_was_read(tmp_path):
    np.save(path := tmp_path / "m.npy", CODED)
    cmm.sketch(path, path, transpose_b=True, buckets=16, missing_value=7).save(tmp_path / "s")
    np.save(path, CODED + 5)
    with pytest.raises(InputError, match="row 2, column 1"):  # now a 7
        cmm.load(tmp_path / "s").topk(k=1, verify=True)
