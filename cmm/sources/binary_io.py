"""Reading arrays at known offsets of a file.

Nothing is memory-mapped: mapped pages count as resident memory, and a file that shrinks under a
mapping kills the process. Reads name their offset, so two passes can share one file.
"""

from __future__ import annotations

import os
from typing import IO

import numpy as np

from cmm.base.errors import InputError


def read_runs(file: IO[bytes], offset: int, pitch: int, out: np.ndarray, name: str) -> None:
    """Fill each row of the C-contiguous ``out`` from the file, where they lie ``pitch`` apart."""
    if not out.size:
        return
    rows = out.view(np.uint8)
    if pitch == rows.shape[1]:
        rows = rows.reshape(1, -1)
    descriptor, size = file.fileno(), rows.shape[1]
    try:
        for row in rows:
            done = os.preadv(descriptor, (row,), offset)
            while done < size:
                more = os.preadv(descriptor, (row[done:],), offset + done)
                if not more:
                    raise InputError(f"{name} ends early: it was cut short while being read.")
                done += more
            offset += pitch
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}.") from None


def read_array(file: IO[bytes], offset: int, count: int, dtype: np.dtype, name: str) -> np.ndarray:
    """``count`` consecutive values."""
    out = np.empty((1, count), dtype)
    read_runs(file, offset, out.nbytes, out, name)
    return out[0]
