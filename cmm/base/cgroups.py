"""The limits that Linux's control groups put on a batch job or a container.

A process is in one group for each controller (version 1), or in one for all (version 2). The limits
of that group's ancestors hold too, and Slurm sets its own a few levels up.
"""

import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

from cmm.base.mounts import Mount, mounts

#: Above ``memory.high`` a job is not killed, but is throttled until it shrinks.
_MEMORY_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")


def memory_limits(system: Path = Path("/")) -> Iterator[int]:
    """Every limit on this process's memory, in bytes. ``system`` holds ``proc`` and ``sys``."""
    for folder in _folders("memory", system):
        words = [word for name in _MEMORY_FILES for word in _words(folder / name)]
        # Version 1 also reports the least limit of ancestors that a container cannot see.
        words += re.findall(r"hierarchical_memory_limit (\d+)", _text(folder / "memory.stat"))
        yield from (int(word) for word in words if word.isdecimal())


def cpu_quotas(system: Path = Path("/")) -> Iterator[float]:
    """Every limit on this process's processor time, in cores."""
    for folder in _folders("cpu", system):
        words = _words(folder / "cpu.max") or [
            *_words(folder / "cpu.cfs_quota_us"),
            *_words(folder / "cpu.cfs_period_us"),
        ]
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            yield int(words[0]) / int(words[1])  # no limit is written "max" or -1


def _folders(controller: str, system: Path) -> Iterator[Path]:
    """This process's groups for a controller, and those of their ancestors that it can see."""
    for line in _text(system / "proc/self/cgroup").splitlines():
        controllers, _, own = line.partition(":")[2].partition(":")
        if controllers and controller not in controllers.split(","):
            continue
        for point, root in _mount_points(controller if controllers else None, system).items():
            # A container may be told its group's whole path, and be shown only the end of it.
            if PurePosixPath(own).is_relative_to(root):
                inside = PurePosixPath(own).relative_to(root)
                if ".." not in inside.parts:
                    top = system / point.lstrip("/")
                    yield from (top / group for group in (inside, *inside.parents))


@cache
def _mount_points(controller: str | None, system: Path) -> dict[str, str]:
    """Where a controller's groups are (None: version 2's), and which group is on top there."""

    def serves(mount: Mount) -> bool:
        if controller is None:
            return mount.kind == "cgroup2"
        return mount.kind == "cgroup" and controller in mount.options

    usual = str(PurePosixPath("/sys/fs/cgroup", controller or ""))
    return {usual: "/"} | {mount.point: mount.root for mount in mounts(system) if serves(mount)}


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _words(path: Path) -> list[str]:
    return _text(path).split()
