"""Describe a sketch, a plan or a matrix."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, Unpack

from cmm.api.sketch import Sketch
from cmm.base.options import Matrix, Resources, check_names
from cmm.passes.origin import missing_shards
from cmm.store import artifact, container
from cmm.store.listing import Listing

if TYPE_CHECKING:
    from cmm.api.plan import Plan


def info(subject: Sketch | Plan | Matrix, **resources: Unpack[Resources]) -> dict[str, Any]:
    """Facts about a sketch, a plan or a matrix, or the file of one, as plain values.

    ``content`` says which of the three it is. A matrix is read and checked in full.
    """
    check_names(resources, Resources)
    if isinstance(subject, str | os.PathLike) and container.is_container(subject):
        with container.read(subject, "sketch", "plan") as stored:
            if stored.header["content"] != "plan":
                subject = Sketch(artifact.decode(stored), os.fspath(subject))
            else:
                from cmm.api.plan import decode_plan

                subject = decode_plan(stored, os.fspath(subject))
    if isinstance(subject, Sketch):
        return _of_sketch(subject)
    from cmm.api.plan import Plan

    if isinstance(subject, Plan):
        return {"content": "plan", **subject._sizes(), **subject._facts()}
    from cmm.api.inspect import describe_matrix

    return {"content": "matrix", **describe_matrix(subject, resources)}


def _of_sketch(sketch: Sketch) -> dict[str, Any]:
    sketch._warn_if_partial()
    contents = sketch._contents
    operands = (operand for part in contents.parts for operand in part.operands)
    if isinstance(contents, Listing):
        exact, samples = True, contents.samples
        rounding = contents.sketch.rounding if contents.sketch else contents.errors.max(initial=0)
        listed = {
            "engine": contents.engine,
            "listed": len(contents.values),
            "floor": contents.floor,
        }
    else:
        exact, rounding = contents.design.hashes.is_one_to_one(sketch.shape), contents.rounding
        samples, listed = contents.samples.size if contents.samples else None, {}
    return {
        "content": "sketch",
        **sketch._sizes(),
        "method": "exact" if exact else "sketch",
        "rounding": float(rounding),
        "samples": samples,
        "labels": any(contents.labels),
        "inputs": list(dict.fromkeys(operand.location or operand.name for operand in operands)),
        "missing": missing_shards(contents.parts),
        **listed,
    }
