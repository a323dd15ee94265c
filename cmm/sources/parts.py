"""Choosing among the matrices of one file: its tensors, sheets, columns or arrays."""

from __future__ import annotations

from collections.abc import Mapping

from cmm.base.errors import InputError
from cmm.base.escape import printable
from cmm.sources.source import Request

_MOST_LISTED = 20


def listing(parts: Mapping[str, str]) -> str:
    """A line for each name, with its description."""
    lines = [f"\n  {printable(key)}  ({what})" for key, what in parts.items()]
    more = len(lines) - _MOST_LISTED
    return "".join(lines[:_MOST_LISTED]) + f"\n  and {more} more" * (more > 0)


def choose_part(request: Request, noun: str, parts: Mapping[str, str], likely: list[str]) -> str:
    """The part that was named, or else the only ``likely`` one. ``parts`` describes them all."""
    if request.part is None and len(likely) == 1:
        return likely[0]
    for key in parts:
        if key.lstrip("/") == request.part:
            return key
    shown = {key: parts[key] for key in likely or parts}
    if request.part is not None:
        fault = f": the file has no {noun} {request.part!r}."
        # Of a model's hundreds of tensors, those with a like name come first.
        shown = dict(sorted(shown.items(), key=lambda item: str(request.part) not in item[0]))
    elif likely:
        fault = f" holds {len(likely)} matrices."
    else:
        raise InputError(
            f"{request.name} holds no matrix.{' It holds:' * bool(shown)}{listing(shown)}"
        )
    raise InputError(f"{request.name}{fault} Name a {noun}, as FILE:name, from:{listing(shown)}")


def location_of(request: Request, part: str) -> str:
    """The `Source.location` of a part."""
    return f"{request.path}:/{part.lstrip('/')}"
