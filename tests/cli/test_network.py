"""``cmm pairs --plot``"""

import os
import sys
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from cmm.api import figure
from cmm.api.network import graph
from cmm.api.network.placing import place
from cmm.api.search import Search

TABLE = "pairs sample_data/expression.csv --variables rows -q"


@pytest.fixture
def drawn(run, monkeypatch):
    """Runs a command, and gives its pairs and the two panels. Saving is the slow part."""

    def drawn(line):
        figures = []
        monkeypatch.setattr(figure, "save", lambda make, *_: figures.append(make()))
        return run(f"{line} --labels --plot x.png").fields, *figures[0].axes

    return drawn


def cuts(histogram):
    return sorted(line.get_xdata()[0] for line in histogram.lines if line.get_linestyle() == "--")


def test_the_picture_comes_beside_the_usual_output(run):
    names = ["$\\bad{", "名前", "\x1b[31m", "x" * 99]
    Path("names").write_text("\n".join(names * 15))
    line = f"{TABLE} --measure pearson -k 5 --row-labels names"
    assert run(f"{line} --plot x.png") == run(line)
    assert Path("x.png").read_bytes().startswith(b"\x89PNG")


def test_it_shows_the_pairs_names_and_the_cut(drawn):
    pairs, network, histogram = drawn(f"{TABLE} --measure pearson --delta 0.9")
    places = {text.get_position(): text.get_text() for text in network.texts}
    lines = [{places[tuple(end)] for end in line} for line in network.collections[0].get_segments()]
    assert lines == [set(pair[3:]) for pair in pairs]
    assert cuts(histogram) == [-0.9, 0.9]
    beyond = sum(bar.get_height() for bar in histogram.patches if abs(bar.get_center()[0]) > 0.9)
    assert beyond == pytest.approx(100 * len(pairs) / (60 * 59 / 2))


def test_with_k_the_cut_is_the_weakest_pair(drawn):
    pairs, _, histogram = drawn(f"{TABLE} --measure covariance -k 7 --sign negative")
    assert cuts(histogram) == [float(pairs[-1][2])]


@pytest.mark.parametrize("rows", ["a,1,1,1\nb,2,2,2\n", "a,1.5,2,4\n", "a,1.5,0,0\nb,0,2,0\n"])
def test_an_empty_answer_is_drawn_too(drawn, rows):
    Path("t.csv").write_text(f",x,y,z\n{rows}")
    pairs, network, _ = drawn("pairs t.csv --variables rows --measure covariance --delta 9")
    assert (pairs, network.texts[0].get_text()) == ([], "No pair passes the cut.")


def test_what_cannot_be_drawn_is_refused_before_the_work(refused, monkeypatch):
    line = "pairs absent --variables rows --measure dot --plot"
    assert ".png" in refused(f"{line} x.gif", status=2)
    assert "Create its folder" in refused(f"{line} no/x.png", status=1)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "'plot' extra" in refused(f"{line} x.png", status=1)
    assert not os.path.exists("x.png")


@pytest.mark.parametrize("count", [12, 300])
def test_the_strongest_pairs_are_drawn_once_each(count):
    x = np.random.default_rng(count).normal(size=(count, 20))
    with Search.of_pairs(x, None, variables="rows", measure="dot", per_row=11) as search:
        found = graph.graph_of(search.run(), True, 0)
    strongest = sorted(combinations(range(count), 2), key=lambda at: -abs(x[at[0]] @ x[at[1]]))
    pairs = [tuple(sorted(int(found.names[end]) for end in ends)) for ends in found.edges]
    assert pairs == strongest[: len(pairs)]
    assert found.whole == (count == 12) == (len(pairs) == len(strongest))
    assert found.whole or len(found.names) in (graph.MOST_NODES - 1, graph.MOST_NODES)


@pytest.mark.parametrize("seed", range(8))
def test_no_two_names_overlap(seed):
    rng = np.random.default_rng(seed)
    ends = np.array(list(combinations(range(rng.integers(3, 70)), 2)))
    star = ends[ends[:, 0] == 0]
    edges = np.unique(
        star if seed == 0 else rng.permutation(ends)[: 15 * seed], return_inverse=True
    )[1]
    edges = edges.reshape(-1, 2)
    sizes = np.column_stack([rng.uniform(10, 150, edges.max() + 1), np.full(edges.max() + 1, 14)])
    centres, extent = place(sizes, edges)
    overlaps = (np.abs(centres[:, None] - centres) < (sizes[:, None] + sizes) / 2).all(axis=2)
    assert overlaps.sum() == len(sizes)
    assert (centres - sizes / 2 > -1e-6).all()
    assert extent.max() < 3000
