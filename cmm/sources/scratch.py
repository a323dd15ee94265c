"""Temporary files. They have no name on disk, so none outlives the process, however it ends."""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from cmm.base import positioned
from cmm.base.errors import ResourceError


class Scratch:
    """A temporary file under TMPDIR. Access is by position, so threads may share one."""

    def __init__(self, purpose: str) -> None:
        """``purpose`` completes "a temporary file for ..." in messages."""
        self._purpose = purpose
        # Left to itself, tempfile passes over a TMPDIR that it cannot use and fills another disk.
        self._folder = os.environ.get("TMPDIR")
        with self._explained():
            self._folder = self._folder or tempfile.gettempdir()
            self._file = _create(self._folder)
        self._finalize = weakref.finalize(self, self._file.close)
        self._finalize.atexit = False
        #: The end of the furthest write.
        self.size = 0

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ResourceError(
                f"cannot keep a temporary file for {self._purpose} in "
                f"{self._folder or 'any usual folder'}: {error.strerror or error}. "
                "Set TMPDIR to a writable folder with more room."
            ) from None

    @contextmanager
    def named(self) -> Iterator[str]:
        """A real name for the content, which HDF5 insists on. Keep it only for a moment."""
        with self._explained():
            folder = tempfile.mkdtemp(prefix="cmm-", dir=self._folder)
        try:
            path, descriptor = os.path.join(folder, "copy"), self._file.fileno()
            try:
                # Giving a folder descriptor, unused as it is, makes the call follow the link.
                os.link(f"/dev/fd/{descriptor}", path, src_dir_fd=descriptor)
            except (OSError, NotImplementedError):
                with self._explained(), open(path, "xb") as copy:
                    shutil.copyfileobj(self._file, copy)
            yield path
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            if os.path.exists(folder):  # Windows and NFS keep a file for as long as it is open
                atexit.register(shutil.rmtree, folder, ignore_errors=True)

    def duplicate(self) -> BinaryIO:
        """The same file, open for as long as its new owner likes."""
        with self._explained():
            return open(os.dup(self._file.fileno()), "rb", buffering=0)

    def write(self, offset: int, data: bytes | memoryview | np.ndarray) -> None:
        """Store bytes, or an array in C order, at a byte offset."""
        view = _bytes_of(np.ascontiguousarray(data) if isinstance(data, np.ndarray) else data)
        with self._explained():
            positioned.write(self._file.fileno(), offset, view)
        self.size = max(self.size, offset + len(view))

    def append(self, data: bytes | memoryview | np.ndarray) -> int:
        """Store data at the end, and return the offset at which it starts."""
        offset = self.size
        self.write(offset, data)
        return offset

    def read(self, offset: int, count: int, dtype: Any = np.uint8) -> np.ndarray:
        """A new array of the ``count`` items that were written at a byte offset."""
        items = np.empty(count, dtype)
        self.read_into(offset, items)
        return items

    def read_into(self, offset: int, out: memoryview | np.ndarray) -> None:
        """Fill a C-contiguous array with what was written at a byte offset."""
        view = _bytes_of(out)
        with self._explained():
            if positioned.read_into(self._file.fileno(), offset, view) < len(view):
                raise OSError("it ends early")

    def close(self) -> None:
        """Give the space back. Dropping the last reference does the same."""
        self._finalize()

    def __enter__(self) -> Scratch:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _create(folder: str) -> BinaryIO:
    """A file without a name: where the system allows, one that can be given a name later."""
    try:
        return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o600), "r+b", buffering=0)
    except (AttributeError, OSError):
        return tempfile.TemporaryFile(buffering=0, prefix="cmm-", dir=folder)


def _bytes_of(data: bytes | memoryview | np.ndarray) -> memoryview:
    if isinstance(data, np.ndarray):
        return data.data.cast("B") if data.size else memoryview(bytearray())
    return memoryview(data)
