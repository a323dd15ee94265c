"""What each route costs: a model from fixed constants, so that choices repeat on any machine.

The constants are nanoseconds of one AMD EPYC core; ``python -m benchmarks.routes`` compares the
model with the machine that it runs on.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from cmm.base.hashing import Hashes
from cmm.engines.sketch.accumulate.geometry import (
    DENSE_SHARE,
    choose_geometry,
    gathered,
    groups_of,
    method_of,
)
from cmm.engines.sketch.accumulate.packing import VECTOR
from cmm.engines.sketch.accumulate.product import batch_width
from cmm.engines.sketch.accumulate.task import Task

#: One multiplication and addition in float64, in BLAS.
_FLOP = 0.037
#: Reading a dense float64 item from memory into a buffer.
_COPY = 0.5


class Rates(NamedTuple):
    """A route's nanoseconds: once, and for each k, each entry of A and of B, and each term."""

    fixed: float
    each: float
    a: float = 0.0
    b: float = 0.0
    term: float = 0.0

    def of(self, a: Any, b: Any) -> Any:
        """The cost of ks that have those numbers of entries."""
        return self.each + self.b * b + (self.a + self.term * b) * a

    def total(self, inner: float, a: float, b: float, terms: float) -> float:
        return self.fixed + self.each * inner + self.a * a + self.b * b + self.term * terms


def _update(task: Task) -> float:
    """Adding one term to one repetition, which slows as the table outgrows each cache."""
    size = math.log2(8 * task.planes * task.hashes.buckets)
    cell = float(np.interp(size, (19, 21, 24, 27), (0.75, 1.2, 1.7, 5)))
    return cell * (1 + task.planes / 6 * task.coded) + 0.3 * (not task.xor)


def direct_rates(task: Task) -> Rates:
    depth = task.hashes.depth
    entry = 1.0 * depth + 15 * task.coded
    return Rates(task.cells * (1 + 2 * task.coded), 8 * depth, entry, entry, depth * _update(task))


def plain_direct_rates(task: Task) -> Rates:
    """The direct route in NumPy."""
    depth = task.hashes.depth
    return Rates(0, 10, 25 * depth, 25 * depth, 25 + depth * (15 + 5 * task.planes))


def blas_rates(task: Task, symmetric: bool = False, plain: bool = False) -> Rates:
    """With ``plain``, NumPy hashes the product."""
    cells, share = task.shape[0] * task.shape[1], task.dtype.itemsize / 8
    hashing = task.hashes.depth * (3 + 4 * task.planes if plain else _update(task))
    flop = _FLOP * share * (0.6 if symmetric else 1) + 1 / batch_width(task)
    each = cells * flop + sum(task.shape) * _COPY * share
    buffers = 2 * share * sum(task.shape) * batch_width(task)  # touched for the first time
    return Rates(cells * (2 if task.exact else 2 + hashing) + buffers, each, 0.1, 0.1)


def blas_fits(task: Task) -> bool:
    return task.exact or 8 * task.shape[0] * task.shape[1] <= task.memory // 2


def _fft_penalty(size: int) -> float:
    """A length with a large prime factor is transformed through longer ones."""
    for prime in (2, 3, 5, 7, 11):
        while size % prime == 0:
            size //= prime
    return min(1 + size / 60, 4)


def transform_rates(task: Task, a: float, b: float) -> Rates:
    """For columns of about ``a`` and ``b`` entries."""
    hashes, geometry = task.hashes, choose_geometry(task, gathered(task, a, b))
    size, lanes, levels = hashes.tile_size, geometry.lanes, math.log2(hashes.tile_size)
    slices, cells = max(size >> geometry.slice_bits, 1), geometry.groups**2 * size
    if geometry.method == "fft":
        cell = (3 + 0.3 * levels * _fft_penalty(size)) * 8
        multiply = cells * (1.5 if hashes.tiles == 1 else 0.7 + 6 / hashes.tiles**2)
    else:
        cell = 0.9 + 0.32 * levels
        multiply = cells * {"rows": 0.8, "squares": 0.36, "blas": 8 * _FLOP}[geometry.method]
    each = task.planes * (multiply / lanes + 0.6 * cells / geometry.line)
    entry, fixed = [0.0, 0.0], 12.0 * task.cells
    each_once = 30_000 / geometry.line
    for side, (rows, entries) in enumerate(zip(task.shape, (a, b), strict=True)):
        spreads = task.bits[side] + 1
        each += spreads * hashes.tiles * size * cell / lanes
        if geometry.packs and entries > DENSE_SHARE * rows:
            far = float(
                np.interp(math.log2(rows * geometry.vectors * VECTOR + 1), (22, 26), (1, 3))
            )
            each += spreads * slices * rows * far / lanes
            each_once += rows * (_COPY * 8 / lanes)
            entry[side] = 0 if entries >= rows else 8
            fixed += 6 * rows * hashes.depth
        else:
            each += spreads * hashes.tiles * size * 1.5 / lanes  # all is cleared ahead of time
            entry[side] = 6 + 5 * spreads * slices * hashes.depth
    each = each * hashes.depth + each_once
    # The kernels do a whole batch, however few ks it holds.
    return Rates(fixed + each * geometry.line / 2 * (geometry.method != "blas"), each, *entry)


def predict_seconds(
    hashes: Hashes,
    shape: tuple[int, int],
    inner: int,
    a_entries: float,
    b_entries: float,
    terms: float,
    float32: bool = False,
    *,
    locator: bool = False,
    symmetric: bool = False,
    memory: int = 2**29,
) -> float:
    """The time that one core takes over a table, or a locator, by the best route.

    It includes the survey, but not the reading of files. ``memory`` is the accumulator's.
    """
    task, ks = Task(hashes, shape, memory, float32, locator), max(inner, 1)
    routes = [direct_rates(task), transform_rates(task, a_entries / ks, b_entries / ks)]
    if blas_fits(task):
        routes.append(blas_rates(task, symmetric))
    best = min(rates.total(inner, a_entries, b_entries, terms) for rates in routes)
    survey = sum(
        entries * (0.5 if entries >= rows * inner else 3)
        for rows, entries in zip(shape, (a_entries, b_entries), strict=True)
    )
    return 1e-9 * (best + survey / (1 + symmetric))


def predict_bytes(
    hashes: Hashes,
    shape: tuple[int, int],
    memory: int,
    float32: bool = False,
    *,
    locator: bool = False,
) -> int:
    """About the most memory that one accumulator holds, if its columns are dense."""
    task = Task(hashes, shape, memory, float32, locator)
    buffers = sum(shape) * batch_width(task) * task.dtype.itemsize
    if task.exact:
        return 8 * task.cells + min(buffers, task.memory)
    geometry = choose_geometry(task, gathered(task, *shape))
    scratch = 2 * geometry.groups * geometry.group_stride * task.dtype.itemsize
    scratch *= 3 if method_of(task) == "fft" else 1
    if geometry.packs:
        scratch += sum(shape) * (geometry.vectors * VECTOR + 12 * hashes.depth)
    if blas_fits(task):
        scratch = max(scratch, 8 * shape[0] * shape[1] + buffers)
    return int(8 * task.cells * (1 + (groups_of(task) / hashes.tiles) ** 2)) + scratch
