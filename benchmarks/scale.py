"""How `cmm pairs` scales: with the threshold, to a million variables, and over Dask workers."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np

import cmm
from benchmarks import datasets
from benchmarks.harness import Row, compare, main, measure, measure_command, score
from benchmarks.similar import numpy_pairs, scale_up

PEER = "NumPy"
#: For each data set, its measure and its thresholds. Below the lowest, the answer has tens of
#: millions of pairs.
THRESHOLDS = {
    "genes": ("pearson", (0.2, 0.3, 0.5, 0.7, 0.9)),
    "tokens": ("cosine", (0.45, 0.5, 0.6, 0.7, 0.8, 0.9)),
    "neurons": ("pearson", (0.3, 0.4, 0.5, 0.6, 0.8, 0.9)),
    "images": ("cosine", (0.95, 0.97, 0.98, 0.99)),
}
#: The peer is timed on every nth row, which has the same share of hits.
_PEER_STEP = {"genes": 1, "tokens": 3, "neurons": 3, "images": 4}


@cache
def against_threshold(name: str) -> list[Row]:
    x, (kind, thresholds), rows = datasets.load(name), THRESHOLDS[name], []
    some = np.ascontiguousarray(x[:: _PEER_STEP[name]])
    for delta in thresholds:
        ours = measure(lambda delta=delta: cmm.pairs(x, measure=kind, delta=delta), 2, 2)
        peer = measure(lambda delta=delta: numpy_pairs(some, delta, centred=kind == "pearson"), 1)
        note = f"{len(ours.result.rows):,} pairs, by the {ours.result.engine} engine"
        case = f"{name}, {kind} above {delta}"
        rows.append(compare(case, PEER, ours, peer, scale_up(len(some), len(x)), note=note))
    return rows


def thresholds() -> Iterator[Row]:
    for name in THRESHOLDS:
        yield from against_threshold(name)


def _planted_file(
    path: Path, count: int, width: int, pairs: int, delta: float = 0.9
) -> tuple[np.ndarray, np.ndarray]:
    """Independent rows, but for some pairs with cosines just above ``delta``, which it gives."""
    random = np.random.default_rng(0)
    x = np.lib.format.open_memmap(path, "w+", np.float32, (count, width))
    for start in range(0, count, 2**14):
        random.standard_normal(dtype=np.float32, out=x[start : start + 2**14])
    first, second = np.sort(random.choice(count, (2, pairs), replace=False), axis=0)
    u, v = x[first].astype(float), x[second].astype(float)
    u /= np.linalg.norm(u, axis=1, keepdims=True)
    v -= u * np.einsum("ij,ij->i", u, v)[:, None]
    v /= np.linalg.norm(v, axis=1, keepdims=True)
    cosines = np.linspace(delta + 0.001, 0.99, pairs)[:, None]
    x[second] = (cosines * u + np.sqrt(1 - cosines**2) * v) * np.sqrt(width)
    x.flush()
    return first, second


def _command(path: Path, *more: object) -> list[object]:
    search = ["--variables", "rows", "--measure", "cosine", "--delta", 0.9, "--index-base", 0]
    return [sys.executable, "-m", "cmm", "pairs", path, *search, *more]


def _found(output: str) -> np.ndarray:
    return np.loadtxt(output.splitlines(), int, usecols=(0, 1), ndmin=2).T


def million(count: int = 10**6, sliced: int = 2**15) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        truth = _planted_file(path := Path(folder, "x.npy"), count, 768, 1000)
        ours = measure_command(_command(path, "--memory", "1G"))
        some = np.load(path, "r")[:sliced].copy()
    peer = measure(lambda: numpy_pairs(some, 0.9), 1)
    case, scores = f"{count:,} × 768 from a file, --memory 1G", score(_found(ours.result), truth)
    yield compare(case, PEER, ours, peer, scale_up(sliced, count), target=15, **scores)


def growth(width: int = 128, delta: float = 0.95) -> Iterator[Row]:
    """In memory. Trying every pair of ten times the rows would take a hundred times as long."""
    runs = []
    for count, repeats in ((200_000, 3), (2_000_000, 1)):
        with tempfile.TemporaryDirectory() as folder:
            truth = _planted_file(path := Path(folder, "x.npy"), count, width, count // 100, delta)
            x = np.load(path)
        runs.append(measure(partial(cmm.pairs, x, delta=delta), repeats))
    case, scores = f"{count:,} × {width}, cosine above {delta}", score([*runs[1].result][:2], truth)
    yield compare(case, "cmm on 200,000 rows", *runs[::-1], target=1 / 30, **scores)


def search_workers(count: int = 50_000) -> Iterator[Row]:
    """The exact engine, whose time is all in the pairs."""
    from tests.cluster.loopback import Loopback

    with tempfile.TemporaryDirectory() as folder, Loopback(folder) as cluster:
        truth, runs = _planted_file(path := Path(folder, "x.npy"), count, 768, 100), {}
        command = _command(path, "--engine", "exact")
        local = measure_command([*command, "--threads", 2])
        for workers in (1, 2):
            cluster.scale(workers)
            runs[workers] = measure_command([*command, "--scheduler", cluster.address])
    case = f"pairs among {count:,} × 768, exact engine, two Dask workers"
    scores = score(_found(runs[2].result), truth)
    yield compare(case, "one worker", runs[2], runs[1], **scores)
    yield compare(case, "two threads, no Dask", runs[2], local, **scores)


def plot(path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6.4, 3.8), 110, layout="constrained")
    axes = figure.subplots()
    for name, (_, deltas) in THRESHOLDS.items():
        axes.semilogy(deltas, [row.ratio for row in against_threshold(name)], "o-", label=name)
    axes.axhline(1, color="#999999", linewidth=1)
    axes.set_yticks(ticks := [0.5, 1, 2, 5, 10, 20, 50], map(str, ticks))
    axes.minorticks_off()
    axes.set(xlabel="threshold", ylabel="times as fast as NumPy", title="cmm pairs on real data")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path)


CASES = [thresholds, million, growth, search_workers]

if __name__ == "__main__":
    main(CASES)
    if against_threshold.cache_info().currsize:
        plot(datasets.DATA / "ratio-against-threshold.png")
