"""Describe a sketch, a plan or a matrix."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, Unpack

from cmm.api.sketch import Sketch
from cmm.base.options import Matrix, Resources, check_names
from cmm.base.wording import for_caller
from cmm.passes.origin import missing_shards
from cmm.store import artifact, container

if TYPE_CHECKING:
    from cmm.api.plan import Plan


def info(subject: Sketch | Plan | Matrix, **resources: Unpack[Resources]) -> dict[str, Any]:
    """Facts about a sketch, a plan or a matrix, or the file of one, as plain values.

    ``content`` says which of the three it is. A matrix is read and checked in full.
    """
    check_names(resources, Resources)
    if isinstance(subject, str | os.PathLike) and container.is_container(subject):
        with container.read(subject, "sketch", "plan") as stored:
            if stored.header["content"] == "sketch":
                subject = Sketch(artifact.decode(stored), os.fspath(subject))
            else:
                from cmm.api.plan import decode_plan

                subject = decode_plan(stored, os.fspath(subject))
    if isinstance(subject, Sketch):
        return _of_sketch(subject)
    from cmm.api.plan import Plan

    if isinstance(subject, Plan):
        forecast = subject._forecast._replace(advice=for_caller(subject._forecast.advice))
        return {"content": "plan", **subject._sizes(), **forecast._asdict()}
    from cmm.api.inspect import describe_matrix

    return {"content": "matrix", **describe_matrix(subject, resources)}


def _of_sketch(sketch: Sketch) -> dict[str, Any]:
    sketch._warn_if_partial()
    contents = sketch._contents
    operands = (operand for part in contents.parts for operand in part.operands)
    exact = contents.shortlist or contents.design.hashes.is_one_to_one(sketch.shape)
    return {
        "content": "sketch",
        **sketch._sizes(),
        "method": "exact" if exact else "sketch",
        "rounding": contents.rounding,
        "samples": contents.samples.size if contents.samples else None,
        "labels": any(contents.labels),
        "inputs": list(dict.fromkeys(operand.location or operand.name for operand in operands)),
        "missing": missing_shards(contents.parts),
    }
