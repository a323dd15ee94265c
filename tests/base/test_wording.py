"""In Python a message names arguments, on the command line flags, and users' text stays whole."""

import logging

import h5py
import numpy as np
import pytest

import cmm
from cmm.base import wording
from cmm.base.errors import log
from cmm.cli import main

REWORDED = {
    "Sketch again with -b 2048, or with --delta 1e-05.": (
        "Sketch again with buckets=2048, or with delta=1e-05."
    ),
    "A sketch with -b 64 -d 3 --tiles 4 --locator on needs more.": (
        "A sketch with buckets=64, depth=3, tiles=4, locator='on' needs more."
    ),
    "Use a smaller -b or -d, or raise --memory to be sure.": (
        "Use a smaller `buckets` or `depth`, or raise `memory` to be sure."
    ),
    "With --memory 512M it fits.": "With memory='512M' it fits.",
    "Add --verify --zero-below 2.": "Add verify=True, zero_below=2.",
    "Give --header yes or --header no.": "Give header=True or header=False.",
    "Give --variables rows|columns.": "Give variables='rows' or 'columns'.",
    "The product's --minus is its rows' shape.": "The product's `minus` is its rows' shape.",
    "buckets (-b) must be even.": "buckets must be even.",
    "Run `cmm plan ... -o PLAN` once.": "Run `cmm.plan(...).save(PLAN)` once.",
    "Try `cmm topk A B --engine exact`.": "Try `cmm.topk(A, B, engine='exact')`.",
    "Try `cmm cov --delta D` and `cmm topk`.": "Try `cmm.covariance(delta=D)` and `Sketch.topk()`.",
}
UNTOUCHED = [
    "Convert it with nccopy -k nc4, or gzip -d FILE, or `xz --keep -d`.",
    "Raise their --memory-limit.",
    "line 3 has 'x --delta 5' and \"-b 4\" where numbers belong.",
    "the label " + repr("""it's "one" --delta 5""") + " comes twice.",
    "cannot read a--b.mtx, --delta.mtx or run/--verify/x.",
]
NAMES = ["a --delta 5 -b 2 .npy", "with -d", "--verify", "it's `cmm plan` --seed 1"]


@pytest.fixture(autouse=True)
def _nothing_declared(monkeypatch):
    monkeypatch.setattr(wording, "_lookalikes", set())


@pytest.mark.parametrize("written", [*REWORDED, *UNTOUCHED])
def test_errors_and_logs_are_reworded_except_on_the_command_line(written, caplog):
    caplog.set_level(logging.INFO, "cmm")
    log.info("%s", written)
    assert [str(cmm.UsageError(written))] == caplog.messages == [REWORDED.get(written, written)]
    with wording.command_line():
        assert str(cmm.UsageError(written)) == written


def test_one_fault_in_both_wordings(tmp_path, capsys):
    np.save(path := tmp_path / "a.npy", np.ones((2, 3)))
    assert main(["sketch", str(path), str(path), "-o", str(tmp_path / "s")]) == 1
    assert "adding --transpose-b" in capsys.readouterr().err
    with pytest.raises(cmm.InputError, match="adding transpose_b=True"):
        cmm.sketch(path, path)
    assert "buckets=" in cmm.info(cmm.plan(np.eye(9), np.eye(9), buckets=8))["advice"]


USES = {
    "matrix": lambda name: cmm.sketch(name, np.eye(2)),
    "labels": lambda name: cmm.sketch(np.eye(2), np.eye(2), row_labels=name),
    "sketch": cmm.load,
    "plan": lambda name: cmm.sketch(np.eye(2), np.eye(2), plan=name),
    "output": lambda name: cmm.sketch(np.eye(2), np.eye(2)).save(f"{name}/s"),
    "moved": lambda name: cmm.sketch(np.eye(2), np.eye(2)).topk(verify=True, moved={name: "x"}),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("name", NAMES)
def test_a_name_that_looks_like_flags_is_shown_as_it_is(name, use, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(cmm.CmmError) as caught:
        USES[use](name)
    assert name in str(caught.value)


@pytest.mark.parametrize("name", NAMES)
def test_so_is_a_name_that_comes_out_of_a_file(name, tmp_path):
    with h5py.File(path := tmp_path / f"x {name} y", "w") as file:
        file[f"p {name}"] = file["q"] = np.eye(2)
    cmm.sketch(f"{path}:/q", np.eye(2)).save(tmp_path / "s")
    with pytest.raises(cmm.InputError) as caught:
        cmm.info(path)
    assert f"p {name}" in str(caught.value)
    path.unlink()
    wording._lookalikes.clear()
    with pytest.raises(cmm.InputError) as caught:
        cmm.load(tmp_path / "s").topk(verify=True)
    assert f"{path} is not there. If it has moved, add moved={{'{path}': NEW}}" in str(caught.value)
