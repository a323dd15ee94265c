import csv
import io
import json
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.io

import cmm
from cmm.cli import entries, streams
from cmm.cli.commands import query


def expected(pairs, base=1, **options):
    sketch = cmm.load("noisy")
    return [(i, j, sketch.query(i - base, j - base, **options)) for i, j in pairs]


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(query, "BATCH", 37)
    monkeypatch.setattr(entries, "BATCH", 16)


def test_one_entry_is_a_bare_line_in_shortest_form(run):
    value = cmm.load("noisy").query(59, 6)
    assert run("query noisy 60 7") == (0, f"60\t7\t{value!r}\n", "")
    assert run("query noisy 59 6 --index-base 0").out == f"59\t6\t{value!r}\n"


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("base", [0, 1])
def test_rows_columns_and_everything(run, base):
    rows, cols = range(base, 60 + base), range(base, 40 + base)
    line = f"query noisy --index-base {base}"
    assert run(f"{line} --row {base}").entries == expected([(base, j) for j in cols], base)
    assert run(f"{line} --col 39").entries == expected([(i, 39) for i in rows], base)
    assert run(f"{line} --all").entries == expected([(i, j) for i in rows for j in cols], base)


def test_pairs_are_answered_in_order_with_repeats(run):
    result = run("query noisy", stdin="\ufeffrow,col\r\n9,2,junk\r\n\r\n1,40\r\n9,2\r\n")
    assert result.entries == expected([(9, 2), (1, 40), (9, 2)])
    assert run("query noisy --index-base 0", stdin="0 0\n").entries == expected([(0, 0)], 0)


def test_answers_before_a_bad_line_are_kept(run):
    result = run("query noisy", stdin="1 1\n61 1\n", status=1)
    assert result.entries == expected([(1, 1)])
    assert "standard input line 2: row 61" in result.err


def test_errors_and_refit_are_the_librarys(run):
    sketch, cols = cmm.load("ab"), np.arange(256)
    for flag, refit in (("", False), ("--refit", True)):
        numbers = np.array(run(f"query ab --row 218 --errors {flag}").fields, float)
        assert np.array_equal(numbers[:, 2], sketch.query(217, cols, refit=refit))
        assert np.array_equal(numbers[:, 3], sketch.errors(217, cols, refit=refit))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("0 1", "row 0 is out of range: the rows of noisy are 1 to 60. To count from 0, give"),
        ("1 41", "column 41 is out of range: the columns of noisy are 1 to 40.\n"),
        ("--col 40 --index-base 0", "are 0 to 39. To count from 1, give --index-base 1."),
        ("--row -1", "row -1 is out of range"),
        (f"--row {10**30}", f"row {10**30} is out of range"),
    ],
)
def test_an_index_out_of_range_is_told_in_the_users_base(refused, words, message):
    assert message in refused(f"query noisy {words}", status=1)


@pytest.mark.usefixtures("small_batches")
def test_all_formats_hold_the_same_entries(run):
    truth = run("query noisy --all").entries
    lines = csv.DictReader(io.StringIO(run("query noisy --all --format csv").out))
    assert [(int(x["row"]), int(x["col"]), float(x["value"])) for x in lines] == truth
    lines = run("query noisy --all --format json").out.splitlines()
    assert list(map(json.loads, lines)) == [{"row": i, "col": j, "value": x} for i, j, x in truth]
    market = run("query noisy --all --format mtx --index-base 0").out
    matrix = scipy.io.mmread(io.BytesIO(market.encode())).toarray()
    assert np.array_equal(matrix, np.reshape(truth, (60, 40, 3))[..., 2])
    heading, *lines = run("query noisy --all --format table").out.splitlines()
    assert heading.split() == ["row", "(1-based)", "col", "(1-based)", "value"]
    assert np.allclose(np.loadtxt(lines), truth, 1e-7, 0)
    assert {len(line) for line in lines} == {len(heading)}


def test_a_table_says_when_it_is_0_based(run):
    assert "row (0-based)" in run("query noisy 0 0 --format table --index-base 0").out


def test_matrix_market_lists_a_repeated_pair_once(run):
    result = run("query noisy --format mtx", stdin="9 2\n1 40\n9 2\n")
    lines = [f"{i} {j} {value!r}" for i, j, value in expected([(9, 2), (1, 40)])]
    assert result.out.splitlines()[1:] == ["60 40 2", *lines]
    assert "repeat" in result.err


@pytest.mark.parametrize(
    ("style", "text"),
    [
        ("tsv", ""),
        ("json", ""),
        ("csv", "row,col,value\n"),
        ("mtx", "%%MatrixMarket matrix coordinate real general\n60 40 0\n"),
    ],
)
def test_no_pairs_give_a_valid_empty_result(run, style, text):
    assert run(f"query noisy --format {style}") == (0, text, "")


def test_json_has_no_token_for_infinity(run, monkeypatch):
    monkeypatch.setattr(cmm.Sketch, "errors", lambda _, i, j, **__: np.r_[np.inf, 0.5, np.nan][i])
    lines = run("query noisy --errors --format json", stdin="1 1\n2 1\n3 1\n").out.splitlines()
    assert [json.loads(line)["error"] for line in lines] == [None, 0.5, None]


@pytest.mark.parametrize("style", ["tsv", "table", "mtx"])
def test_everything_of_a_huge_product_is_streamed(run, monkeypatch, style):
    cmm.sketch(np.ones((10**5, 1)), np.ones((1, 10**5)), buckets=64, depth=1).save("huge")
    lines = []

    def read_a_little(text):
        lines.append(text.count("\n"))
        raise streams.ClosedPipe

    monkeypatch.setattr(streams, "write", read_a_little)
    tracemalloc.start()
    try:
        run(f"query huge --all --format {style}")
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()
    assert 0 < sum(lines) < 10**5


def test_it_does_not_wait_for_a_keyboard(refused, monkeypatch):
    monkeypatch.setattr(streams, "is_terminal", lambda stream: stream is sys.stdin)
    assert "pipe pairs" in refused("query noisy", status=2)
