"""Outputs that appear whole or not at all."""

import contextlib
import errno
import os
import re
import stat
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from cmm.base.errors import ResourceError, UsageError, log
from cmm.base.mounts import mounts
from cmm.base.wording import verbatim_path

PathLike = str | os.PathLike[str]
#: Linux follows no more links than this in one path.
_MOST_LINKS = 40
_ACCESS_LISTS: tuple[str, ...] = ("system.posix_acl_access", "system.nfs4_acl")


def _cannot_write(path: PathLike, error: OSError) -> ResourceError:
    remedy = {
        errno.ENOENT: "Create its folder first.",
        errno.ENOSPC: "Free some space, or write to another disk.",
        errno.EDQUOT: "Free some space, or write to another disk.",
    }.get(error.errno or 0, "Choose another place.")
    kept = " The earlier file is unchanged." if os.path.isfile(path) else ""
    return ResourceError(f"cannot write {path}: {error.strerror or error}. {remedy}{kept}")


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work, an output that cannot be written or that is one of ``inputs``."""
    verbatim_path(path)
    for other in inputs:
        with contextlib.suppress(OSError):
            if os.path.samestat(os.stat(path), os.fstat(0) if other == "-" else os.stat(other)):
                raise UsageError(
                    f"the output {path} is also an input, and would be lost. Name another file."
                )
    _require_file(path)
    with _explained(path):
        if (descriptor := _descriptor(path)) is not None:
            os.write(descriptor, b"")
            return
        target, temporary, file = _create_beside(path)
        file.close()
        os.unlink(temporary)
        if obstacle := _obstacle_to_replacing(target):
            raise ResourceError(f"cannot replace {path}: {obstacle}")


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A file that replaces ``path`` once it is complete and on disk.

    A file that is reached as ``/dev/stdout`` or ``/dev/fd/N`` is not replaced: the content goes
    where a write to that descriptor would.
    """
    _require_file(path)
    with _explained(path):
        descriptor = _descriptor(path)
        with _replacing(path) if descriptor is None else _adding(descriptor) as file:
            yield file


@contextlib.contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _cannot_write(path, error) from None


def _require_file(path: PathLike) -> None:
    verbatim_path(path)
    if os.fspath(path) in ("", "-"):
        raise UsageError("the output must be a named file, so that it can be written whole.")
    if os.fspath(path).endswith((os.sep, "/")) or os.path.isdir(path):
        raise ResourceError(f"cannot write {path}: it is a folder. Name a regular file.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise ResourceError(f"cannot write {path}: it is a device or pipe. Name a regular file.")


def _descriptor(path: PathLike) -> int | None:
    """The open file that a path such as ``/dev/stdout`` stands for, through any links."""
    step = os.fspath(path)
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(step)
        folder = os.path.realpath(folder)
        if name.isdecimal() and re.fullmatch(r"/dev/fd|/proc/\d+(/task/\d+)?/fd", folder):
            if not folder.startswith(("/dev/", os.path.realpath("/proc/self") + "/")):
                raise ResourceError(
                    f"cannot write {path}: it is another process's open file. Name a regular file."
                )
            return int(name)
        if not os.path.islink(step):
            break
        step = os.path.join(folder, os.readlink(step))
    return None


@contextlib.contextmanager
def _adding(descriptor: int) -> Iterator[BinaryIO]:
    """A draft that is copied to an open file. A failure takes back what was added."""
    import shutil
    import tempfile

    with tempfile.TemporaryFile(prefix="cmm-") as draft:
        yield draft
        draft.seek(0)
        size, position = os.fstat(descriptor).st_size, os.lseek(descriptor, 0, os.SEEK_CUR)
        try:
            with open(descriptor, "wb", closefd=False) as out:
                shutil.copyfileobj(draft, out)
            os.fsync(descriptor)
        except BaseException:
            with contextlib.suppress(OSError):
                os.ftruncate(descriptor, size)
                os.lseek(descriptor, position, os.SEEK_SET)
            raise


@contextlib.contextmanager
def _replacing(path: PathLike) -> Iterator[BinaryIO]:
    target, temporary, file = _create_beside(path)
    kept = None
    try:
        with file:
            _inherit_access(temporary, target)
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            os.replace(temporary, target)
        except OSError as error:
            kept = _bring_into_view(temporary, target)
            raise ResourceError(
                f"cannot replace {path}: {error.strerror or error}. The result is complete, and "
                f"is kept as {kept}. Move or copy it into place."
            ) from None
    finally:
        with contextlib.suppress(OSError):
            if kept is None:
                os.unlink(temporary)
    _sync(os.path.dirname(target))


def _create_beside(path: PathLike) -> tuple[str, str, BinaryIO]:
    """The file that ``path`` leads to, and a new hidden one in the same folder."""
    target = os.path.realpath(path)
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise ResourceError(f"cannot write {path}: it is read-only. Remove it, or name another.")
    temporary = os.path.join(os.path.dirname(target), f".cmm-{os.urandom(8).hex()}.tmp")
    with contextlib.suppress(FileNotFoundError):
        os.stat(target)  # a name that is too long fails here, not at the final rename
    return target, temporary, open(temporary, "xb")


def _obstacle_to_replacing(target: str) -> str | None:
    """Why the final rename would fail though the file and its folder are writable."""
    if not os.path.exists(target):
        return None
    if any(mount.point == target for mount in mounts()):
        return "it is mounted on its own. Mount its folder instead, or name another file."
    folder = os.stat(os.path.dirname(target))
    owners = (0, folder.st_uid, os.stat(target).st_uid)
    if folder.st_mode & stat.S_ISVTX and os.geteuid() not in owners:
        return "it is another user's, in a folder where only owners may do that. Name another file."
    return None


def _inherit_access(temporary: str, target: str) -> None:
    """Give the new file the old one's owner, group and permissions, as far as that is allowed."""
    try:
        old = os.stat(target)
    except OSError:
        return
    # Only the superuser may give a file away, but anyone may choose among their own groups.
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with contextlib.suppress(OSError, AttributeError):
            os.chown(temporary, owner, group)
    mode, lists = stat.S_IMODE(old.st_mode), _ACCESS_LISTS
    if os.stat(temporary).st_gid != old.st_gid:
        log.warning("%s cannot keep its group, which you are not in. It will have yours.", target)
        # The new group gets no more than everyone had.
        mode, lists = mode & (~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3), ()
    with contextlib.suppress(OSError):
        os.chmod(temporary, mode)
    for key in lists:
        with contextlib.suppress(OSError, AttributeError):
            os.setxattr(temporary, key, os.getxattr(target, key))


def _bring_into_view(temporary: str, target: str) -> str:
    """Give a finished file a name like its target's, if possible, and return the name it has."""
    stem, suffix = os.path.splitext(target)
    visible = f"{stem}.new-{os.urandom(4).hex()}{suffix}"
    try:
        os.rename(temporary, visible)
    except OSError:
        return temporary
    return visible


def _sync(folder: str) -> None:
    """Put a rename on disk. Windows and some file systems cannot sync a folder."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
