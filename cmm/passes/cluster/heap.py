"""Letting a task reuse the memory that it frees.

Dask starts workers with a MALLOC_TRIM_THRESHOLD_ of 64 KiB. glibc then maps every temporary array
afresh, and a pass spends more time in page faults than in its own work.
"""

from __future__ import annotations

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager

#: The options of mallopt(3).
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
#: Where glibc's mmap threshold starts, and where it rises to unless it is pinned.
_LEAST, _MOST = 2**17, 2**25

_lock = threading.Lock()
_tasks = 0


def _set(trim: int, mmap: int) -> None:
    libc = ctypes.CDLL(None)
    libc.mallopt(_TRIM_THRESHOLD, trim)
    libc.mallopt(_MMAP_THRESHOLD, mmap)
    libc.malloc_trim(0)


@contextmanager
def reusing_memory() -> Iterator[None]:
    """The worker gets its own settings back when the last task has left."""
    global _tasks
    pinned = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    chosen = "MALLOC_MMAP_THRESHOLD_" in os.environ  # by the user, not by Dask
    if chosen or not pinned.isdecimal() or platform.libc_ver()[0] != "glibc":
        yield
        return
    with _lock:
        _tasks += 1
        if _tasks == 1:
            _set(max(2 * _MOST, int(pinned)), _MOST)
    try:
        yield
    finally:
        with _lock:
            _tasks -= 1
            if not _tasks:
                _set(int(pinned), _LEAST)
