"""A dense matrix that lies uncompressed in a file, line after line."""

from __future__ import annotations

from typing import IO

import numpy as np

from cmm.sources.binary_io import read_runs
from cmm.sources.dense import DenseSource

#: A read costs about as much as copying this many bytes, so shorter ones are not worth making.
_SHORTEST_RUN = 4096
_PIECE_BYTES = 2**18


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
        run = _SHORTEST_RUN // max(stored.itemsize, 1)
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
            read_runs(self._file, offset + part.start * out.itemsize, pitch, out, self.name)
            return out
        piece = np.empty((_PIECE_BYTES // pitch, length), self.stored)
        for start in range(0, len(out), len(piece)):
            whole = piece[: len(out) - start]
            read_runs(self._file, offset + start * pitch, pitch, whole, self.name)
            out[start : start + len(whole)] = whole[:, part]
        return out

    def close(self) -> None:
        super().close()
        self._file.close()
