"""The route that cmm picks against the best of the three, over shapes and densities.

Run as a module, it lists every job with the time that the cost model predicts.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse

from benchmarks.harness import Row, compare, main, measure
from cmm.base.hashing import Hashes
from cmm.engines.sketch.accumulate import cost
from cmm.engines.sketch.accumulate.table import TableAccumulator
from cmm.engines.sketch.accumulate.task import Task
from cmm.passes.job import Job

#: Rows of A, columns of B, inner indices, entries in a column, buckets and tiles. None is dense,
#: and a negative number is the longest column of a power law.
JOBS = [
    (64, 64, 400_000, None, 1024, 1),
    (256, 256, 60_000, None, 4096, 1),
    (512, 512, 20_000, None, 4096, 1),
    (1024, 1024, 8192, None, 4096, 1),
    (1024, 1024, 8192, None, 65536, 1),
    (1024, 1024, 8192, None, 65536, 16),
    (2048, 2048, 4096, None, 65536, 1),
    (2048, 2048, 2048, None, 5000, 1),
    (4096, 4096, 2048, None, 2**20, 64),
    (4096, 4096, 4096, None, 2**20, 1024),
    (32, 50_000, 1024, None, 4096, 1),
    (10**5, 10**5, 10**5, 10, 4096, 1),
    (10**5, 10**5, 20_000, 50, 4096, 1),
    (10**5, 10**5, 10_000, 100, 4096, 1),
    (10**5, 10**5, 4000, 200, 16384, 1),
    (10**5, 10**5, 2000, 500, 65536, 1),
    (10**5, 10**5, 4000, 200, 65536, 16),
    (10**5, 10**5, 1000, 1000, 2**20, 16),
    (2000, 2000, 20_000, 100, 65536, 1),
    (2000, 2000, 8000, 400, 65536, 1),
    (10**6, 10**6, 10**5, -30_000, 4096, 1),
    (10**6, 10**6, 10**5, -100_000, 65536, 1),
    (10**6, 10**6, 10**5, -100_000, 65536, 16),
    (3000, 3000, 50_000, -3000, 16384, 1),
]


def _factor(random, rows: int, inner: int, entries: int | None):
    """Of shape (inner, rows)."""
    if entries is None:
        return random.random((inner, rows))
    counts = np.full(inner, entries)
    if entries < 0:
        counts = 1 + -entries // (1 + np.random.default_rng(0).permutation(inner)) ** 0.9
    ks = np.arange(inner).repeat(counts.astype(int))
    places = ks, random.integers(rows, size=len(ks))
    return scipy.sparse.csr_array((random.random(len(ks)), places), (inner, rows))


def _table(a, b, hashes: Hashes, route: str | None) -> None:
    with Job.product(a, b, None, True, False, {"threads": 1}) as job:
        make = partial(TableAccumulator, hashes, job.shape, job.runtime.scratch, route=route)
        job.run(make, "")[0].finish()


def every_route() -> Iterator[Row]:
    for rows, cols, inner, entries, buckets, tiles in JOBS:
        random, hashes = np.random.default_rng(1), Hashes.draw(buckets, 5, tiles)
        a, b = (_factor(random, count, inner, entries) for count in (rows, cols))
        lengths = [np.diff(x.indptr) if entries else np.full(inner, x.shape[1]) for x in (a, b)]
        work = *(float(x.sum()) for x in lengths), float(lengths[0] @ lengths[1].astype(float))
        task = Task(hashes, (rows, cols), 2**30)
        rates = {
            "direct": cost.direct_rates(task),
            "transform": cost.transform_rates(task, work[0] / inner, work[1] / inner),
        } | ({"blas": cost.blas_rates(task)} if cost.blas_fits(task) else {})
        guesses = {route: each.total(inner, *work) for route, each in rates.items()}
        least = min(guesses.values())
        runs = {
            route: measure(partial(_table, a, b, hashes, route), 3, 2)
            for route in guesses
            if guesses[route] <= max(min(12 * least, 10), least)
        }
        best = min(runs, key=lambda route: runs[route].seconds)
        ours = measure(partial(_table, a, b, hashes, None), 4, 2)
        kind = "dense" if not entries else "power law" if entries < 0 else f"{entries} a column"
        case = f"{rows} × {inner} × {cols}, {kind}, b = {buckets}, {tiles} tiles"
        note = ", ".join(f"{x} {runs[x].seconds:.2g} s (model {guesses[x]:.2g})" for x in runs)
        yield compare(case, f"the {best} route", ours, runs[best], note=note, target=1 / 1.5)


def routes() -> Iterator[Row]:
    worst = min(every_route(), key=lambda row: row.ratio)
    yield replace(worst, case=f"worst choice of route in {len(JOBS)} jobs", note=worst.case)


CASES = [routes]

if __name__ == "__main__":
    main([every_route])
