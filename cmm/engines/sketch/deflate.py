"""Take the low-rank part out of a sketch. It is derived afresh whenever the sums change."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmm.base.runtime import Runtime
from cmm.engines.sketch.recover import lowrank
from cmm.engines.sketch.sums import sums_of
from cmm.store.contents import Contents, Deflation


def tolerance(float32: bool) -> float:
    """The share of the strongest factor under which another is taken for rounding."""
    return 1e-6 if float32 else 1e-13


def deflated(contents: Contents, runtime: Runtime) -> Contents:
    """The same contents, with the low-rank part and the residual table that the sums imply."""
    design, table = contents.design, contents.sums["table"]
    if not design.rank:
        return contents
    left, right = _factors(contents)
    sums, rounding = sums_of(design, left, right, ["table"], runtime)
    part = sums["table"]
    # One pass can only estimate the factors, and where there are none it invents some. The table
    # is independent evidence: it says how much of their product is really there.
    weight = lowrank.weight(table, part)
    root = left.dtype.type(np.sqrt(weight))
    scaled = left * root
    part *= -(float(root) ** 2)
    part += table
    deflation = Deflation(
        scaled, scaled if right is left else right * root, part, contents.rounding + 2 * rounding
    )
    return replace(contents, deflation=deflation)


def deflated_locator(contents: Contents, runtime: Runtime) -> np.ndarray:
    """The locator of the residual. It is too large to store twice."""
    assert contents.deflation
    left, right, _, _ = contents.deflation
    sums, _ = sums_of(contents.design, left, right, ["locator"], runtime)
    return np.subtract(contents.sums["locator"], sums["locator"], out=sums["locator"])


def _factors(contents: Contents) -> lowrank.Factors:
    design, sums = contents.design, contents.sums
    product = sums["range"]
    probe = design.probes["range" if design.symmetric else "corange"]
    core = probe.matrix(len(product)).T @ product
    limits = design.rank, tolerance(design.float32)
    if not design.symmetric:
        left, right = lowrank.generalized(product, sums["corange"], core, *limits)
    elif contents.samples:
        left, right = lowrank.nystrom(product, core, *limits)
    else:
        left, right = lowrank.indefinite(product, core, *limits)
    dtype = np.float32 if design.float32 else np.float64
    stored = np.ascontiguousarray(left, dtype)
    return stored, stored if right is left else np.ascontiguousarray(right, dtype)
