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
from cmm.store.contents import Contents, Deflation, Design, RoundingDetail, Shortlist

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
    rows, cols = (_number(size, MAX_DIMENSION) for size in header["shape"])
    buckets, depth, tiles = (_number(header[name]) for name in ("buckets", "depth", "tiles"))
    transform = check_layout(buckets, depth, tiles, header["transform"])
    kind, rank = header["kind"], _number(header["rank"])
    if kind != "product" and (kind not in ("covariance", "correlation") or rows != cols):
        raise ValueError("its kind is unknown")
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


def save(contents: Contents, path: PathLike) -> None:
    header, arrays = encode_design(contents.design)
    header["rounding"] = contents.rounding
    header["least_term"] = min(contents.detail.least_term, sys.float_info.max)
    if contents.detail.lines:
        arrays["row_rounding"], arrays["col_rounding"] = contents.detail.lines
    header["parts"] = [
        {
            "operands": [
                operand._asdict() | {"reading": operand.reading.keywords}
                for operand in part.operands
            ],
            "checksums": [f"{checksum:016x}" for checksum in part.checksums],
            "shard": part.shard,
            "sign": part.sign,
        }
        for part in contents.parts
    ]
    arrays |= {name: contents.sums[name] for name in contents.design.sum_shapes}
    for side, live, labels in zip(_SIDES, contents.live, contents.labels, strict=True):
        arrays[f"{side}_live"] = None if live is None else live.astype(np.int32)
        arrays[f"{side}_labels"] = None if labels is None else container.as_text(labels)
    if contents.samples:
        header["samples"], arrays["mean"] = contents.samples
    if contents.deflation:
        left, right, arrays["residual"], header["residual_rounding"] = contents.deflation
        arrays |= {"left": left, "right": None if right is left else right}
    if shortlist := contents.shortlist:
        header["shortlist"] = {"floor": shortlist.floor, "rounding": shortlist.rounding}
        arrays["shortlist_rows"] = shortlist.rows.astype(np.int32)
        arrays["shortlist_cols"] = shortlist.cols.astype(np.int32)
        arrays["shortlist_values"] = shortlist.values
    container.write(path, "sketch", header, arrays)


def decode(stored: Stored) -> Contents:
    """The contents, with everything checked that a kernel will trust."""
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
        _shortlist(stored, design) if "shortlist" in header else None,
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


def _shortlist(stored: Stored, design: Design) -> Shortlist:
    values = stored.array("shortlist_values", "f8", (None,))
    return Shortlist(
        _indices(stored, "shortlist_rows", len(values), design.shape[0]),
        _indices(stored, "shortlist_cols", len(values), design.shape[1]),
        values,
        _magnitude(stored.header["shortlist"]["floor"]),
        _magnitude(stored.header["shortlist"]["rounding"]),
    )
