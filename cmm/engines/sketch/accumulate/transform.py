"""The transform route: sums of products of spectra, inverted once at the end."""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from cmm.base.hashing import COLS, ROWS
from cmm.base.panel import Panel
from cmm.engines.sketch.accumulate.geometry import (
    COUNTLESS_TILES,
    SQUARE,
    Geometry,
    choose_geometry,
    gathered,
    groups_of,
    method_of,
)
from cmm.engines.sketch.accumulate.packing import aligned_zeros
from cmm.engines.sketch.accumulate.task import Task
from cmm.passes.blocks import columns, stored
from cmm.passes.helpers import add_into, helpers, split

#: The sparse entries that are hashed at a time, in the first-level cache.
_HASHED_TOGETHER = 1024
#: The column groups that are multiplied together. Their lines fit the second-level cache.
_TURNED = 128
#: The inverse transform multiplies by matrices of this side, so many cells at a time.
_RADIX, _PIECE = 16, 2**16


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
        if self.bench is None or self.taken > self.room:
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
        add_into(self.sums, other.sums)

    def finish(self) -> np.ndarray:
        """Of shape (depth, planes, buckets). Each table takes the place of its spectrum."""
        buckets, spectra = self.task.hashes.buckets, self.sums.reshape(-1, self.sums.shape[2])
        numbers = spectra.view(np.float64)

        def invert(_: int, some: slice) -> None:
            for spectrum, place in zip(spectra[some], numbers[some], strict=True):
                place[:buckets] = self._invert(spectrum).reshape(-1)

        split(len(spectra), invert)
        tables = numbers.reshape(-1)[: self.task.cells].reshape(-1, buckets)
        if numbers.shape[1] > buckets:  # close the gaps
            for table, place in zip(tables, numbers, strict=True):
                table[...] = place[:buckets]
        return tables.reshape(*self.sums.shape[:2], buckets)

    def _invert(self, spectrum: np.ndarray) -> np.ndarray:
        tiles, size = self.task.hashes.tiles, self.task.hashes.tile_size
        if self.method == "fft":
            import scipy.fft

            return scipy.fft.irfft(spectrum.reshape(-1, tiles**2), size, axis=0).T
        if self.method == "rows":
            return _inverse_hadamard(spectrum, size, 1)
        groups = groups_of(self.task)
        cells = _inverse_hadamard(spectrum, size, groups**2).reshape(size, groups, groups)
        return cells.transpose(1, 2, 0)[:tiles, :tiles]


@cache
def _hadamard_matrix(size: int) -> np.ndarray:
    """Divided by its size, so that it is the inverse transform."""
    index = np.arange(size)
    return np.where(np.bitwise_count(index[:, None] & index) & 1, -1, 1) / size


def _inverse_hadamard(x: np.ndarray, size: int, stride: int) -> np.ndarray:
    """In place, along the axis of that size and stride, as a few products with small matrices."""
    while size > 1:
        radix = min(size, _RADIX)
        matrix, runs = _hadamard_matrix(radix), x.reshape(-1, radix, stride)
        width = min(stride, _PIECE // radix)
        height = _PIECE // (radix * width)
        for top, left in product(range(0, len(runs), height), range(0, stride, width)):
            piece = runs[top : top + height, :, left : left + width]
            if stride == 1:
                piece[..., 0] = piece[..., 0] @ matrix
            else:
                piece[...] = matrix @ piece
        size, stride = size // radix, stride * radix
    return x


class _Work(NamedTuple):
    """One thread's scratch arrays, in the order that `cmm.kernels.spectra.convolve` takes them."""

    places: np.ndarray
    turned: np.ndarray
    spectra: np.ndarray


class _Bench:
    """The scratch space, which fills a batch from panels of any width and adds it to the sums."""

    def __init__(self, task: Task, geometry: Geometry, sums: np.ndarray) -> None:
        from cmm.engines.sketch.accumulate.batch import Batch, Side, kernel_geometry

        self.task, self.geometry, self.sums = task, geometry, sums
        self.numbers, self.masks = kernel_geometry(task, geometry), task.masks()
        self.batches = [Batch(rows, geometry, task.dtype) for rows in task.shape]
        self.sides = [Side(task, geometry, side) for side in (ROWS, COLS)]
        self.signs = np.array([1, -1, 0, 0], task.dtype)
        self.works: dict[int, _Work] = {}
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
        else:
            self._by_kernel(sides)
        self.filled = 0

    def _work(self, helper: int) -> _Work:
        if helper not in self.works:
            geometry, dtype = self.geometry, self.task.dtype
            self.works[helper] = _Work(
                np.empty((3, _HASHED_TOGETHER), np.uint32),
                aligned_zeros(min(geometry.groups, _TURNED) * geometry.line, dtype),
                aligned_zeros(2 * geometry.groups * geometry.group_stride, dtype).reshape(2, -1),
            )
        return self.works[helper]

    def _by_kernel(self, sides: Any) -> None:
        from cmm.kernels.spectra import convolve

        hashes, geometry = self.task.hashes, self.geometry
        batch = self.numbers, sides, self.masks, geometry.method == "rows"
        slices = hashes.depth * (hashes.tile_size >> geometry.slice_bits)

        def add_slices(helper: int, some: slice) -> None:
            share = some.start, some.stop, 0, geometry.groups
            convolve(*batch, share, self.signs, *self._work(helper), self.sums)

        def add_bands(helper: int, some: slice) -> None:
            share = 0, slices, SQUARE * some.start, SQUARE * some.stop
            convolve(*batch, share, self.signs, *self._work(helper), self.sums)

        if slices % helpers() and hashes.tiles >= COUNTLESS_TILES:
            # The shares are even, though each helper then hashes everything.
            split(geometry.groups // SQUARE, add_bands)
        else:
            split(slices, add_slices)

    def _by_fft(self, sides: Any) -> None:
        import scipy.fft

        from cmm.kernels.spectra import spread

        tiles, size, line = self.task.hashes.tiles, self.task.hashes.tile_size, self.geometry.line
        places, _, hashed = self._work(0)
        lines = hashed.reshape(2, tiles, -1)[:, :, : size * line].reshape(2, tiles, size, line)
        spectra = {}
        for repetition, plane in np.ndindex(self.sums.shape[:2]):
            for side, mask in enumerate(self.masks[plane]):
                if plane and mask == self.masks[plane - 1, side]:
                    continue
                tools = self.signs, places, hashed[side]
                spread(self.numbers, sides[side], repetition, 0, mask, *tools)
                filled = lines[side, :, :, : self.filled]
                spectra[side] = scipy.fft.rfft(filled, axis=1, workers=helpers())
            if tiles == 1:
                products = np.einsum("fk,fk->f", spectra[0][0], spectra[1][0])
            else:
                products = (spectra[0].transpose(1, 0, 2) @ spectra[1].transpose(1, 2, 0)).ravel()
            self.sums[repetition, plane] += products
