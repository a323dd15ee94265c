"""Reading any dense storage along either axis, each of its tiles once a pass.

A *band* is some consecutive ks at their full length. A band as wide as a tile is read at once if
it fits in memory. If not, it is turned through a temporary file, from which any ks can be read.
"""

from __future__ import annotations

import threading
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from cmm.base.limits import require_memory
from cmm.sources.layouts.named import Named
from cmm.sources.layouts.turned import TurnedBand
from cmm.sources.layouts.values import Floats, matrix_shape
from cmm.sources.scratch import Scratch
from cmm.sources.source import Strip

#: Smaller buffers would save nothing that matters, and the number of reads grows as 1 / size².
LEAST_BUFFER = 2**20


class DenseSource(Named):
    """A subclass gives `read`, and ``tile``: the box that its storage reads as a whole."""

    dense = True
    #: How many tiles wide a band is worth making, where memory allows.
    band_tiles = 1

    def __init__(
        self, name: str, shape: tuple[int, ...], stored: np.dtype, tile: tuple[int, int]
    ) -> None:
        self.name, self.stored, self.tile = name, stored, tile
        self._floats = Floats(stored, name)
        self.dtype, self.integer = self._floats.dtype, self._floats.integer
        self.shape = matrix_shape(shape, name)
        self.entries = self.shape[0] * self.shape[1]
        #: One file for all the turned bands, once they are to be kept.
        self._kept: Scratch | None = None
        self._keep, self._turning = False, threading.Lock()
        self._turned: dict[tuple[int, range, int], TurnedBand] = {}

    @abstractmethod
    def read(self, rows: slice, cols: slice) -> np.ndarray:
        """A box of the matrix in the stored type, as a new array in either order."""

    def decode(self, block: np.ndarray) -> np.ndarray:
        """Stored values as the floats that they stand for."""
        return self._floats(block)

    def strips(self, axis: int, span: range, memory: int, strip_bytes: int) -> Iterator[Strip]:
        length = self.shape[1 - axis]
        if not (length and span):
            return
        line_bytes = length * self.dtype.itemsize
        what = f"One {('row', 'column')[axis]} of {self.name}"
        require_memory(2 * line_bytes, what, "Store it as a sparse matrix, or split it.")
        width = max(strip_bytes // line_bytes, 1)
        # Strips are views that keep their band alive, so two bands may be held at once.
        for ks, band in self._bands(axis, span, max(memory // 2, LEAST_BUFFER), width):
            for part in aligned_runs(range(len(ks)), width):
                block = self.decode(band[:, part.start : part.stop])
                yield Strip(np.arange(ks.start + part.start, ks.start + part.stop), block)
            del band, block

    def seeker(self, axis: int) -> Callable[[int, int], np.ndarray] | None:
        if self.tile[axis] > 1:
            return None
        whole = range(self.shape[1 - axis])
        return lambda start, stop: self.decode(self._box(axis, whole, range(start, stop))).T

    def keep(self) -> None:
        self._keep = True

    def close(self) -> None:
        self._turned.clear()
        self._kept = None

    def _bands(
        self, axis: int, span: range, buffer: int, width: int
    ) -> Iterator[tuple[range, np.ndarray]]:
        length, step = self.shape[1 - axis], self.tile[axis]
        fitting = max(buffer // (length * self.stored.itemsize), 1)
        # A tile that spans the whole length is in memory whenever any of it is read.
        if min(step, len(span)) <= fitting or self.tile[1 - axis] >= length:
            wanted = max(width, step * self.band_tiles if step > 1 else 1)
            for ks in aligned_runs(span, max(min(wanted, fitting) // step, 1) * step):
                yield ks, self._box(axis, range(length), ks)
            return
        for wide in aligned_runs(span, step * self.band_tiles):
            yield from self._turn(axis, wide, _whole_lanes(fitting), buffer // 2)

    def _turn(self, axis: int, ks: range, width: int, buffer: int) -> TurnedBand:
        with self._turning:
            turned = self._turned.get((axis, ks, width))
            if turned is None:
                file = self._kept or Scratch(f"transposing {self.name}")
                if self._keep:
                    self._kept = file
                else:  # hold one band on disk; a pass still reading another keeps it open
                    self._turned.clear()
                step = self.tile[1 - axis]
                height = max(buffer // (len(ks) * self.stored.itemsize * step), 1) * step
                runs = aligned_runs(range(self.shape[1 - axis]), height)
                slabs = (self._box(axis, run, ks) for run in runs)
                turned = TurnedBand(slabs, list(aligned_runs(ks, width)), file)
                self._turned[axis, ks, width] = turned
            return turned

    def _box(self, axis: int, indices: range, ks: range) -> np.ndarray:
        along, across = slice(indices.start, indices.stop), slice(ks.start, ks.stop)
        return self.read(along, across) if axis else self.read(across, along).T


def _whole_lanes(count: int) -> int:
    """Vector kernels do best on a multiple of 16 ks."""
    return count // 16 * 16 or count


def aligned_runs(span: range, step: int) -> Iterable[range]:
    """The span, cut at the multiples of ``step``."""
    for start in range(span.start - span.start % step, span.stop, step) if span else ():
        yield range(max(start, span.start), min(start + step, span.stop))
