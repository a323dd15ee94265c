"""A whole ``cmm sketch --scheduler`` process, with one and with two one-thread Dask workers."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import cmm
from benchmarks.harness import Row, compare, main, measure_command
from tests.cluster.loopback import Loopback

SHAPE = 8192, 16384
SIZES = ("-b", 262144, "-d", 7)


def workers() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, Loopback(folder) as cluster:
        path, runs, tables = Path(folder, "x.npy"), {}, {}
        np.save(path, np.random.default_rng(0).random(SHAPE[::-1]))
        sketch = [sys.executable, "-m", "cmm", "sketch", path, path, "--transpose-a", *SIZES]
        sketch += ["-o", output := Path(folder, "out")]
        local = measure_command([*sketch, "--threads", 2])  # which also compiles the kernels
        expected = cmm.load(output).table
        for count in (1, 2):
            cluster.scale(count)
            runs[count] = measure_command([*sketch, "--scheduler", cluster.address])
            tables[count] = cmm.load(output).table
    error = max(np.abs(each - expected).max() for each in tables.values()) / np.abs(expected).max()
    case, note = "sketch of a 1 GiB .npy file, two Dask workers", f"tables agree to {error:.0e}"
    yield compare(case, "one worker", runs[2], runs[1], target=1.6, note=note)
    yield compare(case, "two threads, no Dask", runs[2], local)


CASES = [workers]

if __name__ == "__main__":
    main(CASES)
