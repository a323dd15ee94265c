"""Whole processes on the sample data, where all the time goes on starting."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.harness import Row, Run, compare, main, measure_command

SAMPLES = Path(__file__).resolve().parents[1] / "sample_data"
CMM = (sys.executable, "-m", "cmm")
SKETCH = (*CMM, "sketch", SAMPLES / "A.mtx", SAMPLES / "B.mtx", "-b", 4096, "-d", 20, "-o", "s")
TOPK = (*CMM, "topk", "s", "--delta", 0.5)
IMPORTS = (sys.executable, "-c", "import numpy, click")
#: What a user is asked to wait, in seconds: for both commands the first time, and for each later.
COLD_LIMIT, WARM_LIMIT = 20.0, 1.5


def _best(commands: Sequence[Sequence[object]], repeats: int, **options: object) -> list[Run]:
    """The commands take turns, so that a busy spell slows all alike."""
    rounds = [[measure_command(each, **options) for each in commands] for _ in range(repeats)]
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]


def instant() -> Iterator[Row]:
    """The commands that compile nothing, against the imports that they cannot avoid."""
    commands = [("--help",), ("query", "s", 3, 7), ("query", "s", 3, 7, "--errors"), ("info", "s")]
    with tempfile.TemporaryDirectory() as folder:
        measure_command(SKETCH, cwd=folder)
        peer, *runs = _best([IMPORTS, *((*CMM, *words) for words in commands)], 7, cwd=folder)
    for words, run in zip(commands, runs, strict=True):
        case = " ".join(["cmm", words[0], *words[4:]])
        yield compare(case, "import numpy, click", run, peer, target=0.5)


def first_runs() -> Iterator[Row]:
    """`sketch` and `topk` with no compiled kernels at hand, and then with them."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder, "env": os.environ | {"NUMBA_CACHE_DIR": f"{folder}/kernels"}}
        cold = _best([SKETCH, TOPK], 1, **options)
        warm = _best([SKETCH, TOPK], 3, **options)
    seconds, peak = sum(run.seconds for run in cold), max(run.peak for run in cold)
    note = f"{len(cold[1].result.splitlines())} of 12 entries listed"
    yield Row("first sketch and topk", "the limit", seconds, COLD_LIMIT, peak, note=note, target=1)
    for name, run in zip(("sketch", "topk"), warm, strict=True):
        yield Row(f"later {name}", "the limit", run.seconds, WARM_LIMIT, run.peak, target=1)


CASES = [instant, first_runs]

if __name__ == "__main__":
    main(CASES)
