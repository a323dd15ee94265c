"""The files of every format version still open, answer, verify and merge."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import cmm
from cmm.store.container import FORMAT_VERSION
from tests.fixtures.make import EVERY_SEVENTH, HOME

FIXTURES = Path(__file__).parents[1] / "fixtures"
PRODUCTS = ["plain", "fft", "locator", "deflated", "exact", "listed"]


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def folder(request):
    return FIXTURES / f"v{request.param}"


def truth_of(folder, name):
    a, b, x = (scipy.io.mmread(folder / f"{name}.mtx") for name in "ABX")
    if name in PRODUCTS:
        return (a @ b).toarray()
    return np.triu(np.cov(x) if name == "covariance" else np.corrcoef(x), 1)


def test_facts_and_estimates_are_those_of_the_writer(folder):
    answers = json.loads((folder / "answers.json").read_text())
    assert answers.keys() == {path.stem for path in folder.glob("*.sketch")}
    for name, answer in answers.items():
        sketch = cmm.load(folder / f"{name}.sketch")
        assert json.loads(json.dumps(cmm.info(sketch))).items() >= answer["info"].items()
        np.testing.assert_allclose(sketch.query(*EVERY_SEVENTH), answer["values"], atol=1e-6)
    assert cmm.load(folder / "plain.sketch").row_labels[3] == "gène 3"


@pytest.mark.parametrize("name", [*PRODUCTS, "covariance", "correlation"])
def test_the_largest_entry_is_found_and_verified(folder, name):
    truth = truth_of(folder, name)
    rows, cols, values = cmm.load(folder / f"{name}.sketch").topk(
        1, verify=True, moved={HOME: folder}
    )
    assert [*values, *truth[rows, cols]] == pytest.approx([truth.max()] * 2)


def test_old_files_combine_with_new_work(folder):
    old = cmm.load(folder / "plain.sketch")
    new = cmm.sketch(folder / "A.mtx", folder / "B.mtx", buckets=old.buckets, depth=old.depth)
    assert np.abs((old - new).table).max() < 1e-9
    rest = cmm.covariance(folder / "X.mtx", "rows", plan=folder / "correlation.plan", shard=(2, 2))
    whole = cmm.merge([folder / "shard.sketch", rest])
    np.testing.assert_allclose(
        whole.table, cmm.load(folder / "correlation.sketch").table, atol=1e-9
    )
