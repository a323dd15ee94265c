"""Add and subtract sketches, and refuse the combinations that have no right answer."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from cmm.base.errors import InputError, log
from cmm.base.runtime import Runtime
from cmm.engines.sketch.deflate import deflated
from cmm.engines.sketch.rounding import detail_of_outer
from cmm.engines.sketch.sums import degrees, finite, from_scatter, sums_of
from cmm.passes.origin import Part, missing_shards
from cmm.store.contents import Contents, Design
from cmm.store.listing import Listing

Named = tuple[str, Contents]


def combine(added: Iterable[Named], subtracted: Iterable[Named], runtime: Runtime) -> Contents:
    """The sum of the first sketches less the sum of the others. Each is held only while added."""
    name, total = _add(iter(added), runtime)
    others = iter(subtracted)
    if first := next(others, None):
        other_name, other = _add(chain([first], others), runtime)
        total = _subtract(name, total, other_name, other)
    return deflated(total, runtime)


def _add(sketches: Iterator[Named], runtime: Runtime) -> Named:
    """Products add. Covariances pool: their scatter matrices add, with a term for the means."""
    first, total = next(sketches)
    design, samples = total.design, total.samples
    owners = [(first, part) for part in total.parts]
    weight = degrees(samples) if samples else 1
    sums = {key: array * weight for key, array in total.sums.items()}
    rounding, live, labels, gaps = total.rounding * weight, total.live, total.labels, []
    detail = total.detail * weight
    for name, other in sketches:
        _check_design(first, design, name, other.design)
        check_pooling(first, total, name, other)
        check_shards(owners, name, other.parts, design.symmetric)
        owners += [(name, part) for part in other.parts]
        labels, live = merged_labels(first, labels, name, other.labels), _union(live, other.live)
        if samples and other.samples:
            samples, gap = samples.pool(other.samples, design.scale)
            gaps.append(gap)
            weight = degrees(other.samples)
        rounding, detail = rounding + other.rounding * weight, detail + other.detail * weight
        with np.errstate(all="ignore"):
            for key, array in other.sums.items():
                sums[key] += array * weight if weight != 1 else array
    parts = tuple(part for _, part in owners)
    if not samples:
        return first, Contents(design, finite(sums), rounding, parts, live, labels, detail=detail)
    if gaps:
        between = np.stack(gaps, axis=1)
        terms, error = sums_of(design, between, between, design.sum_shapes, runtime)
        sums = {key: np.add(array, terms[key], out=array) for key, array in sums.items()}
        rounding, detail = rounding + error, detail + detail_of_outer(between, error)
    pooled = replace(from_scatter(design, sums, rounding, samples, parts, detail), labels=labels)
    check_scales(pooled)
    return first, pooled


def _subtract(name: str, total: Contents, other_name: str, other: Contents) -> Contents:
    _check_design(name, total.design, other_name, other.design)
    for which, contents in ((name, total), (other_name, other)):
        if contents.design.symmetric and not contents.samples:
            raise already_a_difference(which)
        if contents.design.kind == "correlation" and (missing := missing_shards(contents.parts)):
            raise InputError(
                f"{which} lacks {missing[0]}, so it is not yet a correlation and cannot be part "
                "of a difference. Merge all its shards first."
            )
    with np.errstate(all="ignore"):
        sums = {key: np.subtract(x, other.sums[key], out=x) for key, x in total.sums.items()}
    return Contents(
        replace(total.design, scale=None),
        finite(sums),
        total.rounding + other.rounding,
        total.parts + tuple(replace(part, sign=-part.sign) for part in other.parts),
        _union(total.live, other.live),
        merged_labels(name, total.labels, other_name, other.labels),
        detail=total.detail + other.detail,
    )


def check_scales(contents: Contents) -> None:
    """Refuse a whole correlation whose variables do not have variance 1 under its scales."""
    scale = contents.design.scale
    if scale is None or missing_shards(contents.parts):
        return
    variance = contents.sums["diagonal"]
    for variable in np.flatnonzero(np.abs(variance - (scale > 0)) > 1e-6)[:1]:
        raise InputError(
            f"the plan's scales do not fit {contents.parts[0].inputs}: they give variable "
            f"{variable + 1} (counting from 1) a variance of {variance[variable]:.6g}, not 1. "
            "Make the plan from the very data that is sketched."
        )


def _fields(design: Design) -> dict[str, Any]:
    hashes = design.hashes
    return {
        "kind": design.kind,
        "shape": f"{design.shape[0]} × {design.shape[1]}",
        "buckets": hashes.buckets,
        "depth": hashes.depth,
        "tiles": hashes.tiles,
        "transform": hashes.transform,
        "seed": design.seed,
        "locator": f"of depth {design.locator_depth}" if design.locator_depth else "off",
        "deflation rank": design.rank,
        "precision": "single" if design.float32 else "double",
        "hash coefficient": hashes.polynomials,
        **{f"{name} width": probe.width for name, probe in design.probes.items()},
        **{f"{name} coefficient": probe.polynomials for name, probe in design.probes.items()},
    }


def _check_design(first: str, design: Design, name: str, other: Design) -> None:
    theirs = _fields(other)
    for field, mine in _fields(design).items():
        if np.array_equal(mine, their := theirs[field]):
            continue
        if isinstance(mine, np.ndarray):
            mine, their = next(
                (pair for pair in zip(mine.flat, their.flat, strict=False) if pair[0] != pair[1]),
                (f"count {mine.size}", f"count {their.size}"),
            )
        remedy = (
            "Only sketches of the same kind and shape combine."
            if field in ("kind", "shape")
            else "Sketch both with the same options, or with one --plan."
        )
        raise InputError(f"{name} has {field} {their}, but {first} has {field} {mine}. {remedy}")


def already_a_difference(name: str) -> InputError:
    return InputError(
        f"{name} is a difference of covariances, which has no samples to pool or to subtract "
        "from. Merge the sketches that it was made from instead."
    )


def check_pooling(
    first: str, total: Contents | Listing, name: str, other: Contents | Listing
) -> None:
    if not total.design.symmetric:
        return
    for which, contents in ((first, total), (name, other)):
        if not contents.samples:
            raise already_a_difference(which)
    if total.design.kind == "correlation":
        sharded = total.parts[0].shard[1] > 1 and other.parts[0].shard[1] > 1
        if not (sharded and np.array_equal(total.design.scale, other.design.scale)):  # type: ignore[arg-type]
            raise InputError(
                f"{first} and {name} are correlations, each with its own scales, and their sum "
                "is not the correlation of all the samples. Merge covariances instead, or shards "
                "made with one --plan."
            )


def check_shards(
    owners: list[tuple[str, Part]], name: str, parts: Iterable[Part], symmetric: bool
) -> None:
    for part in parts:
        index, count = part.shard
        located = all(operand.location for operand in part.operands)
        for owner, held in owners:
            same_data = held.checksums == part.checksums and any(part.checksums)
            same_job = held.job == part.job and located
            if same_job and held.shard[1] != count:
                raise InputError(
                    f"{name} has shard {index}/{count} of {part.inputs}, but {owner} has shard "
                    f"{held.shard[0]}/{held.shard[1]}. Split a job in one way only."
                )
            if (held.shard, held.sign) != (part.shard, part.sign) or not (same_job or same_data):
                continue
            if count > 1:
                raise InputError(
                    f"shard {index}/{count} of {part.inputs} is given twice, in {owner} and in "
                    f"{name}. Leave one out."
                )
            if symmetric and same_data:
                log.warning("%s and %s have the same samples, which now count twice.", owner, name)


def merged_labels(first: str, mine: Any, name: str, theirs: Any) -> Any:
    for side, ours, others in zip(("row", "column"), mine, theirs, strict=True):
        if ours and others and ours != others:
            at = next(at for at, label in enumerate(ours) if label != others[at])
            raise InputError(
                f"{name} has {side} label {others[at]!r} at position {at + 1}, but {first} has "
                f"{ours[at]!r}. Put the {side}s in one order, or give both the same labels."
            )
    return mine[0] or theirs[0], mine[1] or theirs[1]


def _union(mine: Any, theirs: Any) -> Any:
    return tuple(
        None if ours is None or others is None else np.union1d(ours, others)
        for ours, others in zip(mine, theirs, strict=True)
    )
