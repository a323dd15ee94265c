"""An input as workers find it: by its path, and only if it is the file that the client opened."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

from cmm.base import positioned
from cmm.base.errors import ResourceError, UsageError
from cmm.base.reading import ReadOptions
from cmm.base.runtime import Runtime
from cmm.passes.cluster.listener import muted
from cmm.sources.opening import reopen, split_argument
from cmm.sources.source import Source
from cmm.sources.streams import reading

_PROBES, _PROBE_BYTES = 8, 2**12


class _Stamp(NamedTuple):
    """Devices and inodes differ from one machine to the next, and so may fractions of a second."""

    size: int
    content: bytes
    modified: int


def _stamp(path: str) -> _Stamp:
    if os.path.isdir(path):  # it may have millions of files, so only its own list is compared
        names = sorted(os.listdir(os.fsencode(path)))
        digest = hashlib.sha256(b"/".join(names))
        return _Stamp(len(names), digest.digest(), int(os.stat(path).st_mtime))
    with open(path, "rb", buffering=0) as file:
        status, digest = os.fstat(file.fileno()), hashlib.sha256()
        for probe in range(_PROBES + 1):
            offset = max(status.st_size - _PROBE_BYTES, 0) * probe // _PROBES
            digest.update(positioned.read(file.fileno(), offset, _PROBE_BYTES))
    return _Stamp(status.st_size, digest.digest(), int(status.st_mtime))


@dataclass(frozen=True)
class SharedFile:
    name: str
    location: str
    path: str
    stamp: _Stamp
    options: ReadOptions

    @classmethod
    def of(cls, source: Source, options: ReadOptions) -> SharedFile:
        if not source.location:
            raise UsageError(
                f"{source.name} is a pipe or is held in memory, so workers cannot read it. Save it "
                "to a file that they all see, or leave out --scheduler."
            )
        path = split_argument(source.location)[0]
        with reading(source.name):
            return cls(source.name, source.location, path, _stamp(path), options)

    def check(self, worker: str) -> None:
        """Refuse to go on where the path leads to no file, or to another."""
        try:
            seen = _stamp(self.path)
        except OSError as error:
            raise ResourceError(
                f"worker {worker} cannot read {self.path}: {error.strerror}. Put the inputs on a "
                "file system that every worker mounts at the same path."
            ) from None
        traits = "size", "content", "modification time"
        for trait, theirs, ours in zip(traits, seen, self.stamp, strict=True):
            if theirs != ours:
                raise ResourceError(
                    f"worker {worker} sees a different file at {self.path}: its {trait} is not the "
                    "same as when the job began here. Put the inputs on a file system that every "
                    "worker mounts at the same path, and leave them unchanged during the job."
                )

    @contextmanager
    def unchanged(self, worker: str) -> Iterator[None]:
        self.check(worker)
        yield
        self.check(worker)

    def open(self, runtime: Runtime) -> closing[Source]:
        """For use in a task. The notes that opening gives, the client has given already."""
        options = replace(self.options, assume_sorted=False, several=True, runtime=runtime)
        with muted():
            return closing(reopen(self.location, self.name, options))
