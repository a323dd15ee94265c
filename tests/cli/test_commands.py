"""Each command hands its options to the library, and prints what comes back."""

import csv
import io
import json
import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import cmm


def facts(run, line):
    return json.loads(run(f"{line} --format json").out)


def same_table(path, other):
    table = cmm.load(other).table
    np.testing.assert_allclose(cmm.load(path).table, table, atol=1e-9 * np.abs(table).max())


def test_the_sizes_asked_for_are_stored(run):
    sizes = "-b 900 -d 3 --tiles 3 --transform fft --seed 7 --locator on --deflate 2"
    run(f"sketch A B {sizes} --precision single -o out")
    asked = {"shape": [256, 256], "buckets": 900, "depth": 3, "tiles": 3, "transform": "fft"}
    asked |= {"seed": 7, "locator": True, "deflate": 2, "precision": "single"}
    assert asked.items() <= facts(run, "info out").items()


def test_b_alone_gives_a_plain_sketch_under_the_name_given(run):
    run("sketch A B -b 512 -o out")
    plain = {"tiles": 1, "transform": "wht", "seed": 0, "locator": False, "deflate": 0}
    assert plain.items() <= facts(run, "info out").items()
    with np.load("out", allow_pickle=False) as stored:
        assert stored["table"].shape[1] == 512


def test_chosen_sizes_are_announced_unless_quiet(run):
    assert "note: sizes chosen from the shape" in run("sketch A B -o out").err
    assert "note: sizes chosen from the data" in run("sketch A B --delta 0.5 -o out").err
    assert run("sketch A B -o out -q").err == run("-q sketch A B -o out").err == ""


def test_every_way_to_name_a_matrix_gives_the_same_table(run):
    run("sketch sample_data/AB.h5:/A - -b 4096 -d 20 -o out", stdin=Path("B").read_text())
    same_table("out", "ab")
    for name in "AB":
        np.save(name, scipy.io.mmread(f"sample_data/{name}.mtx").T)
    run("sketch A.npy B --transpose-a -b 4096 -d 20 -o out")
    same_table("out", "ab")
    run("sketch A B.npy --transpose-b -b 4096 -d 20 -o out")
    same_table("out", "ab")


def test_the_candidates_in_a_file_keep_their_lines(run):
    lines = run("info sample_data/AB.h5", status=1).err.splitlines()
    assert [line.split()[0] for line in lines[:3]] == ["error:", "/A", "/B"]


WRONG = [(200, 220, -3), (100, 120, 1.5), (10, 20, -0.25)]


def test_minus_finds_the_wrong_entries(run):
    run("sketch A B --minus C -b 1024 -d 9 -o out")
    np.testing.assert_allclose(run("topk out --delta 0.001 --strict").entries, WRONG)


@pytest.mark.parametrize("seed", range(10))
def test_figure_2_puts_the_correlated_pair_first(run, seed):
    labels = f"--{('row', 'col')[seed % 2]}-labels sample_data/figure2-labels.txt"
    run(f"cov figure2 --variables rows -b 2000 -d 9 --seed {seed} {labels} -o out")
    row, col, _, *names = run("topk out --labels").fields[0]
    assert [row, col, *names] == ["21", "66", "x21", "x66"]


def test_correlation_of_columns(run):
    run("cov figure2 --variables columns --correlation --delta 0.3 -o out")
    truth = np.triu(np.corrcoef(scipy.io.mmread("sample_data/figure2.mtx").T), 1)
    pairs = [(i + 1, j + 1, truth[i, j]) for i, j in np.argwhere(np.abs(truth) > 0.3)]
    assert pairs
    np.testing.assert_allclose(sorted(run("topk out --delta 0.3 --verify").entries), pairs)


def test_shards_merge_and_sketches_subtract(run):
    for shard in (1, 2):
        run(f"sketch A B -b 4096 -d 20 --shard {shard}/2 -o {shard}")
    assert "warning: 1 is partial" in run("query 1 1 1 --quiet").err
    run("merge 2 1 -o out")
    same_table("out", "ab")
    run("merge ab --subtract 1 --subtract 2 -o out")
    assert np.abs(cmm.load("out").table).max() < 1e-8


def test_a_plan_carries_a_correlations_scales_to_shards(run):
    data = "figure2 --variables rows --correlation"
    run(f"plan {data} -b 512 -d 3 -o plan")
    for shard in (1, 2):
        run(f"cov {data} --plan plan --shard {shard}/2 -o {shard}")
    run("merge 1 2 -o out")
    run(f"cov {data} -b 512 -d 3 -o whole")
    same_table("out", "whole")


def test_plan_sets_the_cost_beside_the_exact_products(run):
    text = run("plan A B --delta 0.5 -b 4096 -o plan").out
    planned = facts(run, "info plan")
    assert planned == facts(run, "plan A B --delta 0.5 -b 4096")
    assert text == run("info plan --format table").out
    for words in ("buckets 4096", "exact product", "time", "memory", "512 KiB", planned["advice"]):
        assert words in " ".join(text.split())


def test_info_in_every_format(run):
    nonzeros = np.count_nonzero(scipy.io.mmread("sample_data/A.mtx"))
    assert {"shape": [256, 192], "nonzeros": nonzeros}.items() <= facts(run, "info A").items()
    assert ["shape", "256", "192"] in run("info A").fields
    (line,) = csv.DictReader(io.StringIO(run("info A --format csv").out))
    assert (line["rows"], line["cols"], line["row_labels"]) == ("256", "192", "false")
    assert "256 × 192" in run("info A --format table").out


def test_info_checks_a_matrix_to_its_last_line(refused):
    Path("bad").write_text(Path("A").read_text()[:-1] + "x\n")
    assert f"line {256 * 192 + 3}" in refused("info bad", status=1)


def test_multiply(run, product):
    assert run("multiply A B -o out.mtx").out == ""
    np.testing.assert_allclose(scipy.io.mmread("out.mtx").toarray(), product, atol=1e-6)
    run("multiply A B --minus C -o out.mtx")
    wrong = scipy.io.mmread("out.mtx")
    np.testing.assert_allclose(np.c_[wrong.row + 1, wrong.col + 1, wrong.data], sorted(WRONG))


def test_nnz_estimate(run, product):
    counted = facts(run, "nnz-estimate A B --confidence 0.999")
    assert list(counted) == ["estimate", "upper_bound", "confidence", "zero_below"]
    assert counted["confidence"] == 0.999
    assert counted["upper_bound"] >= np.count_nonzero(product)
    assert run("nnz-estimate A B --confidence 0.999").out == f"{counted['estimate']}\n"
    assert int(run("nnz-estimate A B --zero-below 0.5").out) == pytest.approx(12, abs=2)


@pytest.mark.parametrize("subject", ["A B", "ab"])
def test_frob_bound(run, product, subject):
    bound = facts(run, f"frob-bound {subject}")
    assert list(bound) == ["estimate", "upper_bound", "confidence"]
    assert 1 <= bound["upper_bound"] / np.linalg.norm(product) <= 2
    assert run(f"frob-bound {subject} -b 64").out == f"{bound['upper_bound']!r}\n"
    assert facts(run, f"frob-bound {subject} -b 64")["delta"] > 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("topkk ab", "Did you mean topk?"),
        ("sketch A B", "--output"),
        ("sketch A -o out", "'B'"),
        ("sketch A B -o out -b many", "'many'"),
        ("sketch A B -o out -b 0", "at least 1"),
        ("sketch A B -o out -b 100 --tiles 3", "divide"),
        ("sketch A B -o out --delta nan", "finite"),
        ("sketch A B -o out --memory lots", "512M"),
        ("sketch A B -o out --shard 0/2", "I from 1"),
        ("sketch A B -o -", "named file"),
        ("cov A -o out", "rows, columns"),
        ("cov A -o out --variables rows --row-labels x --col-labels y", "Give one"),
        ("plan A B", "--delta"),
        ("plan A --delta 1", "--variables"),
        ("query ab 1", "two indices"),
        ("query ab 1 2 3", "two indices"),
        ("query ab 1 2 --all", "only one"),
        ("query ab --row 1 --col 2", "only one"),
        ("query ab 1 1 --index-base 2", "--index-base"),
        ("topk ab --format mtx --errors", "Matrix Market"),
        ("topk ab -k 0", "at least 1"),
        ("topk ab --moved x y", "--verify"),
        ("merge -o out", "SKETCH"),
        ("frob-bound A B --confidence 95", "confidence"),
    ],
)
def test_bad_usage_is_status_2(refused, line, message):
    assert message in refused(line, status=2)
    assert not os.path.exists("out")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sketch A absent -o out", "absent"),
        ("sketch A A -o out", "transpose"),
        ("sketch A B --row-labels sample_data/figure2-labels.txt -o out", "256"),
        ("topk absent", "absent"),
        ("query A 1 1", "sketch"),
        ("info sample_data", "sample_data"),
        ("merge ab noisy -o out", "shape"),
        ("sketch absent absent -o nowhere/out", "cannot write nowhere/out"),
        ("sketch absent absent -o sample_data", "folder"),
    ],
)
def test_bad_input_is_status_1(refused, line, message):
    assert message in refused(line, status=1)
    assert not os.path.exists("out")


@pytest.mark.parametrize(
    "line",
    [
        "sketch x.png B",
        "sketch A x.png:/inside",
        "sketch A B --minus link",
        "sketch A B --plan x.png",
        "sketch A B --row-labels x.png",
        "sketch A B --col-labels ./x.png",
        "cov x.png --variables rows",
        "cov A --variables rows --col-labels x.png",
        "cov A --variables rows --plan x.png",
        "plan A x.png --delta 1",
        "plan A B --minus x.png --delta 1",
        "merge ab x.png",
        "merge ab --subtract x.png",
        "multiply x.png B",
        "multiply A B --minus x.png",
        "plot x.png",
    ],
)
def test_an_output_that_is_an_input_is_refused_before_it_is_read(refused, line):
    Path("x.png").write_text("precious")
    os.symlink("x.png", "link")
    assert "also an input" in refused(f"{line} -o x.png", status=2)
    assert Path("x.png").read_text() == "precious"


def test_running_out_of_memory_is_one_line(refused, monkeypatch):
    monkeypatch.setattr(cmm, "sketch", lambda *_, **__: bytearray(2**62))
    assert "out of memory" in refused("sketch A B -o out", status=1)
