"""NumPy's ``.npy`` files, and ``.npz`` archives of one matrix. Nothing is unpickled."""

from __future__ import annotations

import math
import os
import warnings
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from cmm.base.errors import InputError
from cmm.base.limits import require_memory
from cmm.sources.damage import reading_as
from cmm.sources.layouts.raw import RawSource
from cmm.sources.layouts.scipy_formats import open_parts
from cmm.sources.layouts.values import (
    matrix_shape,
    refuse_content,
    stated_shape,
    type_fault,
)
from cmm.sources.layouts.vectors import Reader, Vector, malformed
from cmm.sources.scratch import Scratch
from cmm.sources.source import Request, Source

_PIECE_BYTES = 2**20


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    #: Where the values start.
    offset: int


def read_npy(request: Request) -> Source:
    return open_npy(request.path, request.name)


def read_npz(request: Request) -> Source:
    return open_npz(request.path, request.name)


def open_npy(path: str | Path, name: str) -> Source:
    with reading_as(name, "a .npy file"), ExitStack() as on_failure:
        file = on_failure.enter_context(open(path, "rb"))
        header = _read_header(file, os.fstat(file.fileno()).st_size, name)
        source = RawSource(name, file, header.offset, header.shape, header.dtype, header.fortran)
        on_failure.pop_all()
    source.format, source.location = "NumPy .npy", str(Path(path).absolute())
    return source


def open_npz(path: str | Path, name: str) -> Source:
    with reading_as(name, "a .npz file"), ExitStack() as on_failure:
        archive = _Archive(on_failure.enter_context(zipfile.ZipFile(path)), name)
        source: Source
        if {"format", "shape", "data"} <= set(archive.keys):
            layout = archive.small("format").astype(str).item()
            source = open_parts(archive, layout, archive.stated_shape(), name)
            source.format = f"SciPy .npz, {layout.upper()}"
            on_failure.pop_all()
        elif len(archive.keys) == 1:
            source = archive.unpack(archive.keys[0])
            source.format = "NumPy .npz, dense"
        else:
            raise InputError(f"{name} {_what_else(archive.keys)}")
    source.location = str(Path(path).absolute())
    return source


def _what_else(keys: list[str]) -> str:
    if "table" in keys or {"format_version", "header"} <= set(keys):
        return "seems to be a sketch, not a matrix. Give it to query, topk or info."
    if not keys:
        return "is a zip archive without NumPy arrays. Unpack it, and name the matrix file."
    return (
        f"holds {len(keys)} arrays ({', '.join(map(repr, keys[:10]))}), and is not a SciPy sparse "
        "matrix. Save the one you mean with numpy.save or scipy.sparse.save_npz."
    )


def _read_header(file: IO[bytes], size: int, name: str) -> _Header:
    """The header of an array whose file must be exactly ``size`` bytes long."""
    major, _ = np.lib.format.read_magic(file)
    if major not in (1, 2, 3):
        raise ValueError(f"its format version is {major}")
    # Version 3 differs from 2 only in the encoding of field names, which matrices do not have.
    read = (
        np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    )
    with warnings.catch_warnings(action="ignore"):
        shape, fortran, dtype = read(file)
    if dtype.hasobject:
        refuse_content(type_fault(dtype), name)
    if min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}")
    needed, held = math.prod(shape) * dtype.itemsize, size - file.tell()
    if held > needed and file.seek(needed, os.SEEK_CUR) and file.read(6) == b"\x93NUMPY":
        raise InputError(f"{name} holds several arrays, one after another. Save one to a file.")
    if held != needed:
        raise ValueError(f"its header promises {needed} bytes of values, and there are {held}")
    return _Header(tuple(map(int, shape)), fortran, dtype, size - held)


class _Archive:
    """The arrays of an ``.npz`` file, decompressed as they are read."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self._zip, self._name = archive, name
        self.keys = [key[:-4] for key in archive.namelist() if key.endswith(".npy")]

    def vector(self, key: str) -> Vector:
        header = self._header(key)
        size = math.prod(header.shape)
        if header.fortran and len(header.shape) > 1:
            require_memory(2 * size * header.dtype.itemsize, self._name, "Save it as CSR.")
            return Vector.of(key, self._reader(key, header)(0, size).reshape(header.shape[::-1]).T)
        return Vector(key, size, header.dtype, lambda: self._reader(key, header))

    def shape(self, key: str) -> tuple[int, ...]:
        return self._header(key).shape

    def coordinates(self) -> list[Vector]:
        if "coords" not in self.keys:
            return [self.vector("row"), self.vector("col")]
        both = self.vector("coords")
        size = both.size // 2
        if self.shape("coords")[0] == 1:
            return [both]

        def second() -> Reader:
            read = both.reader()
            return lambda start, stop: read(size + start, size + stop)

        return [both._replace(size=size), both._replace(size=both.size - size, reader=second)]

    def small(self, key: str) -> np.ndarray:
        vector = self.vector(key)
        if vector.size * vector.dtype.itemsize > 1024:
            raise malformed(self._name, f"its {key} is too long")
        return vector.reader()(0, vector.size)

    def stated_shape(self) -> tuple[int, ...]:
        sizes = self.small("shape")
        if len(sizes) == 1:
            return stated_shape(np.append(sizes, 1), self._name)[:1]
        if len(sizes) > 2 and sizes.dtype.kind in "iu":
            matrix_shape(tuple(sizes.tolist()), self._name)
        return stated_shape(sizes, self._name)

    def unpack(self, key: str) -> Source:
        """A dense array, by way of a plain copy that can be read in any order."""
        header = self._header(key)
        refuse_content(type_fault(header.dtype), self._name)
        matrix_shape(header.shape, self._name)
        with Scratch(f"a copy of {self._name}") as copy, self._zip.open(f"{key}.npy") as member:
            while data := member.read(_PIECE_BYTES):
                copy.append(data)
            stored = header.offset, header.shape, header.dtype, header.fortran
            return RawSource(self._name, copy.duplicate(), *stored)

    def close(self) -> None:
        self._zip.close()

    def _header(self, key: str) -> _Header:
        if key not in self.keys:
            raise malformed(self._name, f"it has no array {key!r}")
        member = self._zip.getinfo(f"{key}.npy")
        with self._zip.open(member) as file:
            return _read_header(file, member.file_size, self._name)

    def _reader(self, key: str, header: _Header) -> Reader:
        with reading_as(self._name, "a .npz file"):
            file = self._zip.open(f"{key}.npy")

        def read(start: int, stop: int) -> np.ndarray:
            with reading_as(self._name, "a .npz file"):
                # Skipping by reading keeps the member's checksum, which is tested at its end.
                skip = header.offset + start * header.dtype.itemsize - file.tell()
                while skip > 0 and (data := file.read(min(skip, _PIECE_BYTES))):
                    skip -= len(data)
                data = file.read((stop - start) * header.dtype.itemsize)
                return np.frombuffer(data, header.dtype, stop - start)

        return read
