"""The formats that cmm reads. A new one is a module with a reader, and a line in `FORMATS`.

A reader is a function from a `Request` to a `Source`. Its module is imported at its first use.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from cmm.sources import kinds
from cmm.sources.source import Request, Source


@dataclass(frozen=True)
class Format:
    #: Its module in this package, and the reader in it: ``module:function``.
    reader: str
    #: For a file: whether its first `kinds.HEAD_BYTES`, once decompressed, are of this format.
    head: Callable[[bytes], object] | None = None
    #: For a folder: a pattern that the name of one of its files matches.
    folder: str | None = None
    #: Whether ``FILE:name`` picks one of several matrices.
    has_parts: bool = False
    #: Whether it is read in order, from `Request.stream`. If not, it gets a plain file at
    #: `Request.path`, which for a pipe or a compressed file is a copy that is there only while the
    #: reader runs: whatever is read later must be opened by then.
    streams: bool = False

    def open(self, request: Request) -> Source:
        module, function = self.reader.split(":")
        return getattr(import_module(f"cmm.sources.{module}"), function)(request)


def starts(pattern: bytes) -> Callable[[bytes], object]:
    """The test of a file's first bytes against a regular expression."""
    return lambda head: re.match(pattern, head, re.DOTALL)


def zipped(pattern: bytes) -> Callable[[bytes], object]:
    """The test for a zip archive that has such a name among its first members."""
    return lambda head: kinds.is_zip(head) and re.search(pattern, head)


_ZARR = r"\.zgroup|\.zarray|zarr\.json"
#: The first that fits is taken.
FORMATS = (
    Format("hdf5:read", kinds.is_hdf5, has_parts=True),
    Format("npy:read_npy", starts(rb"\x93NUMPY")),
    Format("npy:read_npz", kinds.is_npz),
    Format("tensors:read", starts(rb'.{4}\0{4}\{\s*["}]'), has_parts=True),
    Format("zarr:read", zipped(_ZARR.encode()), _ZARR, has_parts=True),
    Format("parquet:read", starts(rb"PAR1[\0-\x08\x15]"), has_parts=True),
    Format("workbook:read", zipped(rb"xl/[a-z_]|docProps/"), has_parts=True),
    Format("tenx:read", folder=r".*(features|genes|barcodes)\.tsv(\.\w+)?", has_parts=True),
    Format("market:read", kinds.is_market, streams=True),
    Format("delimited:read", kinds.is_text, streams=True),
)


def format_of_file(head: bytes, name: str) -> Format:
    """The format of a file that starts so. A file of any other kind is refused."""
    for each in FORMATS:
        if each.head and each.head(head):
            return each
    raise kinds.file_refusal(head, name)


def format_of_folder(path: str) -> Format | None:
    """The format of a folder that holds a matrix."""
    try:
        names = os.listdir(path)
    except OSError:
        return None
    for each in FORMATS:
        if each.folder and any(re.fullmatch(each.folder, name) for name in names):
            return each
    return None
