"""What the name of an output file says of its format and its compression."""

from __future__ import annotations

import contextlib
import os
from typing import Any, BinaryIO

from cmm.base.errors import UsageError

_STYLES = {
    ".tsv": "tsv",
    ".csv": "csv",
    ".jsonl": "json",
    ".mtx": "mtx",
    ".npz": "npz",
    ".parquet": "parquet",
}
_COMPRESSIONS = (".gz", ".bz2", ".xz")
#: Other programs would not open text under these.
_UNWRITTEN = (".xlsx", ".xls", ".npy", ".h5", ".hdf5", ".h5ad", ".feather", ".zip", ".zst", ".lz4")
#: That of the gzip program. Python's own, 9, is several times as slow for a few percent.
_GZIP_LEVEL = 6


def style_of(path: str, given: str | None) -> str:
    """The format of a file. ``given`` is the user's word on it."""
    if path == "-":
        raise UsageError("-o names a file. For standard output, leave it out.")
    stem, suffix = os.path.splitext(path.lower())
    packed = suffix in _COMPRESSIONS
    if packed:
        suffix = os.path.splitext(stem)[1]
    style = _STYLES.get(suffix)
    if suffix in _UNWRITTEN or (packed and style in ("npz", "parquet")):
        raise UsageError(
            f"cmm cannot write a file such as {path}. End its name in one of {', '.join(_STYLES)}; "
            f"text may also have {', '.join(_COMPRESSIONS)} after that."
        )
    if given and style not in (None, given):
        raise UsageError(f"--format {given} does not go with the suffix of {path}. Leave it out.")
    if not (style := style or given):
        raise UsageError(
            f"cannot tell a format from the name {path}. End it in one of {', '.join(_STYLES)}, "
            "or give --format."
        )
    return style


def compressing(path: str, file: BinaryIO) -> contextlib.AbstractContextManager[Any]:
    """What to write to, so that ``file`` is compressed as its name says. It is left open."""
    suffix = os.path.splitext(path.lower())[1]
    if suffix not in _COMPRESSIONS:
        return contextlib.nullcontext(file)
    import bz2
    import gzip
    import lzma

    if suffix == ".gz":  # with no name or time in it, so that runs repeat
        return gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0)
    return bz2.BZ2File(file, "wb") if suffix == ".bz2" else lzma.LZMAFile(file, "wb")
