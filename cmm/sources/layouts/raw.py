"""A dense matrix that lies uncompressed in a file, line after line.

Nothing is memory-mapped: mapped pages count as resident memory, and a file that shrinks under a
mapping kills the process. Reads name their offset, so two passes can share one file.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import IO

import numpy as np

from cmm.base import positioned
from cmm.base.errors import InputError
from cmm.sources.layouts.dense import DenseSource, aligned_runs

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
        descriptor, pitch = self._file.fileno(), length * out.itemsize
        offset = self._offset + lines.start * pitch
        if out.shape[1] == length:
            read_rows(descriptor, [offset], out.reshape(1, -1), self.name)
        elif pitch > _SHORTEST_RUN:
            offset += part.start * out.itemsize
            read_rows(descriptor, range(offset, offset + len(out) * pitch, pitch), out, self.name)
        else:
            for run in aligned_runs(range(len(out)), _PIECE_BYTES // pitch):
                piece = slice(lines.start + run.start, lines.start + run.stop)
                out[run.start : run.stop] = self._read_lines(piece, slice(0, length), length)[
                    :, part
                ]
        return out

    def close(self) -> None:
        super().close()
        self._file.close()


def read_rows(descriptor: int, offsets: Iterable[int], out: np.ndarray, name: str) -> None:
    """Fill each row of ``out``, which must be contiguous, from its own offset in a file."""
    if not out.size:
        return
    size = out.shape[1] * out.itemsize
    try:
        for row, offset in zip(out.view(np.uint8), offsets, strict=True):
            if positioned.read_into(descriptor, offset, row) < size:
                raise InputError(f"{name} ends early: it was cut short while being read.")
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}.") from None
