"""Opening HDF5 files, looking at their objects, and turning the library's failures into ours."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cmm.base.errors import CmmError, InputError
from cmm.sources.hdf5.strings import attribute
from cmm.sources.layouts.values import one_line

#: The library reads at least this much at a time from contiguous storage. Its default, 64 KiB,
#: multiplies the cost of reading against the grain.
_SIEVE_BYTES = 4096
#: h5py maps the library's errors onto all of these, by rules that change between versions.
_FAILURES = (OSError, RuntimeError, LookupError, ValueError, TypeError, OverflowError, MemoryError)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Report a failure of the library as damage to the input."""
    try:
        yield
    except CmmError:
        raise
    except _FAILURES as error:
        raise InputError(
            f"{name} cannot be read as HDF5, and is probably damaged or cut short: "
            f"{one_line(error)}. Copy or write it again."
        ) from None


def open_file(path: str | Path, name: str) -> Any:
    """Open for reading, with a lock where the file system has them."""
    with reading(name):
        try:
            return _open(path, locking=True)
        except OSError as error:
            text = str(error)
            if error.errno == errno.EAGAIN or "already open for write" in text:
                raise InputError(
                    f"{name} is open for writing in another program, or was never closed. "
                    "Let that program finish; if it has died, run h5clear -s on the file."
                ) from None
            if "unable to lock" in text or "locking" in text:
                return _open(path, locking=False)
            if error.errno in (errno.ENOENT, errno.EACCES):
                raise InputError(f"cannot read {name}: {os.strerror(error.errno)}.") from None
            raise


def _open(path: str | Path, locking: bool) -> Any:
    import h5py

    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_sieve_buf_size(_SIEVE_BYTES)
    if not locking:
        access.set_file_locking(False, False)
    return h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, access))


def is_dataset(node: Any) -> bool:
    import h5py

    return isinstance(node, h5py.Dataset)


def is_group(node: Any) -> bool:
    import h5py

    return isinstance(node, h5py.Group)


def as_path(key: str | bytes) -> str:
    """A member's name, in a form that `as_key` turns back into the same bytes."""
    return key if isinstance(key, str) else key.decode(errors="surrogateescape")


def as_key(path: str) -> bytes:
    return path.encode(errors="surrogateescape")


def as_text(value: Any) -> str:
    """A string however it is stored: as text, as UTF-8 or Latin-1, alone or in an array of one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, str):  # h5py hands undecodable bytes over as surrogates
        value = value.encode(errors="surrogateescape")
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def attribute_keys(node: Any) -> list[str]:
    """Iterating over ``attrs`` opens the object again, which a raw-file prefix does not survive."""
    import h5py

    return [as_path(h5py.h5a.open(node.id, index=at).name) for at in range(len(node.attrs))]


def text_attribute(node: Any, key: str) -> str:
    """An attribute as text; empty if it is absent."""
    return as_text(attribute(node, key)) if key in node.attrs else ""
