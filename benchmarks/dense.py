"""`cmm.pairs` on dense data: the real jobs, the screen's kernel and the planner."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from threadpoolctl import threadpool_info

import cmm
from benchmarks import datasets, similar
from benchmarks.harness import Row, Run, compare, main, measure, measure_command, score
from cmm.kernels.bytewise import count_ones

#: The peer as a whole process. It prints the seconds of the search alone.
_PEER = """
import sys, time, numpy as np
from benchmarks import similar
x, start = np.load(sys.argv[1]), time.perf_counter()
found = similar.{call}
print(time.perf_counter() - start)
np.save(sys.argv[2], found)
"""
#: The rows of a first call, which loads the kernels.
_WARM = 2000


def _command(path: Path, out: Path, **options: Any) -> list[object]:
    flags = (
        word
        for name, value in options.items()
        for word in ("-k" if name == "k" else f"--{name.replace('_', '-')}", value)
    )
    return [sys.executable, "-m", "cmm", "pairs", path, "--variables", "rows", *flags, "-o", out]


def _blas_kernels() -> dict[str, str]:
    """NumPy's choice. FAISS brings an OpenBLAS that takes a new processor for an old one."""
    for pool in threadpool_info():
        if "numpy" in pool["filepath"] and pool["internal_api"] == "openblas":
            return {"OPENBLAS_CORETYPE": pool["architecture"]}
    return {}


def _accuracy(x: np.ndarray, found: Any, theirs: np.ndarray, **options: Any) -> dict[str, Any]:
    """Against the float64 choice among the pairs that either side found."""
    rows, cols = np.unique(np.hstack([theirs, [found.rows, found.cols]]), axis=1)
    values = similar.float64_values(x, rows, cols, options["measure"] == "pearson")
    scores = values if options.get("sign") == "positive" else np.abs(values)
    lists = rows * ("per_row" in options)
    order = np.lexsort((-scores, lists))
    ranks = np.arange(len(order)) - np.searchsorted(lists[order], lists[order])
    most = options.get("per_row") or options.get("k") or len(order)
    wanted = order[(ranks < most) & (scores[order] > options.get("delta", 0))]
    return score((found.rows, found.cols), (rows[wanted], cols[wanted]))


def _job(
    case: str, name: str, target: float, exact: bool = True, whole: bool = True, **options: Any
) -> Iterator[Row]:
    """``whole`` says whether half the target holds for whole processes."""
    path, x, peer = datasets.path_of(name), datasets.load(name), "NumPy float32"
    arguments = options.get("delta"), options.get("k"), options["measure"] == "pearson"
    call = f"numpy_pairs(x, *{arguments})"
    launch = {}
    if "per_row" in options:
        peer, call = "FAISS flat", f"faiss_neighbours(x, {options['per_row']})"
        launch["env"] = os.environ | _blas_kernels()
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "peer.npy")
        process = measure_command(
            [sys.executable, "-c", _PEER.format(call=call), path, out], **launch
        )
        inner, theirs = Run(float(process.result), None, None), np.load(out)
        for engine in ("auto", "exact")[: 1 + exact]:
            cmm.pairs(x[:_WARM], engine="screen" if engine == "auto" else engine, **options)
            ours = measure(partial(cmm.pairs, x, engine=engine, **options), enough=3)
            note = f"{ours.result.engine} engine, {len(ours.result.rows):,} pairs"
            accuracy = _accuracy(x, ours.result, theirs, **options)
            if engine == "auto":
                yield compare(case, peer, ours, inner, note=note, target=target, **accuracy)
            else:
                yield compare(f"{case}, --engine exact", peer, ours, inner, note=note, **accuracy)
        command = _command(path, Path(folder, "pairs.tsv"), **options)
        ours = min((measure_command(command) for _ in range(2)), key=lambda run: run.seconds)
        half = target / 2 if whole else None
        yield compare(f"{case}, whole process", peer, ours, process, target=half)


def genes() -> Iterator[Row]:
    options = {"measure": "pearson", "delta": 0.7}
    return _job("genes, Pearson above 0.7", "genes", 2.5, whole=False, **options)


def images() -> Iterator[Row]:
    return _job("images, cosine above 0.99", "images", 12, measure="cosine", delta=0.99)


def tokens() -> Iterator[Row]:
    return _job("tokens, cosine above 0.8", "tokens", 10, measure="cosine", delta=0.8)


def neurons() -> Iterator[Row]:
    options = {"measure": "pearson", "delta": 0.8}
    return _job("neurons, Pearson above 0.8", "neurons", 25, exact=False, **options)


def tokens_largest() -> Iterator[Row]:
    return _job("tokens, the 1000 largest", "tokens", 8, exact=False, measure="cosine", k=1000)


def tokens_per_row() -> Iterator[Row]:
    options = {"measure": "cosine", "per_row": 10, "sign": "positive"}
    return _job("tokens, 10 a row", "tokens", 4, whole=False, **options)


def made(kind: str, count: int, width: int) -> np.ndarray:
    random = np.random.default_rng(0)
    x = random.standard_normal((count, width), np.float32)
    if kind == "factors":  # the spectrum decays, and the first factor is common to all
        x *= np.arange(1, width + 1, dtype=np.float32) ** -0.6
        x[:, 0] += 2
    elif kind == "clusters":
        centres = random.standard_normal((count // 50, width), np.float32)
        x = centres[random.integers(len(centres), size=count)] + x * random.random((count, 1), "f4")
    elif kind == "genotypes":  # rare variants are often constant or identical
        shares = (random.random((count, 1), np.float32) ** 6) / 2
        x = sum((random.random((count, width), np.float32) < shares for _ in range(2)), x * 0)
    return x


#: The kind, the rows, the samples and the threshold.
SWEEP = (
    ("noise", 150_000, 32, 0.8),
    ("noise", 50_000, 512, 0.2),
    ("noise", 16_000, 4_000, 0.2),
    ("noise", 120_000, 128, 0.6),
    ("factors", 16_000, 512, 0.8),
    ("factors", 8_000, 10_000, 0.75),
    ("factors", 100_000, 64, 0.9),
    ("factors", 200_000, 64, 0.99),
    ("clusters", 60_000, 256, 0.3),
    ("clusters", 80_000, 256, 0.9),
    ("genotypes", 40_000, 500, 0.2),
    ("genotypes", 30_000, 1_500, 0.4),
    ("genotypes", 30_000, 1_500, 0.95),
)


def planner() -> Iterator[Row]:
    """`auto` is to take at most 1.25 times as long as the best engine."""
    for kind, count, width, delta in SWEEP:
        x, runs = made(kind, count, width), {}
        options = {"measure": "pearson" if kind == "genotypes" else "cosine", "delta": delta}
        for engine in ("exact", "screen", "auto"):
            cmm.pairs(x[:_WARM], engine=engine, **options)
            runs[engine] = measure(partial(cmm.pairs, x, engine=engine, **options), 2, 1)
        ours, exact = runs.pop("auto"), runs["exact"]
        best = min(runs, key=lambda engine: runs[engine].seconds)
        times = ", ".join(f"{engine} {run.seconds:.2f} s" for engine, run in runs.items())
        yield compare(
            f"auto: {kind}, {count:,} × {width:,}, above {delta}",
            f"--engine {best}",
            ours,
            runs[best],
            note=f"chose {ours.result.engine}; {times}; {len(ours.result.rows):,} pairs",
            target=0.8 if runs[best].seconds > 1 else None,
            **score(tuple(ours.result)[:2], tuple(exact.result)[:2]),
        )


@numba.njit(nogil=True)
def _count_bits(words: np.ndarray, rounds: int) -> int:
    """Nothing but popcounts of words in the first cache, as fast as the compiler makes them."""
    total = 0
    for turn in range(rounds):
        for at in range(len(words)):
            total += count_ones(words[at] ^ np.uint64(turn))
    return total


def screen_kernel() -> Iterator[Row]:
    """One core of the first stage, beside the popcounts alone of 256-bit signatures."""
    from cmm.engines.screen.stage import Design, Signatures, Stage
    from cmm.kernels import screen
    from cmm.kernels.bytewise import HEADER, ROW, STRIP

    random, rows, cols = np.random.default_rng(0), np.arange(2**15), np.arange(256, 1280)
    pairs, words = len(rows) * len(cols), random.integers(2**63, size=2**10, dtype=np.uint64)
    limit = measure(partial(_count_bits, words, 4 * pairs // len(words)))
    for size in (16, 32, 64, 128):
        stage = Stage(Design(), np.empty((size, 0)), True, (0, 0), random)
        units, held = (
            similar.unit_rows(made("noise", len(rows), size), False),
            Signatures.blank(len(rows), size),
        )
        stage.sign(units, random, held)
        cuts, side = np.full(len(rows), 0.99, np.float32), (held.codes.view(np.uint16), held.terms)
        room = (
            np.zeros(STRIP * ROW, np.uint32),
            Signatures.blank(len(cols), size + 2 * HEADER).codes.view(np.uint16).ravel(),
            np.zeros(screen.MASKS, np.uint32),
            np.zeros((2, screen.MASKS + 1), np.uint16),
            np.zeros(len(rows), bool),
            np.zeros((2, 2**15), np.int64),
        )
        block = np.array([[0, len(rows), 0, len(cols)]])
        lists = *side, rows, cuts, *side, cols, cuts[:0]
        ours = measure(partial(screen.sweep, *lists, block, 2**40, 0, 0.2, len(cols), *room))
        rates = (f"{pairs / run.seconds / 1e9:.2f}" for run in (ours, limit))
        note = "{} against {} billion pairs a second on one core".format(*rates)
        yield compare(f"the screen's kernel, {size} bytes", "popcounts", ours, limit, note=note)


CASES = (
    genes,
    images,
    tokens,
    neurons,
    tokens_largest,
    tokens_per_row,
    screen_kernel,
    planner,
)

if __name__ == "__main__":
    main(CASES)
