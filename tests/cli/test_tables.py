"""From a table to named pairs."""

import csv
import re

import numpy as np
import pytest

from tests.conftest import SHARED

TABLES = SHARED.parent / "tables"
EXPECTED = TABLES / "EXPECTED.tsv"
CASES = (
    list(csv.DictReader(EXPECTED.read_text().splitlines(), delimiter="\t"))
    if EXPECTED.exists()
    else [pytest.param(None, marks=pytest.mark.skip("the example tables are absent"))]
)
#: What the message must say.
CAUSES = {
    "numeric-ids.csv": "column 1 .*--row-names yes",
    "missing.csv": "line 2, column 7 .*'s6'.*--missing pairwise",
    "short-row.csv": "line 5: .* 1 short",
    "spreadsheet-error.csv": "line 7, column 5 .*#DIV/0!",
}
PEARSON = "--variables rows --measure pearson --delta 0.9 --labels"


@pytest.mark.parametrize("case", CASES, ids=lambda case: case and case["file"] + case["options"])
def test_tables_as_people_save_them(case, run, refused):
    line, path = f"pairs {PEARSON} {case['options']}", str(TABLES / case["file"])
    if case["outcome"] == "refuse":
        assert re.search(CAUSES[case["file"]], refused(line, path, status=1))
        return
    found = {(row, col): float(value) for _, _, value, row, col in run(line, path).fields}
    pairs = (pair.split("|") for pair in case["pairs"].split())
    assert found == pytest.approx({(row, col): float(x) for row, col, x in pairs}, abs=1e-6)


def test_one_command_takes_the_sample_table_to_named_pairs(run):
    with open("sample_data/expression.csv") as file:
        names, *columns = zip(*list(csv.reader(file))[1:], strict=True)
    r = np.triu(np.corrcoef(np.array(columns, float).T), 1)
    expected = {(names[i], names[j]): r[i, j] for i, j in np.argwhere(abs(r) > 0.9)}
    result = run(f"pairs sample_data/expression.csv {PEARSON}")
    assert {(x[3], x[4]): float(x[2]) for x in result.fields} == pytest.approx(expected, abs=1e-6)
    assert sorted(np.sign(list(expected.values()))) == [-1, -1, 1, 1, 1]


@pytest.mark.parametrize(
    ("command", "rows", "columns"),
    [
        ("pairs - --variables rows --measure dot", "2 variables in rows", "3 samples in columns"),
        ("cov - --variables columns -b 16 -o s", "2 samples in rows", "3 variables in columns"),
        ("info - --assume-sorted", "2 rows", "3 columns"),
    ],
)
def test_one_note_says_what_was_read(run, command, rows, columns):
    table = "Title\n\ng,about,x,y,z\na,one,1,2,4\nb\x1b,two,3,5,6\n"
    notes = [x for x in run(command, stdin=table).err.splitlines() if ": read " in x]
    assert notes == [
        f"note: standard input: read {rows} ('a' to 'b\\x1b') by {columns} ('x' to 'z'). "
        "Left out: 1 line above the table; column 'about'."
    ]


def test_verification_reads_a_table_as_it_was_sketched(run, folder):
    (folder / "t.csv").write_text("id,n,1,2,3\n7,9,1.5,2,4\n8,4,3,5,6\n")
    options = "--header yes --row-names yes --skip-columns n"
    run(f"sketch t.csv t.csv --transpose-b -b 16 -d 3 -o s {options}")
    assert run("topk s -k 1 --verify --labels").fields == [["2", "2", "70.0", "8", "8"]]


@pytest.mark.parametrize("variables", ["rows", "columns"])
@pytest.mark.parametrize("file", ["g.csv", "g.npy"])
def test_genotypes_with_a_code_for_missing_values(run, refused, file, variables):
    x = np.random.default_rng(0).choice([-1, 0, 1, 2], (30, 30), p=[0.1, 0.3, 0.3, 0.3])
    np.savetxt("g.csv", x, "%d", ",")
    np.save("g.npy", x.astype(np.int8))
    line = f"pairs {file} --variables {variables} --measure pearson -k 3 --missing-value -1"
    assert "--missing pairwise" in refused(line, status=1)
    x = x if variables == "rows" else x.T
    entries = run(f"{line} --missing pairwise").entries
    assert len(entries) == 3
    for i, j, value in entries:
        both = x[[i - 1, j - 1]]
        assert value == pytest.approx(np.corrcoef(both[:, (both >= 0).all(0)])[0, 1])
