"""Outputs that appear whole or not at all."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from cmm.base.errors import ResourceError, UsageError

PathLike = str | os.PathLike[str]


def _cannot_write(path: PathLike, error: OSError) -> ResourceError:
    remedy = {
        errno.ENOENT: "Create its folder first.",
        errno.ENOSPC: "Free some space, or write to another disk.",
        errno.EDQUOT: "Free some space, or write to another disk.",
    }.get(error.errno or 0, "Choose another place.")
    kept = " The earlier file is unchanged." if os.path.isfile(path) else ""
    return ResourceError(f"cannot write {path}: {error.strerror or error}. {remedy}{kept}")


def _create_beside(path: PathLike) -> tuple[str, str, BinaryIO]:
    """The file that ``path`` leads to, and a new hidden one in the same folder."""
    if os.fspath(path) in ("", "-"):
        raise UsageError("the output must be a named file, so that it can be written whole.")
    target = os.path.realpath(path)
    if os.fspath(path).endswith(os.sep) or (os.path.exists(path) and not os.path.isfile(path)):
        kind = (
            "a device or pipe" if os.path.exists(path) and not os.path.isdir(path) else "a folder"
        )
        raise ResourceError(f"cannot write {path}: it is {kind}. Name a regular file.")
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise ResourceError(f"cannot write {path}: it is read-only. Remove it, or name another.")
    temporary = os.path.join(os.path.dirname(target), f".cmm-{os.urandom(8).hex()}.tmp")
    try:
        with contextlib.suppress(FileNotFoundError):
            os.stat(target)  # a name that is too long fails here, not at the final rename
        return target, temporary, open(temporary, "xb")
    except OSError as error:
        raise _cannot_write(path, error) from None


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work, an output that cannot be written or that is one of ``inputs``."""
    for other in inputs:
        with contextlib.suppress(OSError):
            if os.path.samestat(os.stat(path), os.fstat(0) if other == "-" else os.stat(other)):
                raise UsageError(
                    f"the output {path} is also an input, and would be lost. Name another file."
                )
    _, temporary, file = _create_beside(path)
    file.close()
    os.unlink(temporary)


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A file that replaces ``path`` once it is complete and on disk."""
    target, temporary, file = _create_beside(path)
    try:
        with file:
            with contextlib.suppress(OSError):
                os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise _cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
