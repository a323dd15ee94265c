"""The Frobenius norm of a product, from its factors or from its sketch."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from cmm.api.sketch import Sketch, load
from cmm.base.errors import InputError, UsageError, log
from cmm.base.options import Matrix, Resources, check_names, whole
from cmm.store.contents import Design
from cmm.store.listing import Listing
from cmm.tools.arguments import CONFIDENCE, confidence_of, seed_of
from cmm.tools.norm import hashes_for, measure, norm, read_table


@dataclass(frozen=True)
class FrobBound:
    """What `frob_bound` returns. All are norms, not their squares."""

    estimate: float
    #: The norm is at most this, for at least the share ``confidence`` of all seeds.
    upper_bound: float
    confidence: float
    #: A bound on the standard deviation of one reading of a plain sketch with the buckets given.
    delta: float | None


def frob_bound(
    a: Matrix | Sketch,
    b: Matrix | None = None,
    *,
    buckets: int | None = None,
    confidence: float | None = CONFIDENCE,
    transpose_a: bool = False,
    transpose_b: bool = False,
    seed: int | None = 0,
    **options: Unpack[Resources],
) -> FrobBound:
    """Bound the Frobenius norm of ``a @ b`` in one pass, or that of a sketch or a sketch file.

    From two matrices the bound is about 1.1 times the norm, and one inner index costs its entries
    and a few transforms of length 4096. From a sketch the margin follows from its sizes; one too
    small to give any bound at that ``confidence`` raises `InputError`.

    With ``buckets``, ``delta`` is the paper's Δ, the bound divided by √buckets: no reading of an
    untiled sketch of that size has a larger standard deviation. A covariance's diagonal, which is
    kept exactly, counts towards the norm but not towards ``delta``.
    """
    check_names(options, Resources)
    confidence, seed = confidence_of(confidence), seed_of(seed)
    buckets = None if buckets is None else whole("buckets", buckets, 1)
    if b is not None:
        from cmm.passes.job import Job

        with Job.product(a, b, None, transpose_a, transpose_b, options) as job:
            found = measure(job, confidence, seed)
        diagonal = 0.0
    else:
        if transpose_a or transpose_b:
            raise UsageError("a transpose needs two matrices. A sketch has its orientation.")
        found, diagonal = _read_sketch(a, confidence)
    estimate, bound = (math.hypot(norm, diagonal) for norm in found)
    if not math.isfinite(bound):
        raise InputError("the norm of the product overflows float64. Scale the inputs down.")
    delta = None if buckets is None else found[1] / math.sqrt(buckets)
    return FrobBound(estimate, bound, confidence, delta)


def _read_sketch(given: Matrix | Sketch, confidence: float) -> tuple[tuple[float, float], float]:
    """The estimate and the bound for what the table holds, and the norm of the diagonal."""
    if not isinstance(given, Sketch | str) and not hasattr(given, "__fspath__"):
        raise UsageError("frob_bound takes two matrices, or one sketch or the path of one.")
    sketch = given if isinstance(given, Sketch) else load(given)
    sketch._warn_if_partial()
    contents = sketch._contents
    if isinstance(contents, Listing):
        return _read_list(contents, sketch._name, confidence)
    hashes, rounding = contents.design.hashes, contents.rounding
    found = read_table(sketch.table, hashes, sketch.shape, rounding, confidence, sketch._name)
    return found, norm(contents.sums.get("diagonal", np.empty(0))) * (1 + 2.0**-44)


def _read_list(listing: Listing, name: str, confidence: float) -> tuple[tuple[float, float], float]:
    """From its inputs if it can. Else each entry that it leaves out counts as its floor."""
    from cmm.planning.lists.recorded import Recorded

    design, copies = listing.design, 1 + listing.design.symmetric
    diagonal = norm(listing.moments.diagonal) * (1 + 2.0**-44) if listing.moments else 0.0
    with suppress(InputError):
        hashes = hashes_for(design.shape, confidence, design.seed)
        small = Design(design.shape, hashes, design.seed, design.kind)
        sketch = listing.sketch or Recorded.of(name, listing).sketch(small)
        table, hashes = sketch.sums["table"], sketch.design.hashes
        return read_table(table, hashes, design.shape, sketch.rounding, confidence, name), diagonal
    log.warning(
        "%s lists only the entries above %.3g, and its inputs cannot be read again. So the "
        "estimate counts those entries alone, and the bound may be far above the norm.",
        name,
        listing.floor,
    )
    unlisted = design.shape[0] * (design.shape[1] - design.symmetric) - copies * len(listing.values)
    listed = math.sqrt(copies) * norm(np.abs(listing.values) + listing.errors)
    bound = math.hypot(listed, listing.floor * math.sqrt(unlisted))
    return (math.sqrt(copies) * norm(listing.values), bound), diagonal
