import datetime
import re
import sys
import zipfile

import numpy as np
import pytest

from cmm.base.errors import ResourceError
from tests.sources.binary.reading import (
    assert_named,
    assert_reads,
    assert_refused,
    assert_survives_damage,
    opened,
)

openpyxl = pytest.importorskip("openpyxl")
MATRIX = np.array([[1.5, 1 / 8], [3, -4e-7], [5, 6]])
ROWS, COLS = ["a", "NA", "é"], ["x", "y"]
TABLE = [[None, *COLS], *([name, *row] for name, row in zip(ROWS, MATRIX.tolist(), strict=True))]


@pytest.fixture
def write(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title == "hidden" else "visible"
            for row in rows:
                sheet.append(row)
            sheet["H9"].number_format = "0.00"
        book.save(tmp_path / "book")
        return tmp_path / "book"

    return write


def test_a_table_under_a_title_and_away_from_the_corner(write):
    rows = [["Results"], [], *([None, *row] for row in TABLE)]
    assert_named(opened(write(data=rows, hidden=TABLE)), MATRIX, ROWS, COLS)


def test_one_of_several_sheets_is_named(write):
    path = write(**{"day 1": TABLE, "notes": [["none"]]})
    assert_refused(lambda: opened(path), r"Name a sheet.*\n  day 1 .*\n  notes ")
    assert_named(source := opened(f"{path}:day 1"), MATRIX, ROWS, COLS)
    assert_reads(opened(source.location), MATRIX)


def test_gaps_booleans_and_names_that_became_dates(write, caplog):
    source = opened(write(data=[*TABLE, [datetime.date(2020, 9, 2), True]]))
    assert "row 5, column 3 ('y')" in source.place(3, 1)
    assert_named(source, [*MATRIX, [1, np.nan]], [*ROWS, "2020-09-02"], COLS)
    assert "SEPT2" in caplog.text


@pytest.mark.parametrize("cell", ["#DIV/0!", "high", datetime.date(2020, 1, 5)])
def test_a_cell_that_is_no_number_is_refused(write, cell):
    assert_refused(lambda: opened(write(data=[*TABLE, [], ["z", 1.5, cell]])), "row 6, column 3")


def test_a_sheet_that_understates_its_size(write):
    with zipfile.ZipFile(path := write(data=TABLE)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(
                name, re.sub(rb'dimension ref="[^"]*', b'dimension ref="A1:B2', content)
            )
    assert_reads(opened(path), MATRIX)


def test_damage(write):
    assert_survives_damage(write(data=TABLE), MATRIX, np.random.default_rng(0), 45)


def test_the_extra_is_named(write, monkeypatch):
    path = write(data=TABLE)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert_refused(lambda: opened(path), "'tables' extra", ResourceError)
