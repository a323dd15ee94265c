import sys
from decimal import Decimal

import numpy as np
import pytest

from cmm.base.errors import ResourceError
from cmm.sources import parquet
from cmm.sources.layouts import columns
from tests.sources.binary.reading import (
    assert_any_pass_reads,
    assert_named,
    assert_reads,
    assert_refused,
    assert_survives_damage,
    opened,
    random_matrix,
)

pa, pq, pd = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet", "pandas"))
MATRIX = np.array([[1.5, 2], [3, 4.5], [5, 6]])
NAMES, NAN = ["a", "NA", "é"], np.nan
WIDE = {"x": MATRIX[:, 0], "x.y": MATRIX[:, 1]}


@pytest.fixture
def write(tmp_path):
    def write(table, **options):
        table = pa.table(table) if isinstance(table, dict) else pa.Table.from_pandas(table)
        pq.write_table(table, tmp_path / "t", **options)
        return tmp_path / "t"

    return write


@pytest.mark.parametrize("lists", [None, pa.list_, pa.large_list, "fixed"])
@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
def test_any_pass_over_uneven_row_groups(tmp_path, monkeypatch, small_buffers, lists, dtype):
    monkeypatch.setattr(parquet, "_BATCH_VALUES", 64)
    monkeypatch.setattr(columns, "_FEWEST_ROWS", 1)
    rng = np.random.default_rng(0)
    for _ in range(4):
        matrix, item = random_matrix(rng, dtype, 25), pa.from_numpy_dtype(np.dtype(dtype))
        table = pa.table({f"s{at}": column for at, column in enumerate(matrix.T)})
        if lists:
            kind = pa.list_(item, matrix.shape[1]) if lists == "fixed" else lists(item)
            table = pa.table({"v": pa.array(matrix.tolist(), kind)})
        with pq.ParquetWriter(tmp_path / "t", table.schema) as writer:
            cuts = [0, *sorted(rng.integers(len(matrix), size=3)), len(matrix)]
            for start, size in zip(cuts, np.diff(cuts), strict=False):
                writer.write_table(table.slice(start, size))
        source = opened(tmp_path / "t")
        assert (source.dtype == np.float32, source.integer) == (dtype == "f4", dtype == "i2")
        assert_any_pass_reads(source, matrix.astype(float), rng)


@pytest.mark.parametrize(
    ("table", "options", "names"),
    [
        (pd.DataFrame(WIDE), {}, None),
        (pd.DataFrame(WIDE, NAMES), {}, NAMES),
        (pd.DataFrame(WIDE, pd.RangeIndex(5, 8)), {}, ["5", "6", "7"]),
        (pd.DataFrame(WIDE, [NAMES, [1, 2, 3]]), {}, ["a/1", "NA/2", "é/3"]),
        ({"gene": pa.array(NAMES).dictionary_encode(), "about": list("pqr"), **WIDE}, {}, NAMES),
        ({"id": [7157, 672, 999], **WIDE}, {"row_names": True}, ["7157", "672", "999"]),
        ({**WIDE, "kind": NAMES}, {"skip_columns": "kind"}, None),
    ],
)
def test_names_of_a_wide_table(write, table, options, names):
    assert_named(opened(write(table), **options), MATRIX, names, list(WIDE))


def test_nulls_of_every_type_are_missing(write):
    table = {"b": [True, None], "i": [None, 2], "d": [Decimal("0.5"), None], "f": [None, 1.5]}
    assert_reads(source := opened(write(table)), [[1, NAN, 0.5, NAN], [NAN, 2, NAN, 1.5]])
    assert "row 2 (counting from 1), column 'd'" in source.place(1, 2)
    assert_reads(opened(write({"v": [[1, None], [3, 4]]})), [[1, NAN], [3, 4]])


def test_a_column_of_lists_is_picked_and_named(write):
    table = {"n": [1, 2, 3], "v": MATRIX.tolist(), "text": NAMES, "tags": [["a"], [], ["b"]]}
    assert_named(opened(write(table)), MATRIX, NAMES, None)
    assert_named(opened(write(table), row_names=True), MATRIX, list("123"), None)
    path = write(table | {"w": (2 * MATRIX).tolist()})
    assert_refused(lambda: opened(path), r"holds 2 matrices. Name a column.*\n  v ")
    assert_refused(lambda: opened(f"{path}:text"), "holds string, not numbers")
    assert_reads(opened(f"{path}:n"), [[1], [2], [3]])
    assert_reads(source := opened(f"{path}:w"), 2 * MATRIX)
    assert_reads(opened(source.location), 2 * MATRIX)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"id": [7157, 672, 999], **WIDE}, "--row-names|row_names"),
        ({**WIDE, "kind": NAMES}, "'kind' holds 'a' at row 1.*skip.columns"),
        ({"gene": NAMES, "s": ["1.5", "#REF!", "2.5"], **WIDE}, "'s' holds '#REF!' at row 2"),
        ({"gene": NAMES}, "no column of numbers"),
        ({"v": [[1.0, 2], [3, 4], [5]]}, "row 3 of column 'v' has 1 value"),
        ({"v": [[1.0, 2], None]}, "row 2 of column 'v' has 0 values"),
        ({"v": [None, [1.0, 2]]}, "row 1 of column 'v' has no values"),
    ],
)
def test_what_is_no_matrix_is_refused(write, table, cause):
    assert_refused(lambda: opened(write(table)), cause)


@pytest.mark.parametrize("table", [WIDE, {"v": MATRIX.tolist()}])
def test_damage(write, table):
    assert_survives_damage(write({"gene": NAMES, **table}), MATRIX, np.random.default_rng(0), 150)


def test_the_extra_is_named(write, monkeypatch):
    path = write(WIDE)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    assert_refused(lambda: opened(path), "'tables' extra", ResourceError)
