"""The bytes of a file or a pipe, to be read from the start as often as needed, and unpacked."""

from __future__ import annotations

import io
import os
import re
import stat
import sys
import threading
import weakref
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, BinaryIO, cast

from cmm.base import positioned
from cmm.base.errors import CmmError, InputError
from cmm.base.wording import verbatim
from cmm.sources.scratch import Scratch

_BLOCK = 2**20
_COMPRESSIONS = {"gzip": rb"\x1f\x8b", "bzip2": rb"BZh\d(1AY&SY|\x17rE8P)", "xz": rb"\xfd7zXZ\0"}
#: A download that a server compressed again has two layers. Many more are no accident.
_MOST_LAYERS = 3


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn the system's refusal to read an input into a message."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}.") from None


class Stream(ABC):
    """Bytes that are read by position, so that several passes may be open at once."""

    #: What messages call it.
    name: str
    #: The absolute path, if that will open the same bytes in another process.
    path: str | None = None
    #: The number of bytes, if it is known before they are read.
    size: int | None = None

    @abstractmethod
    def read_at(self, offset: int, out: memoryview) -> int:
        """Fill ``out`` unless the bytes end first, and return how many were read."""

    def keep(self) -> None:  # noqa: B027
        """Say, before the first pass, that there will be more than one."""

    def begin_pass(self) -> None:  # noqa: B027
        """Say that looking at the first bytes is over, and that all are about to be read."""

    @abstractmethod
    def close(self) -> None: ...

    def open(self) -> tuple[BinaryIO, list[str]]:
        """A new reader of the unpacked content, and the compressions that it undoes."""
        return self._unpacked(self._compressions), self._compressions

    def _unpacked(self, layers: list[str]) -> BinaryIO:
        reader: io.RawIOBase = _Cursor(self)
        for compression in layers:
            reader = _Unpacker(reader, compression, self.name)
        return cast(BinaryIO, reader)

    @cached_property
    def _compressions(self) -> list[str]:
        layers: list[str] = []
        while len(layers) < _MOST_LAYERS:
            head = self._unpacked(layers).read(10)
            found = [kind for kind, start in _COMPRESSIONS.items() if re.match(start, head)]
            if not found:
                break
            layers += found
        return layers


class FileStream(Stream):
    """A regular file, from ``start`` on. It stays open, so replacing it does not mix two files."""

    def __init__(self, descriptor: int, name: str, path: str | None, start: int = 0) -> None:
        self.name, self.path = name, path
        self._file = io.FileIO(descriptor)
        self._finalize = weakref.finalize(self, self._file.close)
        self._start = start
        self._status = os.fstat(descriptor)
        self.size = self._status.st_size - start

    def read_at(self, offset: int, out: memoryview) -> int:
        descriptor = self._file.fileno()
        with reading(self.name):
            done = positioned.read_into(descriptor, self._start + offset, out)
            now = os.fstat(descriptor)
        if (now.st_size, now.st_mtime_ns) != (self._status.st_size, self._status.st_mtime_ns):
            raise InputError(
                f"{self.name} changed while it was being read. Run again once it is complete."
            )
        return done

    def close(self) -> None:
        self._finalize()


class PipeStream(Stream):
    """Bytes that arrive only once.

    A thread copies them to a spool as fast as they come, so a writer that feeds two pipes never
    waits on the one that is not being read. Without a spool there can be only one pass.
    """

    def __init__(self, connect: Callable[[], Any], name: str, spool: bool) -> None:
        """``connect`` opens the pipe, and may wait for its writer."""
        self.name = name
        self._connect = connect
        self._pipe: Any = None
        self._spool: Scratch | None = None
        self._arrived = threading.Condition()
        self._ended = self._closed = False
        self._failure: CmmError | None = None
        self._passes = 0
        self._head = b""  # what was read before the first pass, while there was no spool
        if spool:
            self.keep()

    def _receive(self, count: int) -> bytes:
        with reading(self.name):
            self._pipe = self._pipe or self._connect()
            while (data := self._pipe.read(count)) is None:  # it was left non-blocking
                import select

                select.select([self._pipe], [], [])
        return data

    def keep(self) -> None:
        if not self._spool and not self._passes:
            self._spool = Scratch(f"a copy of {self.name}")
            self._spool.append(self._head)
            threading.Thread(target=self._copy, args=[self._spool], daemon=True).start()

    def _copy(self, spool: Scratch) -> None:
        try:
            while not self._closed and (data := self._receive(_BLOCK)):
                with self._arrived:
                    if not self._closed:
                        spool.append(data)
                    self._arrived.notify_all()
        except CmmError as error:
            self._failure = error
        finally:
            with self._arrived:
                self._ended = True
                self._arrived.notify_all()
            self._disconnect()

    def begin_pass(self) -> None:
        self._passes += 1
        if self._passes > 1 and not self._spool:
            raise InputError(
                f"{self.name} must be read a second time, but it is a pipe, and with "
                "--assume-sorted no copy was kept. Leave that option out."
            )

    def read_at(self, offset: int, out: memoryview) -> int:
        if spool := self._spool:
            with self._arrived:
                self._arrived.wait_for(lambda: self._ended or spool.size >= offset + len(out))
            if self._failure:
                raise self._failure
            count = max(min(len(out), spool.size - offset), 0)
            spool.read_into(offset, out[:count])
            return count
        done = len(known := self._head[offset : offset + len(out)])
        out[:done] = known
        while done < len(out) and not self._ended:
            data = self._receive(min(len(out) - done, _BLOCK))
            out[done : done + len(data)] = data
            done += len(data)
            self._ended = not data
            if not self._passes:
                self._head += data
        return done

    def _disconnect(self) -> None:
        if isinstance(self._pipe, io.FileIO):
            self._pipe.close()

    def close(self) -> None:
        with self._arrived:
            self._closed = True
            if self._spool:
                self._spool.close()
            else:
                self._disconnect()


def display_name(argument: str) -> str:
    return "standard input" if argument == "-" else verbatim(argument)


def open_stream(path: str, name: str, spool: bool = True) -> Stream:
    """The bytes of a path, or of standard input for ``-``. It does not wait for a pipe's writer."""
    with reading(name):
        if path == "-":
            return _standard_input(name, spool)
        if not stat.S_ISREG(os.stat(path).st_mode):
            return PipeStream(lambda: io.FileIO(path), name, spool)
        absolute = os.path.abspath(path)
        if ".." in path.split(os.sep):  # after a link, that is not the folder that the text shows
            absolute = os.path.realpath(path)
        private = absolute.startswith(("/dev/fd/", "/dev/stdin", "/proc/self/"))
        return FileStream(os.open(path, os.O_RDONLY), name, None if private else absolute)


def _standard_input(name: str, spool: bool) -> Stream:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("'-' stands for standard input, but nothing is piped into it.")
    try:
        descriptor = sys.stdin.fileno()
    except io.UnsupportedOperation:  # replaced by an object in memory
        stand_in = sys.stdin.buffer
        return PipeStream(lambda: stand_in, name, spool)
    if stat.S_ISREG(os.fstat(descriptor).st_mode):
        return FileStream(os.dup(descriptor), name, None, os.lseek(descriptor, 0, os.SEEK_CUR))
    # Unbuffered: Python aborts at exit if a thread is waiting inside sys.stdin's buffer.
    return PipeStream(lambda: io.FileIO(descriptor, closefd=False), name, spool)


class _Cursor(io.RawIOBase):
    """One reader's place in a stream."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._offset = stream, 0

    def readable(self) -> bool:
        return True

    def readinto(self, out: Any) -> int:
        count = self._stream.read_at(self._offset, memoryview(out))
        self._offset += count
        return count


class _Unpacker(io.RawIOBase):
    """Undoes one layer of compression, and explains damage."""

    def __init__(self, packed: Any, compression: str, name: str) -> None:
        import bz2
        import gzip
        import lzma

        openers: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
        self._file = openers[compression](io.BufferedReader(packed, 2**17))
        self._damage = (OSError, zlib.error, lzma.LZMAError)
        self._what = f"{name}: the {compression} data"

    def readable(self) -> bool:
        return True

    def readinto(self, out: Any) -> int:
        try:
            return self._file.readinto(out)
        except EOFError:
            raise InputError(f"{self._what} is cut short. Copy or download it again.") from None
        except self._damage as error:
            raise InputError(
                f"{self._what} is damaged ({error}). Copy or download it again."
            ) from None
