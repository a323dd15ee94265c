"""Linux's table of what is mounted where. On other systems it is empty."""

import os
import re
from pathlib import Path
from typing import NamedTuple


class Mount(NamedTuple):
    #: Where it is seen, and which folder or file of its file system is seen there.
    point: str
    root: str
    #: The type of file system, and that file system's options.
    kind: str
    options: list[str]


def mounts(system: Path = Path("/")) -> list[Mount]:
    """This process's mounts, as listed in the ``proc`` under ``system``."""
    try:
        table = (system / "proc/self/mountinfo").read_bytes()
    except OSError:
        return []
    found = re.finditer(rb"(?m)^\S+ \S+ \S+ (\S+) (\S+) .*? - (\S+) \S* (\S+)$", table)
    fields = (map(_unescaped, match.groups()) for match in found)
    return [Mount(point, root, kind, options.split(",")) for root, point, kind, options in fields]


def _unescaped(field: bytes) -> str:
    return os.fsdecode(re.sub(rb"\\([0-3][0-7]{2})", lambda code: bytes([int(code[1], 8)]), field))
