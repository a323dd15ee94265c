"""Reads and writes that name their offset, so that threads and passes can share one open file.

Windows has no such calls. There, each one seeks and then puts the file's position back.
"""

import contextlib
import io
import os
import threading
from collections.abc import Iterator
from typing import Any

#: One lock for all files, since duplicates of a descriptor share their position.
_SEEKING = threading.Lock()


def read_into(descriptor: int, offset: int, out: Any) -> int:
    """Fill a flat buffer of bytes unless the file ends first, and return how many were read."""
    done = count = _read_some(descriptor, offset, out)
    while count and done < len(out):
        count = _read_some(descriptor, offset + done, memoryview(out)[done:])
        done += count
    return done


def read(descriptor: int, offset: int, count: int) -> bytes:
    """``count`` bytes, or fewer if the file ends first."""
    out = memoryview(bytearray(count))
    return bytes(out[: read_into(descriptor, offset, out)])


def write(descriptor: int, offset: int, data: bytes | memoryview) -> None:
    """Store all of a flat buffer of bytes."""
    rest = memoryview(data)
    while rest:
        count = _write_some(descriptor, offset, rest)
        rest, offset = rest[count:], offset + count


def _read_some(descriptor: int, offset: int, out: Any) -> int:
    if hasattr(os, "preadv"):
        return os.preadv(descriptor, (out,), offset)
    with _moved(descriptor, offset), io.FileIO(descriptor, closefd=False) as file:
        return file.readinto(out) or 0


def _write_some(descriptor: int, offset: int, data: memoryview) -> int:
    if hasattr(os, "pwrite"):
        return os.pwrite(descriptor, data, offset)
    with _moved(descriptor, offset):
        return os.write(descriptor, data)


@contextlib.contextmanager
def _moved(descriptor: int, offset: int) -> Iterator[None]:
    with _SEEKING:
        before = os.lseek(descriptor, 0, os.SEEK_CUR)
        os.lseek(descriptor, offset, os.SEEK_SET)
        try:
            yield
        finally:
            os.lseek(descriptor, before, os.SEEK_SET)
