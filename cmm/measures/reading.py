"""From the inputs of a job to a `Comparison`: read them once, check them, take their moments."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmm.base.errors import InputError
from cmm.base.panel import frozen
from cmm.kernels import rows as kernels
from cmm.kernels.rows import MEAN, REST, SCALE, SQUARES
from cmm.measures.comparison import Comparison
from cmm.measures.measure import Reading
from cmm.measures.values import scaled_dots
from cmm.measures.vectors import Vectors
from cmm.passes.job import Job
from cmm.passes.loading import Loaded, Loading, aligned, load, load_all
from cmm.passes.rows import Csr, Rows, SparseRows
from cmm.passes.threads import even_runs, run_all, runs
from cmm.sources.pairing import Factor

#: The values whose moments are taken at a time. They stay in cache for the three readings.
_BLOCK = 2**18


class _SparseGaps(Exception):
    """Sparse rows hold missing values, which only dense ones can work with."""


def read(job: Job, reading: Reading, spans: tuple[range, range] | None = None) -> Comparison:
    """The whole job, or its rows and columns in ``spans``."""
    spans = spans or (range(job.shape[0]), range(job.shape[1]))
    sparse = not all(factor.source.dense for factor in job.pair.factors)
    try:
        return _read(job, reading, spans, sparse)
    except _SparseGaps:
        return _read(job, reading, spans, False)


def _read(job: Job, reading: Reading, spans: tuple[range, range], sparse: bool) -> Comparison:
    sides = list(zip(job.pair.factors, spans, strict=True))
    subtracted = [Factor(source, 1) for source in job.sources[2:]]
    # With a matrix to subtract, each side gets empty rows of its own.
    same = sides[0] == sides[1] and not subtracted
    runtime = replace(job.runtime, memory=job.runtime.memory // (2 - same + len(subtracted)))
    if not same or reading.min_samples is not None:
        _keep_shared(job)
    transform = reading.measure.transform
    loadings = [Loading(*side, runtime, transform, reading.copied) for side in sides[: 2 - same]]
    loaded = load_all(loadings, [sparse] * len(loadings))
    minus = None
    for factor in subtracted:
        claimed = load(
            Loading(factor, spans[0], runtime, None, reading.copied), not factor.source.dense
        )
        *loaded, claimed = aligned(loaded[0], loaded[1], claimed, spans[1])
        _described(claimed, factor, reading, runtime.threads)  # for its checks
        minus = claimed.rows
    vectors = [
        _described(each, loading.factor, reading, runtime.threads)
        for each, loading in zip(loaded, loadings, strict=True)
    ]
    left, right = vectors[0], vectors[-1]
    heaviest = [float(side.weights.max(initial=0)) for side in (left, right)]
    if reading.one_set and left is right and len(left) > 1:  # no variable meets itself
        heaviest = np.partition(left.weights, -2)[-2:].tolist()
    if not np.isfinite(heaviest[0] * heaviest[1]):
        raise InputError("the product overflows float64, or nearly. Scale the inputs down.")
    return Comparison(left, right, reading.one_set, minus, reading.min_samples, runtime.memory // 8)


def _keep_shared(job: Job) -> None:
    """A source that may be read twice must be told first."""
    if len({id(source) for source in job.sources}) < max(len(job.sources), 2):
        job.keep()


def _described(loaded: Loaded, factor: Factor, reading: Reading, threads: int) -> Vectors:
    store, count = loaded.rows, loaded.rows.shape[0]
    ids = loaded.numbers
    moments, gaps = np.empty((count, 4)), []

    def describe(run: range) -> None:
        block, out = store.take(run), moments[run.start : run.stop]
        _take_moments(block, store.shape[1], reading.measure.centred, out)
        for row in np.flatnonzero(np.isnan(out[:, SCALE])).tolist():
            present = _present(block, row, int(ids[run[row]]), factor, reading)
            _take_moments(frozen(present[None]), len(present), True, out[row : row + 1])
            gaps.append(run[row])

    run_all(describe, _blocks(store), threads, "measuring")
    return Vectors(reading.measure, store, range(count), ids, moments, bool(gaps))


def _blocks(store: Rows) -> list[range]:
    count = store.shape[0]
    if isinstance(store, SparseRows):
        return even_runs(np.diff(store.indptr) + 1, _BLOCK)
    return runs(count, max(_BLOCK // (store.shape[1] + 1), 1))


def _take_moments(block: np.ndarray | Csr, width: int, centred: bool, out: np.ndarray) -> None:
    if not width:
        out[:, [SCALE, MEAN, REST, SQUARES]] = 1, 0, 0, 0
        return
    if isinstance(block, Csr):
        kernels.sparse_moments(block.indptr, block.values, width, centred, out)
        return
    kernels.dense_moments(block, centred, out)
    each = np.arange(len(out))
    out[:, SQUARES] = scaled_dots(block, block, width, each, each, out, out)


def _present(
    block: np.ndarray | Csr, row: int, index: int, factor: Factor, reading: Reading
) -> np.ndarray:
    """The values of a row whose sum is not finite, if that is for gaps and gaps are allowed."""
    if isinstance(block, Csr):
        at = slice(block.indptr[row], block.indptr[row + 1])
        values, places = block.values[at], block.indices[at]
    else:
        values, places = block[row], np.arange(block.shape[1])
    refused = ~np.isfinite(values) if reading.min_samples is None else np.isinf(values)
    for at in np.flatnonzero(refused)[:1].tolist():
        place = factor.describe(index, int(places[at]))
        if np.isnan(values[at]):
            raise InputError(f"{place} is missing (nan). {reading.remedy}")
        raise InputError(f"{place} is {values[at]}. Replace or remove such values.")
    present = values[~np.isnan(values)]
    if not np.isfinite(np.abs(present).sum(dtype=np.float64)):
        place = factor.describe(index, int(places[np.nanargmax(np.abs(values))]))
        raise InputError(f"{place} is so large that sums overflow float64. Scale the data down.")
    if isinstance(block, Csr):
        raise _SparseGaps
    return present
