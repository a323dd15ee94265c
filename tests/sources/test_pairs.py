import gzip
import io
import os
import subprocess
import sys

import numpy as np
import pytest

from cmm.base.errors import InputError
from cmm.sources import pairs
from cmm.sources.pairs import read_pairs
from tests.sources.writing import mutate

SHAPE = (2000, 3000)
PAIRS = [(1, 2), (2000, 3000), (17, 5), (1, 2)]
MARKET = "%%MatrixMarket matrix coordinate real general\n% note\n"


class Trickle(io.BytesIO):
    def readinto1(self, out):
        return super().readinto1(out[:1])


def read(content, base=1, stream=io.BytesIO):
    data = content.encode() if isinstance(content, str) else content
    batches = list(read_pairs(stream(data), "pairs", SHAPE, base))
    assert all(len(rows) and rows.dtype == cols.dtype == np.int64 for rows, cols in batches)
    return [(i + 1, j + 1) for rows, cols in batches for i, j in zip(rows, cols, strict=True)]


def table(form, start=""):
    return start + "".join(form.format(*pair) for pair in PAIRS)


FORMS = [
    *map(table, ["{} {}\n", "{}\t{}\n", "{},{}\n", "{};{}\n", "{}|{}\n", "{}, {}\n", "({}, {})\n"]),
    *map(table, ["{},{}\r\n", "{} {}\r", "  {}   {}  \n\n", '"{}","{}"\n', "{} ; {};;\n;;\n"]),
    *map(table, ['{}\t{}\t-1.5e-3\t0.1\ta,b\t"c\n', "{};{};1,5\n", "{} {} 1,5\n", "{} {} # why\n"]),
    *map(table, ["{:.18e} {:.18e}\n", "{}.0,{}.0\n", "{},0;{},0\n", "+{} 00{}\n", "{}\xa0{}\n"]),
    table("{} {}\n").rstrip(),
    table("{} {}\n", "# a comment\n\nrow col\n"),
    table("{};{}\n", "sep=;\nZeile;Spalte\n"),
    table("{},{}\n", '"Row index","Column index"\n'),
    table("{}\t{}\n", "row (from 1)\tcol (from 1)\tvalue\n"),
    table("  {}  {}  0.5\n", "row (1-based)  col (1-based)  value\n"),
    table("i,j\n{},{}\n"),
    table('{},{},0.5,"a\n7,7,""\n",5" nail\n', "row,col,value,row_label,col_label\n"),
    table("{} {} 0.5\n", MARKET + "2000 3000 4\n"),
    table('{{"row": {}, "col": {}, "value": 0.5, "row_label": "a \\" 1,2"}}\n'),
    *(table("{},{}\r\n", "\ufeff").encode(code) for code in ("utf-8", "utf-16-le", "utf-32-be")),
    table("{} {}\n").encode("utf-16-be"),
    table("{};{};é\n", "Reihe;Säule\n").encode("cp1252"),
]


@pytest.mark.parametrize("stream", [io.BytesIO, Trickle])
@pytest.mark.parametrize("content", FORMS, ids=range(len(FORMS)))
def test_a_habit_gives_the_clean_pairs(content, stream):
    assert read(content, stream=stream) == PAIRS


@pytest.mark.parametrize("content", ["", "\n\n", "row,col\n", MARKET + "2000 3000 0\n"])
def test_no_pairs(content):
    assert read(content) == []


def test_the_base_holds_for_all_but_matrix_market():
    assert read("0 2999\n5 0\n", base=0) == [(1, 3000), (6, 1)]
    assert read(MARKET + "2000 3000 2\n1 1 5\n2 2 5\n", base=0) == [(1, 1), (2, 2)]
    with pytest.raises(InputError, match=r"row 2000 is out of range.*--index-base 1"):
        read("2000 0\n", base=0)


REFUSALS = [
    ("1 1\n0 1\n", "line 2: row 0 is out of range.*--index-base 0"),
    ("1 1\n\n1 3001\n", "line 3: column 3001 is out of range"),
    ("1 1\n-1 1\n", "line 2: row -1 is out of range"),
    (f"1 1\n{2**64 + 1} 1\n", "line 2: .* out of range"),
    ("1 1\n7\n", "line 2: '7' is not a pair"),
    ("1 1\n1 2.5\n", "line 2: '2.5' is no column index"),
    ("1 1\n1 2x\n", "line 2: '2x' is no column index"),
    ("1,1\n1,,2\n", "line 2: '' is no column index"),
    ("1\t1\n1\t\t2\n", "line 2: '' is no column index"),
    ("1\t1\n\t1\t2\n", "line 2: '' is no row index"),
    ("1 1\nrow col\n", "line 2: 'row' is no row index"),
    ("l 2\n1 1\n", "line 1: 'l' is no row index"),
    ("NA,NA\n1,1\n", "line 1: 'NA' is no row index"),
    ("a,b\nc,d\n", "line 2: .*only one heading"),
    ("1\t2\n1 200\t1 400\n", "line 2: .*thousands"),
    ("1 200\t1 400\n", "line 1: .*thousands"),
    ("1 200;1 400\n", "line 1: .*thousands"),
    ("1 1\n1\u202f200 5\n", "line 2: .*thousands"),
    ("1 1\n5 1\xa0200\n", "line 2: .*thousands"),
    ("1,500 2\n", "decimal or thousands"),
    ("1,500 2,000\n", "decimal or thousands"),
    ("1 1\n1.000 2\n", "line 2: .*decimal or thousands"),
    ("1;1\n1,500\n", "line 2: .*thousands"),
    ("col,row\n1,2\n", "first two fields are not the row and the column"),
    (",row,col\n0,1,2\n", "index=False"),
    ('"","a","b"\n"1",1,2\n', "row.names=FALSE"),
    ("id,row,col\n1,1,2\n", "first two fields"),
    ('"row" "col"\n"1" 5 6\n', "line 2: .*more fields than the heading"),
    ("   row  col\n1    5    6\n", "line 2: .*more fields than the heading"),
    ('1,1,"a\n2,2\n', "quotation mark .* never closed"),
    (MARKET + "20 30 1\n1 1 1\n", "line 3: these pairs are of a 20 × 30 matrix"),
    (MARKET + "2000 3000 2\n1 1 1\n", "declares 2 entries and holds 1"),
    ("1 1\n" + MARKET + "2000 3000 0\n", "line 2: a Matrix Market file starts here"),
    (MARKET.replace("coordinate", "array") + "2 1\n1\n2\n", "only a Matrix Market"),
    ('{"row": 1, "col": 1}\n7\n', "line 2: '7' is not a pair"),
    ("1,2" + " " * 10**6 + "x\n", "is no column index"),
    ("row no\tcol no\tvalue\n1\t\t2\n", "line 2: '' is no column index"),
    ("row (0-based)  col (0-based)\n1 1\n", "count from 0"),
    ('{"i": 1}\n', "not a JSON object"),
    ('{"row": true, "col": 1}\n', "'true' is no row index"),
    (gzip.compress(b"1 1\n"), "seems to be compressed"),
    (b"PK\3\4\0\0", "spreadsheet"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSALS, ids=range(len(REFUSALS)))
def test_a_mistake_is_refused_with_its_cause(content, cause):
    with pytest.raises(InputError, match=f"^pairs.*{cause}"):
        read(content)


def test_the_pairs_before_a_fault_come_first():
    found = []
    with pytest.raises(InputError, match="line 100001"):  # noqa: PT012
        for rows, _ in read_pairs(io.BytesIO(b"12 3\r\n" * 100000 + b"x\n"), "pairs", SHAPE, 1):
            found.extend(rows.tolist())
    assert found == [11] * 100000


def test_each_line_of_an_open_pipe_is_answered_at_once():
    out, into = os.pipe()
    with open(out, "rb") as stream, open(into, "wb", buffering=0) as writer:
        batches = read_pairs(stream, "pairs", SHAPE, 1)
        for row in (1, 2, 30):
            writer.write(b"%d 1\n" % row)
            assert next(batches)[0].tolist() == [row - 1]


def test_mutated_lines_give_what_the_slow_reader_gives(monkeypatch):
    random = np.random.default_rng(0)
    forms = [form.encode() if isinstance(form, str) else form for form in FORMS]
    contents = [mutate(random, form) for form in forms for _ in range(100)]

    def outcome(content):
        try:
            return read(content)
        except InputError as error:
            return str(error)

    quick = list(map(outcome, contents))
    monkeypatch.setattr(pairs._Reader, "_quickly", lambda *_: None)
    for content, found in zip(contents, quick, strict=True):
        assert found == outcome(content), content
    assert {type(found) for found in quick} == {list, str}


def test_it_imports_nothing_heavy():
    script = "import sys, cmm.sources.pairs; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numba", "scipy", "h5py", "rich"}.intersection(modules)


@pytest.mark.parametrize("before", [b"", b"1,2\n"])
@pytest.mark.parametrize("cell", [b"#DIV/0!", b"#N/A", b"#REF!", b"#NAME?"])
def test_a_spreadsheets_error_is_no_comment(before, cell):
    with pytest.raises(InputError, match="is no row index"):
        read(before + cell + b",2\n3,4\n")
