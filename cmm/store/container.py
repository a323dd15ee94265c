"""The checked ``.npz`` in which sketches and plans are stored."""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
import os
import stat
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from cmm.base.atomic import PathLike, atomic_write
from cmm.base.errors import InputError
from cmm.base.limits import require_memory
from cmm.base.wording import verbatim_path

#: A file has the version in which its kind of content last changed, so that an older cmm still
#: opens all that it can understand.
_VERSIONS = {"sketch": 1, "plan": 1, "list": 2}
FORMAT_VERSION = max(_VERSIONS.values())
_MAKERS = {"sketch": "`cmm sketch` or `cmm cov`", "plan": "`cmm plan -o`"}
#: What zipfile, NumPy and json raise on bytes that are not what they claim, and `Stored` on values.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error, EOFError, OSError, RuntimeError),
    *(ValueError, LookupError, TypeError, AttributeError, ArithmeticError),
)


def as_text(value: Any) -> np.ndarray:
    """A value as a member: the bytes of its JSON."""
    return np.frombuffer(json.dumps(value, allow_nan=False).encode(), np.uint8)


def _digest(archive: zipfile.ZipFile) -> np.ndarray:
    """Ties the members together. Zip checks each against its CRC, so none is summed twice."""
    members = [info for info in archive.infolist() if info.filename != "digest.npy"]
    lines = sorted(f"{info.filename} {info.file_size} {info.CRC}\n" for info in members)
    return np.frombuffer(hashlib.sha256("".join(lines).encode()).digest(), np.uint8)


def write(path: PathLike, what: str, header: dict[str, Any], arrays: Mapping[str, Any]) -> None:
    """Store a sketch, a list or a plan. Members that are None are left out."""
    members = {
        "format_version": np.array(_VERSIONS[what], "<i8"),
        "header": as_text({"content": what, **header}),
        **arrays,
    }
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:

        def add(name: str, array: np.ndarray) -> None:
            # A bare ZipInfo has a fixed date, so equal contents give equal files.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                npy.write_array(member, array, (1, 0), allow_pickle=False)

        for name, array in members.items():
            if array is not None:
                add(name, np.asarray(array, array.dtype.newbyteorder("<"), "C"))
        add("digest", _digest(archive))


class Stored:
    """The members of an open file. A value that breaks the format raises ValueError."""

    def __init__(self, archive: zipfile.ZipFile, path: PathLike) -> None:
        self._archive, self._path = archive, path
        self.header: dict[str, Any] = {}

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._archive.namelist()

    def array(self, name: str, types: str, shape: tuple[int | None, ...]) -> np.ndarray:
        """A read-only member of one of ``types`` (like ``"f8 f4"``). None allows any length."""
        if name not in self:
            raise ValueError(f"it has no {name}")
        size = self._archive.getinfo(f"{name}.npy").file_size
        with self._archive.open(f"{name}.npy") as member:
            npy.read_magic(member)
            try:
                found, fortran, dtype = npy.read_array_header_1_0(member)
            except Exception:  # the header is Python source, and fails in as many ways
                raise ValueError(f"its {name} is not an array") from None
            fits = all(want in (None, have) for want, have in zip(shape, found, strict=False))
            stated = member.tell() + math.prod(found) * dtype.itemsize == size
            known = dtype.str[1:] in types.split() and not fortran
            if not (fits and len(shape) == len(found) and stated and known):
                raise ValueError(f"its {name} has the wrong type or size")
            require_memory(size, f"loading {self._path}", "Use a machine with more memory.")
            array = _fill(np.empty(found, dtype), member)
        if dtype.kind == "f" and not np.isfinite(array).all():
            raise ValueError(f"its {name} is not finite")
        array.flags.writeable = False
        return array

    def optional(self, name: str, types: str, shape: tuple[int | None, ...]) -> np.ndarray | None:
        return self.array(name, types, shape) if name in self else None

    def text(self, name: str) -> Any:
        return json.loads(self.array(name, "u1", (None,)).tobytes())


def _fill(array: np.ndarray, member: IO[bytes]) -> np.ndarray:
    flat = array.reshape(-1).view(np.uint8)
    for start in range(0, len(flat), 2**18):
        piece = flat[start : start + 2**18]
        piece[:] = np.frombuffer(member.read(len(piece)), np.uint8).reshape(piece.shape)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def is_container(path: PathLike) -> bool:
    """Whether a file claims to be a sketch or a plan, even if it is cut short or was repacked."""
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            return _claims(file)
    except OSError:
        return False


def _claims(file: IO[bytes]) -> bool:
    start = file.read(48)
    if start[30:] == b"format_version.npy":
        return True
    with contextlib.suppress(*_DAMAGE):
        names = zipfile.ZipFile(file).namelist() if start[:2] == b"PK" else []
        return "format_version.npy" in names and "header.npy" in names
    return False


def _open(path: PathLike, what: str) -> IO[bytes]:
    verbatim_path(path)
    try:
        if os.fspath(path) != "-" and stat.S_ISREG(os.stat(path).st_mode):
            return open(path, "rb")
        import shutil
        import tempfile

        copy = tempfile.TemporaryFile()  # noqa: SIM115  a zip file cannot be read from a pipe
        with open(0 if os.fspath(path) == "-" else path, "rb", closefd=path != "-") as pipe:
            shutil.copyfileobj(pipe, copy)
        copy.seek(0)
        return copy
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}. Name a {what} written by {_MAKERS[what]}."
        ) from None


def _check_version(stored: Stored, path: PathLike) -> None:
    version, known = int(stored.array("format_version", "i8 i4", ())), FORMAT_VERSION
    with contextlib.suppress(*_DAMAGE):  # a newer header may be of any form
        known = _VERSIONS[stored.text("header")["content"]]
    if version > known:
        raise InputError(
            f"{path} has format version {version}, and this cmm reads such files up to {known}. "
            "Upgrade to a newer cmm."
        )


@contextlib.contextmanager
def read(path: PathLike, *wanted: str) -> Iterator[Stored]:
    """Open a plan, or a sketch or the list that stands for one.

    A fault found here or in the caller's block is one `InputError`.
    """
    what = wanted[0]
    with _open(path, what) as file:
        if not _claims(file):
            size = "it is empty" if not file.seek(0, os.SEEK_END) else "it is another kind of file"
            raise InputError(f"{path} is not a cmm {what}: {size}. Make one with {_MAKERS[what]}.")
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is truncated")
            with zipfile.ZipFile(file) as archive:
                stored = Stored(archive, path)
                _check_version(stored, path)
                if not np.array_equal(stored.array("digest", "u1", (32,)), _digest(archive)):
                    raise ValueError("it was altered after it was written")
                stored.header = stored.text("header")
                content = stored.header["content"]
                if {"list": "sketch"}.get(content, content) not in wanted:
                    raise InputError(
                        f"{path} is a {content}, not a {what}. Make one with {_MAKERS[what]}."
                    )
                yield stored
        except _DAMAGE as error:
            if isinstance(error, InputError):
                raise
            cause = str(error).rstrip(".") if type(error) is ValueError else "it was altered"
            if isinstance(error, zipfile.BadZipFile) and "CRC" in str(error):
                cause = "a checksum fails, so it was altered"
            raise InputError(
                f"{path} is damaged: {cause}. Copy it again from its source, or make it again."
            ) from None
