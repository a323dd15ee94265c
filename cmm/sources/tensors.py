"""Safetensors files: the length of a header, the header in JSON, and each tensor by rows."""

from __future__ import annotations

import json
import math
import os
from contextlib import ExitStack
from typing import IO, NamedTuple

import numpy as np

from cmm.base.errors import InputError
from cmm.sources.damage import reading_as
from cmm.sources.layouts.raw import RawSource
from cmm.sources.parts import choose_part, location_of
from cmm.sources.source import Request, Source
from cmm.sources.streams import reading

#: The format's own limit.
_LONGEST_HEADER = 100_000_000
_TYPES = {"BOOL": "?", "BF16": "<u2"} | {
    f"{kind.upper()}{8 * size}": f"<{kind}{size}"
    for kind, sizes in (("f", (2, 4, 8)), ("i", (1, 2, 4, 8)), ("u", (1, 2, 4, 8)))
    for size in sizes
}


class _Tensor(NamedTuple):
    kind: str
    shape: tuple[int, ...]
    #: Its bytes, by their offsets in the file.
    span: range


def read(request: Request) -> Source:
    name = request.name
    with reading(name), ExitStack() as on_failure:
        file = on_failure.enter_context(open(request.path, "rb"))
        tensors = _read_header(file, name)
        described = {
            key: f"{' × '.join(map(str, each.shape)) or 'a single value'}, {each.kind}"
            for key, each in tensors.items()
        }
        # Beside tensors of more dimensions, a lone matrix is as likely a detail as the data.
        likely = [key for key, each in tensors.items() if len(each.shape) >= 2] or list(tensors)
        key = choose_part(request, "tensor", described, likely)
        kind, shape, span = tensors[key]
        if kind not in _TYPES:
            raise InputError(
                f"{name} holds values of type {kind}, which cmm does not read. Apply any scales "
                "that go with them, and save the result as F16, BF16 or F32."
            )
        opener = _Halves if kind in ("F16", "BF16") else RawSource
        source = opener(name, file, span.start, shape, np.dtype(_TYPES[kind]), False)
        if opener is _Halves:
            source.dtype, source.integer = np.dtype(np.float32), False
        on_failure.pop_all()
    source.format, source.location = f"safetensors, {kind}", location_of(request, key)
    return source


def _read_header(file: IO[bytes], name: str) -> dict[str, _Tensor]:
    length, size = int.from_bytes(file.read(8), "little"), os.fstat(file.fileno()).st_size
    with reading_as(name, "a safetensors file"):
        if length > min(size - 8, _LONGEST_HEADER):
            raise ValueError(f"its header claims {length} bytes")
        header = json.loads(file.read(length))
        header.pop("__metadata__", None)
        tensors = {key: _tensor(key, entry, 8 + length) for key, entry in header.items()}
        end = 8 + length
        for start, stop in sorted((each.span.start, each.span.stop) for each in tensors.values()):
            if start != end:
                raise ValueError("its tensors overlap, or leave a gap")
            end = stop
        if end != size:
            raise ValueError(f"its header promises {end} bytes, and there are {size}")
    return tensors


def _tensor(key: str, entry: dict, data_start: int) -> _Tensor:
    kind, shape, (start, stop) = entry["dtype"], tuple(entry["shape"]), entry["data_offsets"]
    if not all(type(size) is int and size >= 0 for size in (*shape, start, stop)):
        raise ValueError(f"the sizes of {key!r} are not whole numbers")
    if kind in _TYPES and math.prod(shape) * np.dtype(_TYPES[kind]).itemsize != stop - start:
        raise ValueError(f"the shape of {key!r} does not fit its bytes")
    return _Tensor(str(kind), shape, range(data_start + start, data_start + stop))


class _Halves(RawSource):
    """16-bit floats, which float32 holds exactly. A bfloat16 is stored as an integer's bits."""

    def decode(self, block: np.ndarray) -> np.ndarray:
        if self.stored.kind == "f":
            return block.astype(np.float32)
        return np.left_shift(block, 16, dtype=np.uint32).view(np.float32)
