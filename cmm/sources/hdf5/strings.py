"""Reading attributes and lists of names, which may be strings of variable length.

Those lie in *global heaps*, which have no checksum, and HDF5 can loop for ever on a damaged one.
So they are read through a second handle on the file, which checks each heap on its way in.
"""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cmm.base import positioned

_HEAP = b"GCOL\1"
#: Of a heap and of each object in it. Both have their size from byte 8 on.
_HEADER_BYTES = 16


def is_settled(file: Any) -> bool:
    """Whether the file is all on disk. A writable one may have changes in memory."""
    return file.driver == "sec2" and file.mode == "r"


def attribute(node: Any, key: str) -> Any:
    """The value of an attribute that exists; None unless it is numbers, text or a reference."""
    dtype = node.attrs.get_id(key).dtype
    if not _is_plain(dtype):
        return None
    with _guarded(node, dtype.hasobject) as twin:
        return twin.attrs[key]


def contents(dataset: Any, field: str | None = None, count: int | None = None) -> list[Any]:
    """The items of a list of numbers or text, or its first ``count``, or a field of records."""
    dtype = dataset.dtype[field] if field else dataset.dtype
    if not _is_plain(dtype):
        raise TypeError(f"{dataset.name} holds neither numbers nor text")
    here = not (dataset.is_virtual or dataset.external)
    with _guarded(dataset, dtype.hasobject and here) as twin:
        items = twin.fields(field) if field else twin
        return np.ravel(items[:count] if dataset.ndim else items[()]).tolist()


def _is_plain(dtype: np.dtype) -> bool:
    """Damage can turn the type of a string into that of a sequence, and reading that crashes."""
    import h5py

    return dtype.kind in "biufS" or bool(
        h5py.check_string_dtype(dtype) or h5py.check_ref_dtype(dtype)
    )


@contextmanager
def _guarded(node: Any, needed: bool) -> Iterator[Any]:
    """The same object by the checking handle, where that is possible."""
    import h5py

    if not (needed and node.name and is_settled(own := node.file)):
        yield node
        return
    _, size_bytes = own.id.get_create_plist().get_sizes()
    with h5py.File(_Checking(own.id.get_vfd_handle(), size_bytes), "r") as file:
        twin = file.get(node.name)
        same = twin is not None and _address(twin) == _address(node)
        yield twin if same else node  # a name that came by a link may belong to another file


def _address(node: Any) -> tuple[int, int]:
    import h5py

    return h5py.h5g.get_objinfo(node.id).objno


class _Checking(io.RawIOBase):
    """A view of an open file, which refuses to hand over a heap that cannot be walked."""

    def __init__(self, descriptor: int, size_bytes: int) -> None:
        self._descriptor, self._size_bytes = descriptor, size_bytes
        self._position, self._end = 0, os.fstat(descriptor).st_size

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._end)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        start, view = self._position, memoryview(buffer).cast("B")
        count = positioned.read_into(self._descriptor, start, view)
        if view[: len(_HEAP)] == _HEAP:
            size = self._size_at(view, 0)
            if size > self._end - start or not self._adds_up(
                positioned.read(self._descriptor, start, size)
            ):
                raise OSError(f"the heap of strings at byte {start} is broken")
        self._position += count
        return count

    def _adds_up(self, heap: bytes) -> bool:
        at = _HEADER_BYTES
        while at + _HEADER_BYTES <= len(heap):
            size = self._size_at(heap, at)
            if heap[at] or heap[at + 1]:  # object 0 is the free space, whose size counts its header
                size = _HEADER_BYTES + (size + 7) // 8 * 8
            if not size:
                return False
            at += size
        return at <= len(heap)

    def _size_at(self, heap: bytes | memoryview, at: int) -> int:
        return int.from_bytes(heap[at + 8 : at + 8 + self._size_bytes], "little")
