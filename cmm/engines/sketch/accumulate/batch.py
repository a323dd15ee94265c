"""One side's columns, waiting for the transform route."""

from __future__ import annotations

from typing import Any

import numpy as np

from cmm.base.panel import Block, Sparse, frozen
from cmm.engines.sketch.accumulate.geometry import DENSE_SHARE, Geometry
from cmm.engines.sketch.accumulate.packing import aligned_zeros, pack
from cmm.engines.sketch.accumulate.task import Task
from cmm.kernels.places import find_places
from cmm.kernels.spectra import AHEAD, make_plan
from cmm.passes.blocks import as_sparse, column_of, stored


def kernel_geometry(task: Task, geometry: Geometry) -> tuple[int, ...]:
    bits = geometry.slice_bits, geometry.block_bits
    return task.hashes.tiles, task.hashes.tile_size, *bits, geometry.line, geometry.group_stride


class Batch:
    """Dense columns are packed into lines. Sparse ones are listed, each entry with its slot."""

    def __init__(self, rows: int, geometry: Geometry, dtype: np.dtype) -> None:
        self.rows, self.geometry, self.dtype = rows, geometry, dtype
        self.packed = np.empty((0, geometry.line), dtype)
        #: The slots of ``packed`` that this batch has written.
        self.written = 0
        self.listed: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.entries = 0

    def put(self, block: Block, at: int) -> None:
        width = block.shape[1]
        if self.geometry.packs and stored(block) > DENSE_SHARE * self.rows * width:
            if not len(self.packed):
                line = self.geometry.line
                self.packed = aligned_zeros(self.rows * line, self.dtype).reshape(-1, line)
            self.packed[:, self.written : at] = 0
            pack(block, self.packed, at)
            self.written = at + width
        else:
            sparse: Sparse = as_sparse(block)
            slots = (column_of(sparse) + at).astype(np.int32)
            self.listed.append((sparse.indices, slots, sparse.values))
            self.entries += len(slots)

    def take(self) -> tuple[np.ndarray, ...]:
        """The packed lines, or none, and the entries' indices, slots and values. Start anew."""
        if self.written:
            self.packed[:, self.written :] = 0
        packed = self.packed.reshape(-1)[: None if self.written else 0]
        indices, slots, values = (
            np.concatenate([np.empty(0, dtype), *(part[at] for part in self.listed)], dtype=dtype)
            for at, dtype in enumerate((np.dtype(np.int32), np.dtype(np.int32), self.dtype))
        )
        self.written, self.listed, self.entries = 0, [], 0
        return packed, frozen(indices), slots, values


class Side:
    """One side's hashes, in the form that the kernels take."""

    def __init__(self, task: Task, geometry: Geometry, number: int) -> None:
        self.task, self.geometry, self.number = task, geometry, number
        self.polynomials = frozen(np.ascontiguousarray(task.hashes.polynomials[:, number]))
        depth = task.hashes.depth
        self.plans, self.starts = np.empty((depth, 0), np.uint32), np.empty((depth, 0), np.int64)
        self.words = np.empty(0, np.int64)

    def holding(self, batch: tuple[np.ndarray, ...]) -> tuple[Any, ...]:
        """A *side* of `cmm.kernels.spectra`, from what `Batch.take` gave."""
        packed, indices, *entries = batch
        if len(packed) and not self.plans.size:
            self._plan()
        dense = packed, self.plans, self.starts, self.words
        return self.polynomials, *dense, indices, *entries, self.task.words(self.number, indices)

    def _plan(self) -> None:
        hashes, geometry, count = self.task.hashes, self.geometry, self.task.shape[self.number]
        rows, places = frozen(np.arange(count, dtype=np.int32)), np.empty((3, count), np.uint32)
        blocks = hashes.tiles << geometry.slice_bits - geometry.block_bits
        self.plans = np.zeros((hashes.depth, 3 * (count + AHEAD)), np.uint32)
        self.starts = np.zeros((hashes.depth, blocks + 2), np.int64)
        self.words = self.task.words(self.number, rows)
        for polynomial, plan, starts in zip(self.polynomials, self.plans, self.starts, strict=True):
            find_places(polynomial, hashes.tiles, hashes.tile_size, rows, places)
            make_plan(kernel_geometry(self.task, geometry), geometry.lanes, places, plan, starts)
