import os

import numpy as np
import pytest

from cmm.cli import streams


def largest(product, count):
    rows, cols = np.unravel_index(np.argsort(-np.abs(product), None)[:count], product.shape)
    return np.c_[rows + 1, cols + 1, product[rows, cols]]


def test_the_demo_gives_the_complete_answer(run, product):
    assert run("sketch A B -b 4096 -d 20 -o new").out == ""
    result = run("topk new --delta 0.5 --strict --quiet")
    assert result.err == ""
    assert np.count_nonzero(np.abs(product) > 0.5) == 12
    np.testing.assert_allclose(result.entries, largest(product, 12), atol=1e-6)


@pytest.mark.parametrize(
    ("words", "count"), [("", 10), ("-k 3", 3), ("-k 3 --delta 9", 2), ("--delta 0.5 -k 50", 12)]
)
def test_k_and_delta_both_limit(run, product, words, count):
    np.testing.assert_allclose(run(f"topk ab {words}").entries, largest(product, count), atol=1e-6)


@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize("style", ["tsv", "csv", "json", "mtx", "table"])
def test_every_format_pipes_into_query(run, product, style, base):
    listed = run(f"topk ab -k 5 --format {style} --index-base {base}").out
    answers = run(f"query ab --index-base {base}", stdin=listed).entries
    np.testing.assert_allclose(np.add(answers, [1 - base, 1 - base, 0]), largest(product, 5), 1e-6)


def test_refit_gives_the_values_of_topk(run):
    listed = run("topk ab -k 5")
    np.testing.assert_allclose(run("query ab --refit", stdin=listed.out).entries, listed.entries)


def test_nothing_above_delta_is_a_complete_answer(run):
    result = run("topk ab --delta 100 --strict")
    assert result.out == ""
    assert "note: no entry is above 100" in result.err


def test_noise_is_not_printed_and_the_warning_is(run):
    result = run("topk noisy --delta 1 --quiet")
    assert result.out == ""
    assert result.err.startswith("warning: ")
    assert "-b " in result.err
    run("topk noisy --delta 1 --strict", status=3)
    assert len(run("topk noisy -k 4 --unfiltered --strict", status=3).entries) == 4


def test_strict_holds_when_the_reader_leaves(run, monkeypatch):
    def closed(_):
        raise streams.ClosedPipe

    monkeypatch.setattr(streams, "write", closed)
    run("topk noisy --unfiltered --strict", status=3)


def test_verify_follows_inputs_that_moved(run, refused, product):
    run("sketch sample_data/A.mtx sample_data/B.mtx -b 4096 -d 9 -o new")
    os.rename("sample_data/A.mtx", "left")
    os.rename("sample_data/B.mtx", "right")
    assert "--moved" in refused("topk new --verify", status=1)
    moves = "--moved sample_data/A.mtx left --moved sample_data/B.mtx right"
    result = run(f"topk new --verify {moves} --threads 1 --memory 64M --assume-sorted")
    np.testing.assert_allclose(result.entries, largest(product, 10), atol=1e-9)
