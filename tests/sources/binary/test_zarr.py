import gzip
import shutil
import sys

import numpy as np
import pytest
import scipy.sparse

import cmm
from cmm.base.errors import ResourceError
from cmm.sources.zarr import matrices
from tests.sources.binary.reading import (
    assert_any_pass_reads,
    assert_reads,
    assert_refused,
    opened,
    random_matrix,
)

zarr = pytest.importorskip("zarr")
MATRIX = np.arange(1.0, 13).reshape(3, 4)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [("f4", {}), ("i2", {"shards": (16, 10)}), (">f8", {"zarr_format": 2, "order": "F"})],
)
def test_any_pass_over_an_array(tmp_path, small_buffers, dtype, options):
    rng = np.random.default_rng(1)
    matrix = random_matrix(rng, dtype, 30)
    zarr.create_array(tmp_path, data=matrix, chunks=(8, 5), **options)
    assert_any_pass_reads(opened(tmp_path), matrix.astype(float), rng)


def test_any_pass_over_a_sparse_matrix(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(matrices, "_LEAST_ITEMS", 1)
    rng = np.random.default_rng(0)
    matrix = scipy.sparse.random_array((20, 30), density=0.2, format="csr", random_state=rng)
    group = zarr.open_group(tmp_path, attributes={"encoding-type": "csr_matrix", "shape": [20, 30]})
    for key in ("indptr", "indices", "data"):
        group.create_array(key, data=getattr(matrix, key), chunks=(32,))
    assert_any_pass_reads(opened(tmp_path), matrix.toarray(), rng)
    assert "absent" not in caplog.text
    (tmp_path / "data/c/1").unlink()
    opened(tmp_path)
    assert "some chunks of data are absent" in caplog.text


def test_one_of_several_is_named_and_found_again(tmp_path):
    group = zarr.open_group(path := tmp_path / "store")
    group["axis"], group["g/a"] = np.arange(3), MATRIX
    assert_reads(opened(path), MATRIX)
    group["b"] = MATRIX.T
    assert_refused(lambda: opened(path), r"holds 2 matrices.*\n  b  \(4 × 3\)\n  g/a ")
    assert_reads(opened(f"{path}:g"), MATRIX)
    cmm.sketch(f"{path}:g/a", f"{path}:b", buckets=4096, depth=5).save(tmp_path / "s")
    assert cmm.load(tmp_path / "s").topk(1, verify=True).values == (MATRIX @ MATRIX.T).max()


@pytest.mark.parametrize("top", [".", "store"])
def test_zipped(tmp_path, top):
    zarr.open_group(tmp_path / "store")["a"] = MATRIX
    shutil.make_archive(tmp_path / "s", "zip", tmp_path / ("store" if top == "." else "."), top)
    (tmp_path / "s.gz").write_bytes(gzip.compress((tmp_path / "s.zip").read_bytes()))
    for name in ("s.zip", "s.gz"):
        assert_reads(opened(tmp_path / name), MATRIX)


@pytest.mark.parametrize(
    "options",
    [
        {"attributes": {"_FillValue": "AAAAAAAAFEA="}},
        {"attributes": {"missing_value": 5}},
        {"attributes": {"_ARRAY_DIMENSIONS": ["y", "x"]}, "fill_value": 5, "zarr_format": 2},
    ],
)
def test_xarrays_codes_are_missing_values(tmp_path, options):
    zarr.create_array(tmp_path, data=MATRIX, **options)
    assert_reads(opened(tmp_path), np.where(MATRIX == 5, np.nan, MATRIX))


@pytest.mark.parametrize(
    ("data", "attributes", "cause"),
    [
        (np.ones((2, 2, 2)), {}, "three dimensions"),
        (MATRIX * 1j, {}, "complex"),
        (MATRIX, {"scale_factor": 0.1}, "packed values"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, data, attributes, cause):
    zarr.create_array(tmp_path, data=data, attributes=attributes)
    assert_refused(lambda: opened(tmp_path), cause)


@pytest.mark.parametrize("victim", ["zarr.json", "c/0/0"])
def test_damage(tmp_path, victim):
    zarr.create_array(tmp_path, data=MATRIX)
    (tmp_path / victim).write_bytes((tmp_path / victim).read_bytes()[:-9])
    assert_refused(lambda: opened(tmp_path), "cannot be read as a Zarr store")


def test_the_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / ".zarray").touch()
    monkeypatch.setitem(sys.modules, "zarr", None)
    assert_refused(lambda: opened(tmp_path), "'zarr' extra", ResourceError)
