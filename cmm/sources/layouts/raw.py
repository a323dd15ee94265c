"""A dense matrix that lies uncompressed in a file, line after line.

Nothing is memory-mapped: mapped pages count as resident memory, and a file that shrinks under a
mapping kills the process. Reads name their offset, so two passes can share one file.
"""

from __future__ import annotations

import os
from typing import IO

import numpy as np

from cmm.base.errors import InputError
from cmm.sources.layouts.dense import DenseSource

#: A read costs about as much as copying this many bytes, so shorter ones are not worth making.
_SHORTEST_RUN = 4096
_PIECE_BYTES = 2**18


def shortest_run(stored: np.dtype) -> int:
    """How many consecutive values make a read worth its cost."""
    return _SHORTEST_RUN // max(stored.itemsize, 1)


class RawSource(DenseSource):
    """The values start at ``offset``, by columns if ``fortran``, else by rows. Owns the file."""

    format = "raw array"
    band_tiles = 16

    def __init__(
        self,
        name: str,
        file: IO[bytes],
        offset: int,
        shape: tuple[int, ...],
        stored: np.dtype,
        fortran: bool,
    ) -> None:
        run = shortest_run(stored)
        super().__init__(name, shape, stored, (run, 1) if fortran else (1, run))
        self._file, self._offset, self._fortran = file, offset, fortran

    def read(self, rows: slice, cols: slice) -> np.ndarray:
        if self._fortran:
            return self._read_lines(cols, rows, self.shape[0]).T
        return self._read_lines(rows, cols, self.shape[1])

    def _read_lines(self, lines: slice, part: slice, length: int) -> np.ndarray:
        out = np.empty((lines.stop - lines.start, part.stop - part.start), self.stored)
        pitch = length * out.itemsize
        offset = self._offset + lines.start * pitch
        if out.shape[1] == length or pitch > _SHORTEST_RUN:
            _read_runs(self._file, offset + part.start * out.itemsize, pitch, out, self.name)
            return out
        piece = np.empty((_PIECE_BYTES // pitch, length), self.stored)
        for start in range(0, len(out), len(piece)):
            whole = piece[: len(out) - start]
            _read_runs(self._file, offset + start * pitch, pitch, whole, self.name)
            out[start : start + len(whole)] = whole[:, part]
        return out

    def close(self) -> None:
        super().close()
        self._file.close()


def _read_runs(file: IO[bytes], offset: int, pitch: int, out: np.ndarray, name: str) -> None:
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
