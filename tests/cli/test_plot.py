import os
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import cmm
from cmm.api.view import view_of
from tests.cli.running import finish, patched, start


def view(sketch, k=100, delta=None):
    return view_of(sketch, sketch.topk(k, delta), k, delta)


@pytest.mark.parametrize(
    ("name", "signature"), [("x.png", b"\x89PNG"), ("x.PDF", b"%PDF"), ("x.svg", b"<?xml")]
)
def test_the_suffix_picks_the_format(run, name, signature):
    assert run(f"plot ab -k 12 -o {name} -q") == (0, "", "")
    assert Path(name).read_bytes().startswith(signature)


def test_another_suffix_is_refused(refused):
    assert ".png" in refused("plot ab -o x.gif", status=2)


def test_a_missing_extra_gives_the_command_that_installs_it(refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install" in refused("plot ab -o x.png", status=1)
    assert not os.path.exists("x.png")


def test_it_needs_no_window_and_no_pyplot(folder):
    program = patched("import sys; sys.modules['matplotlib.pyplot'] = None")
    process = start("plot", "noisy", "-o", "x.png", program=program, env={"MPLBACKEND": "TkAgg"})
    assert finish(process)[0] == 0


def test_the_map_shows_the_product_and_greys_its_zeros(folder, product):
    pixels = view(cmm.load("ab"), 12).pixels
    assert np.array_equal(np.isnan(pixels), product == 0)
    np.testing.assert_allclose(np.nan_to_num(pixels), product, atol=1e-6)


@pytest.mark.parametrize("depth", [1, 3, 5])
@pytest.mark.parametrize(("k", "delta"), [(100, None), (1, None), (None, 50.0)])
def test_noise_with_long_tails_is_grey(depth, k, delta):
    for seed in range(5):
        random = np.random.default_rng(seed)
        matrix = random.standard_t(2, (150, 150)) * (random.random((150, 150)) < 0.05)
        matrix[3, 5] = 1000
        sketch = cmm.sketch(matrix, np.eye(150), buckets=1024, depth=depth, seed=seed)
        assert not np.isfinite(view(sketch, k, delta).pixels[matrix == 0]).any()


def test_a_huge_shape_gets_few_pixels_and_all_its_marks(tmp_path):
    rows, inner = np.arange(12) * 4_000_000 + 7, np.arange(12)
    a = scipy.sparse.coo_array((inner + 1.0, (rows, inner)), shape=(50_000_000, 500))
    sketch = cmm.sketch(a, scipy.sparse.eye_array(500), buckets=4096, depth=9)
    seen = view(sketch)
    assert seen.pixels.shape == (400, 400)
    assert seen.marked.rows.tolist() == rows[::-1].tolist()
    cmm.plot(sketch, tmp_path / "x.svg", index_base=1)
    assert "(44000008, 12)" in (tmp_path / "x.svg").read_text("utf-8")


@pytest.mark.filterwarnings("error")
def test_labels_are_drawn_as_plain_text(tmp_path):
    import matplotlib

    names = [r"$\broken{$", "a\tb\x1b", "日本", "x" * 999]
    data = np.random.default_rng(0).normal(size=(4, 30))
    with matplotlib.rc_context({"text.usetex": True}):
        cmm.plot(cmm.covariance(data, "rows", labels=names), tmp_path / "x.svg")
        assert matplotlib.rcParams["text.usetex"]
    drawn = (tmp_path / "x.svg").read_text("utf-8")
    for text in (r"$\broken{$", r"a\tb\x1b", r"\u65e5\u672c", "x" * 23 + "…"):
        assert f"<!-- {text} -->" in drawn


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0, 1e-150, 1e150])
def test_one_entry_of_any_size(tmp_path, value):
    cmm.plot(cmm.sketch(np.full((1, 1), value, float), np.ones((1, 1))), tmp_path / "x")
    assert (tmp_path / "x").read_bytes().startswith(b"\x89PNG")
