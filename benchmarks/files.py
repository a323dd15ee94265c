"""Whole ``cmm`` processes on Matrix Market files, against SciPy scripts and against mere reading.

The files are made once, under benchmarks/data, and take about 3 GB.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

from benchmarks.harness import Row, Run, compare, main, measure_command
from cmm.base.atomic import atomic_write

DATA = Path(__file__).parent / "data"
SIDE = 10**6
SIZES = ("-b", 65536, "-d", 5)

READ = "import sys, scipy.io; a, b = map(scipy.io.mmread, sys.argv[1:])"
MULTIPLY = f"{READ}; a @ b"


def factors(entries: int, shuffled: bool) -> tuple[Path, Path]:
    """Files of A and B with ten entries for each k, in the order that a pass wants or in none."""
    inner, paths = entries // 10, []
    for side in range(2):
        path = DATA / f"{'shuffled' if shuffled else 'sorted'}-{entries}-{'AB'[side]}.mtx"
        paths.append(path)
        if path.exists():
            continue
        random = np.random.default_rng([entries, side])
        places = np.sort(random.integers(inner * SIDE, size=entries))
        if shuffled:
            random.shuffle(places)
        matrix = scipy.sparse.coo_array(
            (random.standard_normal(entries), np.divmod(places, SIDE)), (inner, SIDE)
        )
        DATA.mkdir(exist_ok=True)
        with atomic_write(path) as file:
            scipy.io.mmwrite(file, matrix if side else matrix.T, symmetry="general")
    return paths[0], paths[1]


def _best(*command: object, repeats: int = 2) -> Run:
    """The faster run: the first may compile kernels, or fetch the files from disk."""
    runs = [measure_command([sys.executable, *command]) for _ in range(repeats)]
    return min(runs, key=lambda run: run.seconds)


@cache
def _sketch(paths: tuple[Path, Path], *options: str) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        return _best("-m", "cmm", "sketch", *paths, *SIZES, *options, "-o", Path(folder, "out"))


def in_order() -> Iterator[Row]:
    """Two sorted 10^6 × 10^6 files of 10^7 entries."""
    paths = factors(10**7, shuffled=False)
    ours, theirs = _sketch(paths), _best("-c", MULTIPLY, *paths)
    note = f"{ours.peak / theirs.peak:.2f} of the peer's memory; the aim is under 0.33"
    yield compare(
        "sorted .mtx, 2 × 10^7 entries", "mmread, A @ B", ours, theirs, target=1, note=note
    )


def reading() -> Iterator[Row]:
    """The same job beside what merely reading its inputs once costs."""
    paths = factors(10**7, shuffled=False)
    case, ours = "sorted .mtx, 2 × 10^7 entries", _sketch(paths)
    yield compare(case, "mmread alone", ours, _best("-c", READ, *paths))
    count = "import subprocess, sys; subprocess.run(['wc', '-l', *sys.argv[1:]], check=True)"
    yield compare(case, "wc -l", ours, _best("-S", "-c", count, *paths))


def _shuffled(entries: int) -> tuple[Run, Run]:
    paths = factors(entries, shuffled=True)
    return _sketch(paths, "--memory", "256M"), _best("-c", READ, *paths, repeats=1)


def shuffled() -> Iterator[Row]:
    """Files in no order, of two sizes, under one memory budget."""
    small, large = _shuffled(3 * 10**6), _shuffled(3 * 10**7)
    note = "the aim is a peak under 600 MB"
    case = "shuffled .mtx, 2 × {} entries, --memory 256M"
    yield compare(case.format("3×10^6"), "mmread alone", *small, note=note)
    note += f"; {large[0].seconds / small[0].seconds:.1f} times the time for 10 times the entries"
    yield compare(case.format("3×10^7"), "mmread alone", *large, note=note)


CASES = [in_order, reading, shuffled]

if __name__ == "__main__":
    main(CASES)
