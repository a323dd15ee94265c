"""What a file seems to be, by its first bytes, and what to do about one that cmm cannot read."""

from __future__ import annotations

import os
import re

from cmm.base.errors import InputError

HEAD_BYTES = 2**16 + 8
READABLE = (
    "cmm reads tables (CSV, TSV, GCT, Parquet, .xlsx), Matrix Market, HDF5 (AnnData, 10x, loom, "
    "MATLAB v7.3), 10x folders, Zarr, safetensors, .npy and sparse .npz."
)

BINARY = "a binary file of an unknown kind"
SAVE = "Load it in Python, and save the matrix with numpy.save or scipy.sparse.save_npz."
_UNPACK = "Unpack it, and give the matrix file that it holds."
_AS_TABLE = "Save it as .xlsx or CSV, without a password."
_FROM_R = "In R, write the matrix with Matrix::writeMM."
#: A pattern for a file's first bytes, what the file then is, and the remedy.
_FOREIGN = [
    (rb"\x28\xb5\x2f\xfd", "compressed with zstd", "Give it as <(zstd -dc FILE)."),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4", "Give it as <(lz4 -dc FILE)."),
    (rb"\x1f\x9d", "compressed with compress (.Z)", "Give it as <(gzip -dc FILE)."),
    (rb"\x5d\0\0", "compressed with legacy LZMA", "Give it as <(xz -dc FILE)."),
    (rb"\x1f\x8b|\xfd7zXZ\0|BZh\d1AY", "compressed many times over", _UNPACK),
    (rb".{257}ustar[\0 ]", "a tar archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"ARROW1|FEA1", "an Arrow or Feather table", SAVE),
    (rb"SQLite format 3", "an SQLite database", SAVE),
    (rb"\x80\x02\x8a\x0a\x6c\xfc\x9c", "a PyTorch file", SAVE),
    (rb"\x80[\x02-\x05]", "a Python pickle, which cmm never loads", SAVE),
    (rb"MATLAB 5", "a MATLAB file older than v7.3", "In MATLAB, save it again with '-v7.3'."),
    (rb"MATLAB 7\.3", "a MATLAB v7.3 file that is cut short or damaged", "Copy it again."),
    (rb"# Created by Octave|Octave-1-", "an Octave file", "In Octave, write it with mmwrite."),
    (rb"RD[XAB][23]\n|[XB]\n\0\0\0[\2\3]", "an R data file (.rds or .RData)", _FROM_R),
    (rb"CDF[\1\2\5]", "a classic NetCDF file", "Convert it to HDF5 with nccopy -k nc4."),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "Convert it to HDF5 with h4toh5."),
    (rb"\x89HDF", "an HDF5 file that is damaged", "Copy it again, in binary mode."),
    (rb"\xd0\xcf\x11\xe0", "an old Excel or other Office file", _AS_TABLE),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*", "an image", READABLE),
    (rb"%PDF-", "a PDF document", READABLE),
    (rb"\x7fELF", "a program", READABLE),
    (rb"version https://git-lfs", "a Git LFS pointer, not the data", "Run git lfs pull."),
    (rb"(?i)\s*<(!doctype html|html)", "a web page", "If it was a download, that failed."),
    (rb"\s*<\?xml", "an XML document", READABLE),
    (rb"\{\\rtf", "a rich-text document", "Save it as plain text."),
]
_NOT_TEXT = [
    (rb"\x1f\x8b|\xfd7zXZ\0|BZh\d1AY", "compressed"),
    (rb"\x89HDF", "an HDF5 file"),
    (rb"\x93NUMPY", "a NumPy array"),
    (rb"PAR1\x15", "a Parquet table"),
    (rb"PK\x03\x04", "a zip archive, such as a spreadsheet or a sketch"),
]
#: The same for zip archives, by the names of their first members.
_FOREIGN_ZIP = [
    (rb"\[Content_Types\]\.xml|opendocument", "a spreadsheet or document", _AS_TABLE),
    (rb"/data\.pkl", "a PyTorch file", SAVE),
]


def seems(name: str, what: str, remedy: str) -> InputError:
    return InputError(f"{name} seems to be {what}. {remedy}")


def check_path(path: str) -> None:
    """Refuse a path that cannot lead to a file."""
    if not path or "\0" in path:
        raise InputError(f"{path!r} is not a file name.")
    if re.match(r"[a-z][a-z0-9]+://", path) and not os.path.exists(path):
        raise seems(path, "a URL", "Download it first, or pipe it in and give '-'.")


def folder_refusal(path: str) -> InputError:
    """The error for a folder that no reader takes."""
    for matrix in (os.path.join(path, name) for name in ("matrix.mtx.gz", "matrix.mtx")):
        if os.path.exists(matrix):
            return seems(path, "a 10x folder without its names", f"Give the matrix in it: {matrix}")
    return InputError(f"{path} is a folder. Give a matrix file: {READABLE}")


def describe(head: bytes) -> str | None:
    """What a file is by its first bytes, if it is of a known kind that is not plain text."""
    known = [*_NOT_TEXT, *((pattern, what) for pattern, what, _ in _FOREIGN)]
    return next((what for pattern, what in known if re.match(pattern, head, re.DOTALL)), None)


def is_hdf5(head: bytes) -> bool:
    """HDF5 may follow a user block, whose size is a power of two. MATLAB writes one."""
    return any(
        head.startswith(b"\x89HDF\r\n\x1a\n", at) for at in (0, *(2**p for p in range(9, 17)))
    )


def is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\3\4", b"PK\5\6"))


def is_npz(head: bytes) -> bool:
    first_member = head[30 : 30 + int.from_bytes(head[26:28], "little")]
    return is_zip(head) and first_member.endswith(b".npy")


def is_text(head: bytes) -> bool:
    return bool(head) and _foreign(head) is None


def is_market(head: bytes) -> bool:
    """Text with a Matrix Market banner, however it is spelt and in whatever encoding."""
    banner = (
        rb'(?i)%%matrixmarket|(?<![^\r\n])[^\w\r\n]*+matrix[ _-]?market[\s,;"]+(matrix|vector)\b'
    )
    return is_text(head) and bool(re.search(banner, head.replace(b"\0", b"")))


def file_refusal(head: bytes, name: str) -> InputError:
    """The error for a file that no reader takes."""
    if not head:
        return InputError(
            f"{name} is empty. If a program was to write it, see whether that failed."
        )
    return seems(name, *(_foreign(head) or (BINARY, READABLE)))


def _foreign(head: bytes) -> tuple[str, str] | None:
    """What a file is, and the remedy, unless it may be plain text."""
    if is_zip(head):
        known = (entry[1:] for entry in _FOREIGN_ZIP if re.search(entry[0], head))
        return next(known, ("a zip archive", _UNPACK))
    for pattern, what, remedy in _FOREIGN:
        if re.match(pattern, head, re.DOTALL):
            return what, remedy
    if bytes(8) in head and not re.search(rb"(?i)matrix", head):  # more zeros than UTF-32 has
        return BINARY, READABLE
    return None
