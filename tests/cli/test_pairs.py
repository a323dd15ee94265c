"""`cmm pairs` and `cmm topk A B`, as a shell sees them."""

import bz2
import csv
import gzip
import io
import json
import lzma

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import cmm

PAIRS = "pairs x.npy --variables rows --measure pearson --delta 0.5"


@pytest.fixture
def found(folder):
    np.save("x.npy", x := np.random.default_rng(0).normal(size=(30, 12)))
    (folder / "names").write_text("".join(f"=g{number}\n" for number in range(30)))
    return cmm.pairs(x, measure="pearson", delta=0.5, pvalues=True)


def entries_of(found):
    return [(i + 1, j + 1, value) for i, j, value in zip(*found, strict=True)]


def test_the_lines_are_the_functions_entries(run, found):
    result = run(PAIRS)
    assert result.entries == entries_of(found)
    assert result.err == "note: searching with the exact engine.\n"
    assert sorted(run(PAIRS, "--unsorted").entries) == sorted(result.entries)
    assert run(PAIRS, "--memory", "4K", "--threads", "3").out == result.out
    assert run(PAIRS, "--only", "4").entries == [x for x in result.entries if 4 in x[:2]]


def test_p_is_the_last_column_and_indices_stand_in_for_names(run, found):
    lines = list(
        csv.reader(io.StringIO(run(f"{PAIRS} --pvalues --errors --labels --format csv").out))
    )
    assert lines[0] == ["row", "col", "value", "error", "row_label", "col_label", "p"]
    assert [line[:2] for line in lines[1:]] == [line[4:6] for line in lines[1:]]
    assert [float(line[6]) for line in lines[1:]] == found.pvalues.tolist()


def test_a_table_shows_names_unasked_and_a_pipe_does_not(run, found):
    heading, first, *_ = run(
        f"{PAIRS} --row-labels names --pvalues --format table"
    ).out.splitlines()
    assert heading.split()[-5:] == ["row", "label", "col", "label", "p"]
    assert first.split()[3:5] == [f"=g{found.rows[0]}", f"=g{found.cols[0]}"]
    assert len(first) == len(heading)
    assert len(run(f"{PAIRS} --row-labels names").fields[0]) == 3


@pytest.mark.parametrize("more", ["", "--unsorted", "--memory 4K"])
def test_an_output_has_the_format_of_its_suffix(run, folder, found, more):
    expected = found.to_sparse().toarray()
    for suffix in ("tsv", "csv", "jsonl", "mtx", "npz"):
        assert run(f"{PAIRS} {more} -o out.{suffix}").out == ""
    lines = map(json.loads, (folder / "out.jsonl").read_text().splitlines())
    for table in (
        np.loadtxt("out.tsv"),
        np.loadtxt("out.csv", delimiter=",", skiprows=1),
        [list(line.values()) for line in lines],
    ):
        assert sorted(map(tuple, table)) == sorted(entries_of(found))
    assert np.array_equal(scipy.io.mmread("out.mtx").toarray(), expected)
    assert np.array_equal(scipy.sparse.load_npz("out.npz").toarray(), expected)


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("XZ", lzma)])
def test_text_is_compressed_as_its_name_says(run, folder, found, suffix, module):
    for style, name in (("csv", "out.csv"), ("mtx", "out.mtx"), ("tsv", "--format tsv out")):
        run(f"{PAIRS} {name.replace('out', '-o out')}.{suffix}")
        packed = (folder / f"{name.split()[-1]}.{suffix}").read_bytes()
        assert module.decompress(packed).decode() == run(PAIRS, "--format", style).out


@pytest.mark.parametrize("names", ["", "--row-labels names"])
def test_parquet_has_the_columns_of_a_csv(run, found, names):
    parquet = pytest.importorskip("pyarrow.parquet")
    run(f"{PAIRS} {names} --labels --pvalues -o out.parquet")
    table = parquet.read_table("out.parquet").to_pydict()
    assert list(table) == ["row", "col", "value", "row_label", "col_label", "p"]
    assert list(zip(*list(table.values())[:3], strict=True)) == entries_of(found)
    assert table["col_label"] == [f"=g{j}" if names else str(j + 1) for j in found.cols]


def test_a_failure_leaves_the_earlier_output(refused, folder, found):
    (folder / "out.csv").write_text("earlier")
    np.save("x.npy", np.array([[1, 2, np.nan], [1, 2, 3]]))
    assert "--missing pairwise" in refused(f"{PAIRS} --unsorted -o out.csv", status=1)
    assert (folder / "out.csv").read_text() == "earlier"


def test_an_empty_answer_is_said(run, found):
    result = run(PAIRS.replace("0.5", "0.999"), "--sign", "negative", "--format", "csv")
    assert result.out == "row,col,value\n"
    assert "note: no entry is below -0.999." in result.err


@pytest.mark.parametrize("engine", ["auto", "exact", "sketch"])
def test_topk_of_two_matrices(run, product, engine):
    entries = run(f"topk A B --delta 0.5 --strict --engine {engine}").entries
    assert len(entries) == np.count_nonzero(np.abs(product) > 0.5)
    assert [x[2] for x in entries] == pytest.approx([product[i - 1, j - 1] for i, j, _ in entries])


def test_a_forced_sketch_says_when_it_is_incomplete(run, found):
    np.save("x.npy", np.random.default_rng(1).normal(size=(400, 12)))
    result = run(PAIRS, "--engine", "sketch", "--memory", "16K", "--strict", status=3)
    assert "warning: " in result.err
    assert set(result.entries) < set(run(PAIRS).entries)


def test_a_sketchs_entries_go_to_a_file_too(run):
    run("topk ab --delta 0.5 -o out.npz")
    assert scipy.sparse.load_npz("out.npz").nnz == len(run("topk ab --delta 0.5").entries)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (PAIRS.replace("0.5", "80"), "such as 0.8"),
        (f"{PAIRS} -o out.txt", "give --format"),
        (f"{PAIRS} -o out.xlsx --format csv", "cannot write a file such as out.xlsx"),
        (f"{PAIRS} -o out.npz.gz", "cannot write a file such as"),
        (f"{PAIRS} -o out.gz", "give --format"),
        (f"{PAIRS} -o -", "For standard output, leave it out"),
        (PAIRS.replace("0.5", "-0.5"), "--delta 0.5 --sign negative"),
        (PAIRS.replace("delta", "threshold"), "Did you mean '--delta'?"),
        (PAIRS.replace("--variables", "rows --variables"), "Did you mean --variables rows"),
        (f"{PAIRS} -o out.csv --format json", "does not go with the suffix"),
        (f"{PAIRS} -o out.npz --pvalues", "no place for --pvalues"),
        (f"{PAIRS} -o x.npy --format tsv", "is also an input"),
        (f"{PAIRS} -k 3 --shard 1/2", "--shard does not go with -k"),
        ("pairs x.npy --variables rows", "--measure"),
        ("topk ab --per-row 2", "--per-row goes with two matrices"),
        ("topk ab --seed 0", "--seed goes with two matrices"),
        ("topk A B --unfiltered", "--unfiltered goes with a sketch"),
        ("plan x.npy --variables rows --measure dot -o plan", "only forecasts"),
    ],
)
def test_bad_usage(refused, found, line, words):
    assert words in refused(line, status=2)


GENES = "pairs sample_data/expression.csv --variables rows --measure pearson"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{GENES} --only alv1", "Did you mean 'ALV1'?"),
        (f"{GENES} --only ALV1,LOM5", "--only may be repeated"),
        (f"{GENES} --only s1", "One of its samples has that name"),
        (f"{GENES} --only 0", "They count from 1"),
        (
            "topk sample_data/expression.csv",
            "give a second one to multiply it by, or use `cmm pairs`",
        ),
        ("pairs list --variables rows --measure dot", "seems to be a sketch"),
        ("pairs x.npy query.npy --variables rows --measure dot", "A vector is one column"),
        ("cov gaps.npy --variables rows -b 64 -o out", "only `cmm pairs --missing pairwise`"),
        ("pairs gaps.npy --variables rows --measure spearman", "spearman takes none"),
    ],
)
def test_a_slip_is_told_what_was_meant(run, refused, found, line, words):
    np.save("query.npy", np.ones(12))
    np.save("gaps.npy", [[1, 2, np.nan], [1, 2, 3]])
    run("cov x.npy --variables rows --delta 0.5 --engine exact -o list")
    assert words in refused(line, status=1)


def test_a_shape_that_allows_no_pair_is_said(run, found):
    assert "has 12 samples, so no pair" in run(f"{PAIRS} --missing pairwise --min-samples 13").err
    assert "warning" not in run(f"{PAIRS} --missing pairwise --min-samples 12").err
    np.save("x.npy", [[1, 2, 4]])
    assert "has one variable, and so no pair" in run(PAIRS).err


def test_plan_names_the_engine(run, found):
    assert "engine exact" in " ".join(run(PAIRS.replace("pairs", "plan")).out.split())
