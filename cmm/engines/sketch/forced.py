"""The sketch engine, asked for by name: sketch any product, search it, and verify what it shows."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from cmm.base.errors import log
from cmm.engines.engine import Proposal, Request, Shortfall
from cmm.engines.sketch.advice import shortfall
from cmm.engines.sketch.checked import cut_of
from cmm.engines.sketch.recover.search import search
from cmm.engines.sketch.sizing.fixed import FixedSizes
from cmm.engines.sketch.sizing.forecast import Blueprint, size_sketch
from cmm.engines.sketch.verify import Verifier
from cmm.passes.job import Job
from cmm.select.order import records
from cmm.select.selection import Selection
from cmm.sources.layouts.dense import DenseSource

if TYPE_CHECKING:
    from cmm.measures.vectors import Vectors


def propose(request: Request) -> Proposal | None:
    if not request.product and not request.comparison.plain:
        return None
    job = request.product or _product_of_vectors(request)
    job.keep()
    fixed = FixedSizes.of({"seed": request.seed}, hashed=True)
    blueprint = size_sketch(job, fixed, "product", request.which.delta or None, verified=True)
    forecast = blueprint.forecast
    seconds = (forecast.seconds + forecast.search_seconds) * request.threads
    return Proposal(seconds, forecast.memory_bytes, partial(_run, request, job, blueprint))


def _run(
    request: Request, job: Job, blueprint: Blueprint, selection: Selection
) -> Shortfall | None:
    which = request.which
    answers = blueprint.answers(job)
    verifier = Verifier("the sketch", answers.contents, {}, _resources(request))
    # A sketch ranks by magnitude, and has a pair of one set in both triangles.
    twice = not request.product and request.comparison.symmetric
    k = None if which.per_row or which.sign or not which.k else which.k * (1 + twice)
    estimator = answers.searchable(request.runtime)
    verified: list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]] = []

    def exact(rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, errors = verifier(rows, cols)
        verified.append((rows, cols, np.abs(values), errors))
        return values, errors

    found = search(
        estimator, k, which.delta or None, exact=exact, fit=answers.fitted, **_resources(request)
    )
    cut = cut_of(replace(which, k=which.k and which.k * (1 + twice)), found.values)
    if request.product:
        selection.add(records(found.rows, found.cols, found.values, found.errors))
    else:
        # The selector rounds in its own way, so it decides among all that are close to the cut.
        rows, cols, sizes, errors = verified.pop()
        near = (sizes > errors) & (sizes + 2 * errors >= cut)
        pairs = _distinct(rows[near], cols[near], twice)
        request.feeding(lambda selector: selector.offer(*pairs))(selection)
    if found.complete or cut >= found.resolution:
        return None
    lacking = shortfall(found.resolution, which.k, which.delta or None, _bound(request))
    log.warning("%s Leave out --engine sketch for the complete answer.", lacking)
    return Shortfall(min(found.resolution, _bound(request)))


def _bound(request: Request) -> float:
    return 1 if not request.product and request.comparison.measure.normalised else math.inf


def _distinct(rows: np.ndarray, cols: np.ndarray, symmetric: bool) -> tuple[np.ndarray, np.ndarray]:
    if not symmetric:
        return rows, cols
    pairs = np.sort([rows, cols], axis=0)
    rows, cols = np.unique(pairs[:, pairs[0] != pairs[1]], axis=1)
    return rows, cols


def _resources(request: Request) -> Any:
    return {"threads": request.threads, "memory": request.runtime.memory}


def _product_of_vectors(request: Request) -> Job:
    """The values as a product, less the diagonal if that is no pair."""
    from scipy.sparse import diags_array

    comparison = request.comparison
    a = _matrix(comparison.left)
    b = a if comparison.right is comparison.left else _matrix(comparison.right)
    diagonal = diags_array(comparison.left.weights**2) if comparison.symmetric else None
    return Job.product(a, b, diagonal, False, True, _resources(request))


def _matrix(vectors: Vectors) -> Any:
    if not vectors.is_sparse or vectors.measure.centred or not vectors.in_memory:
        return _Weighted(vectors)
    from scipy.sparse import csr_array

    indptr, indices, values = vectors.sparse(range(len(vectors)))
    values = values * np.repeat(vectors.weights, np.diff(indptr))
    return csr_array((values, indices, indptr), (len(vectors), vectors.width))


class _Weighted(DenseSource):
    """Each unit vector times its weight, as a row."""

    format = "vectors"

    def __init__(self, vectors: Vectors) -> None:
        shape = len(vectors), vectors.width
        super().__init__("the variables", shape, np.dtype(np.float64), (1, max(vectors.width, 1)))
        self._vectors = vectors

    def read(self, rows: slice, cols: slice) -> np.ndarray:
        units = self._vectors.units(range(rows.start, rows.stop), np.float64)
        return units[:, cols] * self._vectors.weights[rows, None]
