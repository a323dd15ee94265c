"""A sketch's contents to and from its file. docs/artifact.md is the specification."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np

from cmm.base.atomic import PathLike
from cmm.base.hashing import PRIME, Hashes, check_layout
from cmm.base.limits import MAX_DIMENSION
from cmm.base.probe import LAYERS, Probe
from cmm.base.reading import ReadOptions
from cmm.base.samples import Samples
from cmm.base.wording import verbatim
from cmm.passes.origin import Operand, Part
from cmm.store import container
from cmm.store.container import Stored
from cmm.store.contents import Contents, Deflation, Design, RoundingDetail
from cmm.store.listing import Listing, Moments, without_table

_SIDES = ("row", "col")


def encode_design(design: Design) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header fields and the members that sketches and plans share."""
    hashes = design.hashes
    header = {
        "kind": design.kind,
        "shape": design.shape,
        "buckets": hashes.buckets,
        "depth": hashes.depth,
        "tiles": hashes.tiles,
        "transform": hashes.transform,
        "seed": design.seed,
        "locator_depth": design.locator_depth,
        "rank": design.rank,
        "widths": {name: probe.width for name, probe in design.probes.items()},
        "precision": "single" if design.float32 else "double",
        "delta": design.delta,
    }
    probes = {f"{name}_polynomials": each.polynomials for name, each in design.probes.items()}
    return header, {"polynomials": hashes.polynomials, "scale": design.scale, **probes}


def decode_design(stored: Stored) -> Design:
    header = stored.header
    (rows, cols), kind = _shape_and_kind(header)
    buckets, depth, tiles = (_number(header[name]) for name in ("buckets", "depth", "tiles"))
    transform = check_layout(buckets, depth, tiles, header["transform"])
    rank = _number(header["rank"])
    names = ["range", "corange"][: 0 if not rank else 2 if kind == "product" else 1]
    return Design(
        (rows, cols),
        Hashes(buckets, tiles, transform, _cubics(stored, "polynomials", (depth, 2, 4))),
        _number(header["seed"]),
        kind,
        _number(header["locator_depth"], depth),
        rank,
        {name: _probe(stored, name) for name in names},
        header["precision"] == "single",
        stored.optional("scale", "f8", (rows,)),
        None if header.get("delta") is None else _magnitude(header["delta"]),
    )


def save(contents: Contents | Listing, path: PathLike) -> None:
    if isinstance(contents, Listing):
        _save_listing(contents, path)
        return
    header, arrays = encode_design(contents.design)
    header["rounding"] = contents.rounding
    header["least_term"] = min(contents.detail.least_term, sys.float_info.max)
    if contents.detail.lines:
        arrays["row_rounding"], arrays["col_rounding"] = contents.detail.lines
    header["parts"] = _encode_parts(contents.parts)
    arrays |= {name: contents.sums[name] for name in contents.design.sum_shapes}
    for side, live in zip(_SIDES, contents.live, strict=True):
        arrays[f"{side}_live"] = None if live is None else live.astype(np.int32)
    arrays |= _encode_labels(contents.labels)
    if contents.samples:
        header["samples"], arrays["mean"] = contents.samples
    if contents.deflation:
        left, right, arrays["residual"], header["residual_rounding"] = contents.deflation
        arrays |= {"left": left, "right": None if right is left else right}
    container.write(path, "sketch", header, arrays)


def _save_listing(listing: Listing, path: PathLike) -> None:
    design = listing.design
    header = {"kind": design.kind, "shape": design.shape, "seed": design.seed}
    header |= {"floor": listing.floor, "engine": listing.engine, "samples": listing.samples}
    header["parts"] = _encode_parts(listing.parts)
    arrays = {"rows": listing.rows.astype(np.int32), "cols": listing.cols.astype(np.int32)}
    arrays |= {"values": listing.values, "errors": listing.errors}
    if listing.moments:
        variables, arrays["diagonal"], arrays["mean"] = listing.moments
        arrays["variables"] = variables.astype(np.int32)
    container.write(path, "list", header, arrays | _encode_labels(listing.labels))


def _encode_parts(parts: tuple[Part, ...]) -> Any:
    return [
        {
            "operands": [
                operand._asdict() | {"reading": operand.reading.keywords}
                for operand in part.operands
            ],
            "checksums": [f"{checksum:016x}" for checksum in part.checksums],
            "shard": part.shard,
            "sign": part.sign,
        }
        for part in parts
    ]


def _encode_labels(labels: tuple[Any, Any]) -> dict[str, Any]:
    sides = zip(_SIDES, labels, strict=True)
    return {f"{side}_labels": None if x is None else container.as_text(x) for side, x in sides}


def decode(stored: Stored) -> Contents | Listing:
    """The contents, with everything checked that a kernel will trust."""
    if stored.header["content"] == "list":
        return _decode_listing(stored)
    contents = _decode_sketch(stored)
    return _migrate_shortlist(stored, contents) if "shortlist" in stored.header else contents


def _decode_sketch(stored: Stored) -> Contents:
    design, header = decode_design(stored), stored.header
    rows, cols = design.shape
    samples = None
    if "samples" in header:
        samples = Samples(_number(header["samples"]), stored.array("mean", "f8", (2, rows)))
    return Contents(
        design,
        {name: stored.array(name, "f8", shape) for name, shape in design.sum_shapes.items()},
        _magnitude(header["rounding"]),
        tuple(_part(part, design) for part in header["parts"]),
        (_live(stored, "row_live", rows), _live(stored, "col_live", cols)),
        (_labels(stored, "row_labels", rows), _labels(stored, "col_labels", cols)),
        samples,
        _deflation(stored, design) if design.rank else None,
        detail=_detail(stored, design),
    )


def _detail(stored: Stored, design: Design) -> RoundingDetail:
    lines = None
    if "row_rounding" in stored:
        rows, cols = design.shape
        lines = (
            stored.array("row_rounding", "f8", (rows,)),
            stored.array("col_rounding", "f8", (cols,)),
        )
    return RoundingDetail(_magnitude(stored.header.get("least_term", 0)), lines)


def _shape_and_kind(header: dict[str, Any]) -> tuple[tuple[int, int], str]:
    rows, cols = (_number(size, MAX_DIMENSION) for size in header["shape"])
    kind = header["kind"]
    if kind != "product" and (kind not in ("covariance", "correlation") or rows != cols):
        raise ValueError("its kind is unknown")
    return (rows, cols), kind


def _number(value: Any, most: float = math.inf) -> int:
    if type(value) is not int or not 0 <= value <= most:
        raise ValueError("its header has a count out of range")
    return value


def _magnitude(value: Any) -> float:
    if not 0 <= value < math.inf:
        raise ValueError("its header has a magnitude out of range")
    return float(value)


def _below(array: np.ndarray, name: str, limit: int) -> np.ndarray:
    if array.size and not 0 <= array.min() <= array.max() < limit:
        raise ValueError(f"its {name} is out of range")
    return array


def _cubics(stored: Stored, name: str, shape: tuple[int | None, ...]) -> np.ndarray:
    return _below(stored.array(name, "u8", shape), name, PRIME)


def _probe(stored: Stored, name: str) -> Probe:
    if not (width := _number(stored.header["widths"][name], MAX_DIMENSION)):
        raise ValueError(f"its {name} is empty")
    return Probe(width, _cubics(stored, f"{name}_polynomials", (LAYERS, 2, 4)))


def _indices(stored: Stored, name: str, count: int | None, limit: int) -> np.ndarray:
    return _below(stored.array(name, "i4", (count,)), name, limit).astype(np.int64)


def _live(stored: Stored, name: str, limit: int) -> np.ndarray | None:
    if name not in stored:
        return None
    live = _indices(stored, name, None, limit)
    if (np.diff(live) <= 0).any():
        raise ValueError(f"its {name} is out of order")
    return live


def _labels(stored: Stored, name: str, count: int) -> tuple[str, ...] | None:
    if name not in stored:
        return None
    labels = tuple(stored.text(name))
    if len(labels) != count or not set(map(type, labels)) <= {str}:
        raise ValueError(f"its {name} do not fit its shape")
    return labels


def _part(part: dict[str, Any], design: Design) -> Part:
    operands = tuple(
        Operand(
            verbatim(str(operand["name"])),
            operand["location"] and verbatim(str(operand["location"])),
            (_number(operand["shape"][0]), _number(operand["shape"][1])),
            bool(operand["transposed"]),
            ReadOptions.of(dict(operand.get("reading", {}))),
        )
        for operand in part["operands"]
    )
    checksums = tuple(int(checksum, 16) for checksum in part["checksums"])
    index, count = map(_number, part["shard"])
    arity = len(operands) == len(checksums) in ((1,) if design.symmetric else (2, 3))
    if not (arity and 1 <= index <= count and part["sign"] in (1, -1)):
        raise ValueError("its record of its inputs is invalid")
    return Part(operands, checksums, (index, count), int(part["sign"]))


def _deflation(stored: Stored, design: Design) -> Deflation:
    left = right = stored.array("left", "f8 f4", (design.shape[0], None))
    if "right" in stored or not design.symmetric:
        right = stored.array("right", left.dtype.str[1:], (design.shape[1], left.shape[1]))
    residual = stored.array("residual", "f8", design.sum_shapes["table"])
    return Deflation(left, right, residual, _magnitude(stored.header["residual_rounding"]))


def _listed(stored: Stored, prefix: str, design: Design) -> tuple[np.ndarray, ...]:
    values = stored.array(f"{prefix}values", "f8", (None,))
    rows = _indices(stored, f"{prefix}rows", len(values), design.shape[0])
    return rows, _indices(stored, f"{prefix}cols", len(values), design.shape[1]), values


def _decode_listing(stored: Stored) -> Listing:
    header = stored.header
    design = without_table(*_shape_and_kind(header), _number(header["seed"]))
    (rows, cols), moments = design.shape, None
    if design.symmetric:
        if (variables := _live(stored, "variables", rows)) is None:
            raise ValueError("it has no variables")
        diagonal = stored.array("diagonal", "f8", (len(variables),))
        moments = Moments(variables, diagonal, stored.array("mean", "f8", (2, len(variables))))
    i, j, values = _listed(stored, "", design)
    return Listing(
        design,
        i,
        j,
        values,
        stored.array("errors", "f8", (len(values),)),
        _magnitude(header["floor"]),
        str(header["engine"]),
        tuple(_part(part, design) for part in header["parts"]),
        (_labels(stored, "row_labels", rows), _labels(stored, "col_labels", cols)),
        None if header["samples"] is None else _number(header["samples"]),
        moments,
    )


def _migrate_shortlist(stored: Stored, sketch: Contents) -> Listing:
    """Format 1 kept a list inside a small sketch."""
    design, facts = sketch.design, stored.header["shortlist"]
    rows, cols, values = _listed(stored, "shortlist_", design)
    samples, moments = None, None
    if sketch.samples:
        diagonal = sketch.sums["diagonal"]
        if design.kind == "correlation":
            values, diagonal = np.clip(values, -1, 1), np.rint(diagonal) + 0.0
        samples = sketch.samples.size
        moments = Moments(np.arange(design.shape[0]), diagonal, sketch.samples.mean)
    errors = np.full(len(values), _magnitude(facts["rounding"]))
    floor, records = _magnitude(facts["floor"]), (sketch.parts, sketch.labels, samples, moments)
    return Listing(design, rows, cols, values, errors, floor, "exact", *records, sketch)
