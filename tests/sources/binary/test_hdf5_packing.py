import numpy as np
import pytest
import scipy.sparse

from tests.sources.binary.reading import assert_reads, assert_refused
from tests.sources.binary.writing import anndata

STORED = np.array([[1, -2], [0, 100]], "i2")


@pytest.mark.parametrize(
    ("attrs", "expected", "integer"),
    [
        ({"scale_factor": 0.5}, STORED / 2, False),
        ({"scale_factor": [0.5], "add_offset": np.float32(10)}, STORED / 2 + 10, False),
        ({"scale_factor": "0.25"}, STORED / 4, False),
        ({"add_offset": -1}, STORED - 1, False),
        ({"scale_factor": 1, "add_offset": 0, "Slope": 1}, STORED, True),
        ({"_Unsigned": "true"}, STORED.astype("u2"), True),
        ({"_FillValue": np.int16(-999), "valid_range": [-2, 100]}, STORED, True),
        ({"scale_factor": 0.5, "valid_range": [-1.0, 50.0]}, STORED / 2, False),
        ({"scale": "logarithmic"}, STORED, True),
    ],
)
@pytest.mark.parametrize("order", "<>")
def test_decoded(attrs, expected, integer, order, h5):
    source = h5.dataset(STORED.astype(f"{order}i2"), attrs).open()
    assert source.integer == integer
    assert_reads(source, expected)


@pytest.mark.parametrize(
    ("attrs", "message"),
    [
        ({"_FillValue": np.int16(-2)}, "row 1, column 2 .*: -2 is its _FillValue"),
        ({"_FillValue": 100, "scale_factor": 3}, "row 2, column 2"),
        ({"missing_value": [7, 0]}, "row 2, column 1 .*: 0 is its missing_value"),
        ({"_Unsigned": "true", "_FillValue": 65534}, "row 1, column 2"),
        ({"valid_max": 99}, "100 is outside its valid range"),
        ({"valid_range": [0, 100]}, "-2 is outside its valid range"),
        ({"scale_factor": [1, 2]}, "scale_factor is not one number"),
        ({"scale_factor": "big"}, "scale_factor is not one number"),
        ({"scale_factor": np.nan}, "scale_factor is not one number"),
        ({"ScaleFactor": 0.1}, "seems to be packed"),
        ({"Slope": 2}, "seems to be packed"),
        ({"scale_factor": 2, "add_offset": 1, "calibrated_nt": 22}, "HDF4"),
    ],
)
def test_refused(attrs, message, h5):
    assert_refused(h5.dataset(STORED, attrs).open, message)


def test_floats(h5):
    data = np.array([[1, -9999.9]], "f4")
    assert_refused(h5.dataset(data, {"missing_value": -9999.9}).open, "missing value")
    assert_refused(h5.dataset(data, {"Scale Factor": 2}).open, "seems to be packed")
    assert_reads(h5.dataset(data, {"_FillValue": np.nan, "offset": 3}).open(), data)
    assert_reads(h5.dataset(data, {"scale_factor": 0.1}).open(), data.astype(float) * 0.1)


@pytest.mark.parametrize("shape", [(4, 4), (4096, 4096)])
def test_an_unwritten_part_with_a_fill_value_is_not_data(shape, h5):
    with h5.new() as file:
        file.create_dataset("m", shape, "f4", chunks=(2, 4), fillvalue=9.96921e36)[:2, :4] = 1
    assert_refused(h5.open, "missing value at .* is its fill value")


def test_sparse_values(h5):
    def write(**attrs):
        with h5.new() as file:
            anndata(file, "m", scipy.sparse.csr_array(STORED))["data"].attrs.update(attrs)
        return h5

    assert_reads(write(scale_factor=0.5).open(), STORED / 2)
    assert_reads(write(_Unsigned="true").open(), STORED.astype("u2"))
    assert_refused(write(_FillValue=100).open, r"missing value at data\[2\]")
    assert_refused(write(add_offset=1).open, "add_offset")
