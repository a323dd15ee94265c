"""The transform route: sums of products of spectra, inverted once at the end."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from cmm.base.hashing import COLS, ROWS
from cmm.base.panel import Panel
from cmm.engines.sketch.accumulate.geometry import (
    Geometry,
    choose_geometry,
    gathered,
    groups_of,
    method_of,
)
from cmm.engines.sketch.accumulate.packing import aligned_zeros
from cmm.engines.sketch.accumulate.product import add_product
from cmm.engines.sketch.accumulate.task import Task
from cmm.passes.blocks import columns, stored


class Transform:
    """Sums in the domain of the frequencies, in the order that suits what multiplies them."""

    def __init__(self, task: Task) -> None:
        self.task, self.method = task, method_of(task)
        size, fft = task.hashes.tile_size, self.method == "fft"
        count = groups_of(task) ** 2 * (size // 2 + 1 if fft else size)
        dtype = np.dtype(np.complex128 if fft else np.float64)
        shape = task.hashes.depth, task.planes, count
        self.sums = aligned_zeros(shape[0] * shape[1] * count, dtype).reshape(shape)
        self.bench: _Bench | None = None
        #: The ks that the bench has taken, and the number at which a wider one is tried.
        self.taken = self.room = 0

    def add(self, panel: Panel) -> None:
        width = len(panel.ks)
        if self.bench and self.bench.shared and panel.a is not panel.b:
            self.flush()  # what follows a symmetric product is only a few corrections
        self.taken += width
        if self.bench is None or (self.method == "blas" and self.taken > self.room):
            self.room = 3 * self.taken
            work = gathered(self.task, *(stored(x) / width for x in (panel.a, panel.b)))
            geometry = choose_geometry(self.task, work, self.room - self.taken + width)
            if self.bench is None or geometry.line > self.bench.geometry.line:
                self._clear_bench()
                self.bench = _Bench(self.task, geometry, self.sums)
        self.bench.add(panel)

    def flush(self) -> None:
        """Take in the last batch, and let go of the scratch space."""
        self._clear_bench()
        self.taken = 0

    def _clear_bench(self) -> None:
        if self.bench is not None:
            self.bench.empty()
        self.bench = None

    def merge(self, other: Transform) -> None:
        self.sums += other.sums

    def finish(self) -> np.ndarray:
        """Of shape (depth, planes, buckets). Each table takes the place of its spectrum."""
        buckets = self.task.hashes.buckets
        flat = self.sums.reshape(-1).view(np.float64)
        for number, spectrum in enumerate(self.sums.reshape(-1, self.sums.shape[2])):
            table = self._invert(spectrum)
            flat[number * buckets : (number + 1) * buckets].reshape(table.shape)[...] = table
        return flat[: self.task.cells].reshape(*self.sums.shape[:2], buckets)

    def _invert(self, spectrum: np.ndarray) -> np.ndarray:
        tiles, size = self.task.hashes.tiles, self.task.hashes.tile_size
        if self.method == "fft":
            import scipy.fft

            return scipy.fft.irfft(spectrum.reshape(-1, tiles**2), size, axis=0).T
        if self.method == "rows":
            return _inverse_hadamard(spectrum, size, 1)
        groups = groups_of(self.task)
        cells = _inverse_hadamard(spectrum, size, groups**2).reshape(size, -1).T
        if self.method == "blas":
            return cells
        squares = cells.reshape(groups // 4, groups // 4, 4, 4, size).swapaxes(1, 2)
        return squares.reshape(groups, groups, size)[:tiles, :tiles]


@cache
def _hadamard_matrix(size: int) -> np.ndarray:
    """Divided by its size, so that it is the inverse transform."""
    index = np.arange(size)
    return np.where(np.bitwise_count(index[:, None] & index) & 1, -1, 1) / size


def _inverse_hadamard(x: np.ndarray, size: int, stride: int) -> np.ndarray:
    """Along the axis of that size and stride, as a few products with small matrices."""
    while size > 1:
        radix = min(size, 16)
        matrix = _hadamard_matrix(radix)
        x = x.reshape(-1, radix) @ matrix if stride == 1 else matrix @ x.reshape(-1, radix, stride)
        size, stride = size // radix, stride * radix
    return x


class _Bench:
    """The scratch space, which fills a batch from panels of any width and adds it to the sums."""

    def __init__(self, task: Task, geometry: Geometry, sums: np.ndarray) -> None:
        from cmm.engines.sketch.accumulate.batch import Batch, Side, kernel_geometry

        self.task, self.geometry, self.sums = task, geometry, sums
        self.numbers, self.masks = kernel_geometry(task, geometry), task.masks()
        self.batches = [Batch(rows, geometry, task.dtype) for rows in task.shape]
        self.sides = [Side(task, geometry, side) for side in (ROWS, COLS)]
        length = geometry.groups * geometry.group_stride
        self.work = aligned_zeros(2 * length, task.dtype).reshape(2, length)
        self.tools = np.array([1, -1, 0, 0], task.dtype), np.empty((3, 1024), np.uint32)
        self.filled = 0
        #: Whether the first batch stands for both sides.
        self.shared = False

    def add(self, panel: Panel) -> None:
        start, width = 0, len(panel.ks)
        most = self.task.memory // 128  # a listed entry takes 16 bytes, and is copied once
        step = max(1, most * width // max(stored(panel.a), stored(panel.b), 1))
        while start < width:
            if not self.filled:
                self.shared = panel.a is panel.b
            stop = min(width, start + self.geometry.line - self.filled, start + step)
            self.batches[0].put(columns(panel.a, start, stop), self.filled)
            if not self.shared:
                self.batches[1].put(columns(panel.b, start, stop), self.filled)
            self.filled += stop - start
            if self.filled == self.geometry.line or sum(x.entries for x in self.batches) > most:
                self.empty()
            start = stop

    def empty(self) -> None:
        if not self.filled:
            return
        a = self.batches[0].take()
        b = a if self.shared else self.batches[1].take()
        sides = self.sides[0].holding(a), self.sides[1].holding(b)
        if self.geometry.method == "fft":
            self._by_fft(sides)
        elif self.geometry.method == "blas":
            self._by_blas(sides)
        else:
            from cmm.kernels.spectra import convolve

            by_rows = self.geometry.method == "rows"
            convolve(self.numbers, sides, self.masks, by_rows, *self.tools, self.work, self.sums)
        self.filled = 0

    def _planes(self, sides: Any, part: int) -> Iterator[tuple[np.ndarray, list[int]]]:
        """Fill the work arrays for each table in turn. Yield its sums and the changed sides."""
        from cmm.kernels.spectra import spread

        for repetition, tables in enumerate(self.sums):
            for plane, masks in enumerate(self.masks):
                changed = [s for s in (0, 1) if not plane or masks[s] != self.masks[plane - 1, s]]
                for side in changed:
                    which = repetition, part, masks[side]
                    spread(self.numbers, sides[side], *which, *self.tools, self.work[side])
                yield tables[plane], changed

    def _by_blas(self, sides: Any) -> None:
        geometry, tiles = self.geometry, self.task.hashes.tiles
        length, work = 1 << geometry.slice_bits, self.work.reshape(2, tiles, -1)
        for part in range(self.task.hashes.tile_size // length):
            for sums, _ in self._planes(sides, part):
                for frequency, total in enumerate(sums.reshape(-1, length, tiles, tiles)[part]):
                    at = frequency * geometry.line
                    at += (frequency >> geometry.block_bits) * geometry.lanes
                    add_product(total, *work[:, :, at : at + self.filled])

    def _by_fft(self, sides: Any) -> None:
        import scipy.fft

        tiles, size, line = self.task.hashes.tiles, self.task.hashes.tile_size, self.geometry.line
        work = self.work.reshape(2, tiles, -1)[:, :, : size * line].reshape(2, tiles, size, line)
        spectra = {}
        for sums, changed in self._planes(sides, 0):
            for side in changed:
                spectra[side] = scipy.fft.rfft(work[side, :, :, : self.filled], axis=1)
            if tiles == 1:
                sums += np.einsum("fk,fk->f", spectra[0][0], spectra[1][0])
            else:
                sums += (spectra[0].transpose(1, 0, 2) @ spectra[1].transpose(1, 2, 0)).ravel()
