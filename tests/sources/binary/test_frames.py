from decimal import Decimal

import numpy as np
import pytest

import cmm
from tests.sources.binary.reading import assert_named, assert_reads, assert_refused, opened

pd = pytest.importorskip("pandas")
MATRIX = np.array([[1.5, 0], [3, 4.5], [0, 6]])
ROWS, COLS = ["a", "NA", "é"], ["x", "y"]
FRAME = pd.DataFrame(MATRIX, ROWS, COLS)


@pytest.mark.parametrize(
    ("frame", "options", "rows", "cols"),
    [
        (FRAME, {}, ROWS, COLS),
        (pd.DataFrame(MATRIX), {}, None, None),
        (
            pd.DataFrame(MATRIX, [7157, 0, 2], [2020, 2021]),
            {},
            ["7157", "0", "2"],
            ["2020", "2021"],
        ),
        (
            pd.DataFrame(MATRIX, [ROWS, [1, 2, 3]], ["x", None]),
            {},
            ["a/1", "NA/2", "é/3"],
            ["x", ""],
        ),
        (FRAME.reset_index(), {}, ROWS, COLS),
        (FRAME.reset_index().astype({"index": "category"}), {}, ROWS, COLS),
        (FRAME.set_axis([5, 3, 9]).reset_index(), {"row_names": True}, list("539"), COLS),
        (FRAME.assign(kind="T"), {"skip_columns": ["kind"]}, ROWS, COLS),
        (FRAME.astype(pd.SparseDtype(float, 0)), {}, ROWS, COLS),
    ],
)
def test_names(frame, options, rows, cols):
    assert_named(opened(frame, **options), MATRIX, rows, cols)


@pytest.mark.parametrize(
    "kind", ["Int64", "Float32", "boolean", "category", "Sparse[float]", object, "int8[pyarrow]"]
)
def test_a_missing_value_of_any_type_is_nan(kind):
    column = pd.Series([1, None, 0], dtype="Int64" if kind is object else float).astype(kind)
    assert_reads(opened(column.to_frame()), [[1], [np.nan], [0]])
    frame = pd.DataFrame({"a": [Decimal("0.5"), None, 2], "b": column, "c": True})
    assert_reads(opened(frame), [[0.5, 1, 1], [np.nan, np.nan, 1], [2, 0, 1]])


def test_a_series_is_one_named_column():
    assert_named(opened(FRAME["y"]), MATRIX[:, 1:], ROWS, ["y"])
    assert_named(opened(pd.Series(MATRIX[:, 1])), MATRIX[:, 1:], None, None)


def test_plain_floats_are_read_in_place():
    frame = FRAME.astype("f4")
    (strip,) = opened(frame).strips(1, range(2), 2**20, 2**20)
    assert np.shares_memory(strip.block, frame["x"].to_numpy())


def test_whole_numbers_ahead_of_fractions_stay_data(caplog):
    source = opened(FRAME.set_axis([5, 3, 9]).reset_index())
    assert_reads(source, np.column_stack([[5, 3, 9], MATRIX]))
    assert "make it the index" in caplog.text


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (FRAME.assign(kind=[1.5, "?", 2.5]), "'kind' holds '\\?' at row 2"),
        (FRAME.assign(x=["1.5", "oops", "2.5"]), "'x' holds 'oops' at row 2"),
        (FRAME.assign(x=[1, "oops", 2]), "'x' holds 'oops' at row 2"),
        (FRAME.assign(day=pd.Timestamp(2020, 1, 1)), "'day' holds Timestamp"),
        (pd.DataFrame({"id": ROWS, "e": list(MATRIX)}), r"give numpy.stack\(.*\['e'\]\)"),
        (FRAME.assign(x=1j), "'x' holds 1j"),
    ],
)
def test_a_column_that_is_not_numbers_is_refused(frame, cause):
    assert_refused(lambda: opened(frame), cause)


def test_the_names_reach_a_sketch():
    sketch = cmm.covariance(FRAME, "columns", buckets=4096, depth=5)
    assert sketch.query("x", "y") == pytest.approx(FRAME.cov().loc["x", "y"])
