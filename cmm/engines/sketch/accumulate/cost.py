"""What each route costs, from fixed rates, so that choices repeat on any machine."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from cmm.base import rates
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


class Rates(NamedTuple):
    """A route's seconds: once, and for each k, each entry of A and of B, and each term."""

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


def _by_size(rate: dict[int, float], nbytes: int) -> float:
    """A rate that is known for some sizes of an array, at another."""
    return float(np.interp(math.log2(nbytes + 1), np.log2(list(rate)), list(rate.values())))


def _update(task: Task) -> float:
    """Adding one term to one repetition."""
    seconds = _by_size(rates.DIRECT_TERM, 8 * task.planes * task.hashes.buckets)
    if task.coded:
        seconds *= 1 + task.planes / rates.DIRECT_PLANES
    return seconds if task.xor else seconds + rates.DIRECT_MODULO


def direct_rates(task: Task) -> Rates:
    depth = task.hashes.depth
    fixed, entry = task.cells * rates.FIRST_TOUCH, depth * rates.DIRECT_ENTRY
    if task.coded:  # its planes are turned into a second array at the end
        fixed, entry = 3 * fixed, entry + rates.DIRECT_WORD
    return Rates(fixed, depth * rates.DIRECT_INDEX, entry, entry, depth * _update(task))


def plain_direct_rates(task: Task) -> Rates:
    """The direct route in NumPy, without `plain_panel_seconds`."""
    depth = task.hashes.depth
    entry = depth * rates.NUMPY_ENTRY
    term = rates.NUMPY_LISTED + depth * (rates.NUMPY_TERM + task.planes * rates.NUMPY_TERM_PLANE)
    return Rates(0, rates.NUMPY_INDEX, entry, entry, term)


def plain_panel_seconds(task: Task) -> float:
    return task.hashes.depth * (rates.NUMPY_PANEL + task.planes * rates.NUMPY_PANEL_PLANE)


def blas_rates(task: Task, symmetric: bool = False, plain: bool = False) -> Rates:
    """With ``plain``, NumPy hashes the product."""
    cells, lines, width = task.shape[0] * task.shape[1], sum(task.shape), batch_width(task)
    multiply = rates.BATCH_MULTIPLY * task.word * (rates.BATCH_SYMMETRIC if symmetric else 1)
    each = cells * (multiply + rates.BATCH_ADD / width) + lines * task.word * rates.PACK_DENSE
    fixed = 2 * rates.FIRST_TOUCH * (cells + lines * width * task.word)
    if not task.exact:
        in_numpy = rates.NUMPY_CELL + task.planes * rates.NUMPY_CELL_PLANE
        fixed += cells * task.hashes.depth * (in_numpy if plain else _update(task))
    return Rates(fixed, each, rates.BATCH_ENTRY, rates.BATCH_ENTRY)


def blas_fits(task: Task) -> bool:
    return task.exact or 8 * task.shape[0] * task.shape[1] <= task.memory // 2


def _fft_penalty(size: int) -> float:
    """A length with a large prime factor is transformed through longer ones."""
    for prime in (2, 3, 5, 7, 11):
        while size % prime == 0:
            size //= prime
    return min(1 + size / 60, 4)


def _spectrum_rates(task: Task, method: str) -> tuple[float, float]:
    """One value of a transform, and one multiply-add of two spectra."""
    tiles, size = task.hashes.tiles, task.hashes.tile_size
    levels = math.log2(size)
    if method != "fft":
        return rates.HADAMARD_VALUE + levels * rates.HADAMARD_LEVEL, rates.MULTIPLY_SPECTRA[method]
    value = rates.FFT_VALUE + levels * rates.FFT_LEVEL * _fft_penalty(size)
    if tiles == 1:
        return value, rates.FFT_MULTIPLY
    return value, rates.FFT_MULTIPLY_TILES + rates.FFT_FREQUENCY / tiles**2


def transform_rates(task: Task, a: float, b: float) -> Rates:
    """For columns of about ``a`` and ``b`` entries."""
    hashes, geometry = task.hashes, choose_geometry(task, gathered(task, a, b))
    depth, places = hashes.depth, hashes.tiles * hashes.tile_size
    slices = max(hashes.tile_size >> geometry.slice_bits, 1)
    value, multiply = _spectrum_rates(task, geometry.method)
    sums = depth * task.planes * geometry.groups**2 * hashes.tile_size
    each = sums * multiply * task.word
    each += (rates.TRANSFORM_BATCH + sums * rates.TRANSFORM_ADD) / geometry.line
    fixed, per_entry = task.cells * rates.TRANSFORM_CELL, []
    for rows, entries, bits in zip(task.shape, (a, b), task.bits, strict=True):
        spreads = depth * (bits + 1)
        each += spreads * places * value * task.word
        if geometry.packs and entries > DENSE_SHARE * rows:
            gather = _by_size(rates.TRANSFORM_GATHER, rows * geometry.vectors * VECTOR)
            each += rows * (rates.PACK_DENSE + spreads * slices * gather) * task.word
            fixed += rows * depth * rates.TRANSFORM_PLAN
            per_entry.append(0 if entries >= rows else rates.TRANSFORM_UNPACK)
        else:
            each += spreads * places * rates.TRANSFORM_CLEAR * task.word
            per_entry.append(rates.TRANSFORM_LIST + spreads * slices * rates.TRANSFORM_SCATTER)
    # The kernels do a whole batch, however few ks it holds.
    fixed += each * choose_geometry(task, gathered(task, a, b), 1).line / 2
    return Rates(fixed, each, *per_entry)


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
    best = min(route.total(inner, a_entries, b_entries, terms) for route in routes)
    survey = sum(
        entries * (rates.SURVEY_DENSE if entries >= rows * inner else rates.SURVEY_SPARSE)
        for rows, entries in zip(shape, (a_entries, b_entries), strict=True)
    )
    return best + (survey / 2 if symmetric else survey)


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
