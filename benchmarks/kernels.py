"""The sketch alone, in memory and in float64: its speed, and what that speed must not depend on."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

import cmm
from benchmarks.harness import Row, Run, compare, main, measure, measure_command
from benchmarks.inputs import random_sparse
from benchmarks.peers import blas, fft_sketch
from cmm.base.hashing import Hashes
from cmm.base.limits import blas_threads

TILED = {"buckets": 131072, "depth": 5, "tiles": 16}
UNTILED = {"buckets": 32768, "depth": 5}
#: Too large for the memory to hold a copy for each thread.
LARGE = {"buckets": 2**24, "depth": 1, "tiles": 4096, "memory": "400M"}


def _dense(size: int, inner: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    return random.random((size, inner)) - 0.5, random.random((inner, size)) - 0.5


def _sketch(a, b, **options) -> Run:
    cmm.sketch(a, b, **options)  # which compiles the kernels
    return measure(partial(cmm.sketch, a, b, **options), 5)


def untiled() -> Iterator[Row]:
    for size, buckets, depth, scale, target in (
        (8192, 4096, 20, 1, None),
        (8192, 32768, 5, 1, 12),
        (16384, 2**18, 5, 4, None),
    ):
        a, b = _dense(size, 1024)
        ours = _sketch(a, b, buckets=buckets, depth=depth)
        hashes, ks = Hashes.draw(buckets, depth, transform="fft"), slice(1024 // scale)
        theirs = measure(partial(fft_sketch, a[:, ks], b[ks], hashes), 2)
        case = f"sketch, dense {size} × 1024 × {size}, b = {buckets}, d = {depth}"
        yield compare(case, "FFT transcription", ours, theirs, scale, target=target)


def tiled() -> Iterator[Row]:
    a, b = _dense(8192, 8192)
    case, ours = "sketch, dense 8192², b = 131072, d = 5, 16 tiles", _sketch(a, b, **TILED)
    yield compare(case, "BLAS float64", ours, *blas(a, b), target=12)
    summing = measure(lambda: a.sum() + b.sum())
    yield compare(case, "summing A and B", ours, summing, target=1 / 6.5)
    single = _sketch(a, b, precision="single", **TILED)
    yield compare(f"{case}, --precision single", "summing A and B", single, summing, target=1 / 6.5)


def sparse() -> Iterator[Row]:
    a, b = random_sparse(10**6, 10**7)
    ours, rows = _sketch(a, b, buckets=65536, depth=5), a.tocsr()
    case = "sketch, sparse 10⁶ × 10⁶, 10⁷ entries each, b = 65536, d = 5"
    yield compare(case, "SciPy", ours, measure(lambda: (rows @ b).nnz, 2), target=2)


def orders() -> Iterator[Row]:
    a, b = _dense(8192, 4096)
    for name, sizes in (("tiled", TILED), ("untiled", UNTILED)):
        runs = {
            first + second: _sketch(
                np.asarray(a, order=first), np.asarray(b, order=second), **sizes
            )
            for first in "CF"
            for second in "CF"
        }
        best, *_, worst = sorted(runs, key=lambda order: runs[order].seconds)
        case = f"sketch, {name}, slowest memory orders of A and B ({worst})"
        yield compare(case, f"the fastest ({best})", runs[worst], runs[best], target=1 / 1.5)


def threads() -> Iterator[Row]:
    """Beside each gain is that of BLAS, run in turn with it: virtual cores may share real ones."""
    jobs = {
        "dense, tiled": (*_dense(8192, 8192), TILED),
        "dense, untiled": (*_dense(8192, 2048), UNTILED),
        "dense, one large table": (*_dense(8192, 1024), LARGE),
        "sparse": (*random_sparse(10**6, 10**7), {"buckets": 65536, "depth": 5}),
    }
    square = _dense(2048, 2048)
    for name, (a, b, sizes) in jobs.items():
        runs, seconds = {2: [], 1: []}, {2: [], 1: []}
        for count in (2, 1) * 5:
            runs[count].append(measure(partial(cmm.sketch, a, b, threads=count, **sizes), 1))
            with blas_threads(count):
                seconds[count].append(measure(partial(np.matmul, *square), 1).seconds)
        best = (min(each, key=lambda run: run.seconds) for each in runs.values())
        gain = min(seconds[1]) / min(seconds[2])
        more = {"note": f"BLAS gains {gain:.2f}", "target": min(1.7, gain)}
        yield compare(f"sketch, {name}, two threads", "one thread", *best, **more)


def time_sketch() -> None:
    print(_sketch(*_dense(8192, 2048), **TILED).seconds)


def processors() -> Iterator[Row]:
    """Kernels compiled for an older x86 processor, against those for this one."""
    command = [sys.executable, "-c", "import benchmarks.kernels as k; k.time_sketch()"]
    avx2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    runs = (measure_command(command, env=os.environ | more) for more in (avx2, {}))
    times = (Run(float(run.result), None, None) for run in runs)
    yield compare("sketch, tiled, compiled for AVX2", "compiled for this processor", *times)


CASES = [untiled, tiled, sparse, orders, threads, processors]

if __name__ == "__main__":
    main(CASES)
