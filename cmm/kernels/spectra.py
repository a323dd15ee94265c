"""The transform route: hash a batch of columns, transform them, and multiply their spectra.

The ks of a batch lie side by side in a *line* of whole vectors, so that hashing and butterflies
move lines and never shuffle. A work array holds one line for each group and offset. A *geometry*,
(tiles, size, slice_bits, block_bits, line, group_stride), says where:

- Offsets are taken modulo 2^slice_bits. One *slice* of the frequencies is computed at a time, and
  the offset's higher bits only change signs. So the work array fits a cache whatever the size.
- A *block* of 2^block_bits lines is filled and transformed while it is in the first-level cache.
  A spare vector follows each, since strides that are powers of two collide in every cache.
- With both numbers of bits at `WHOLE`, columns are hashed but not transformed.

A *side* is (polynomials, packed, plan, starts, row_words, indices, slots, values, words). Dense
columns are the lines of ``packed``, hashed as `make_plan` laid down. Sparse ones are the entries
that the last four list. Either kind may be empty. Words are the locator's, and may be empty too.
"""

from typing import Any

import numpy as np

from cmm.kernels.jit import borrowing, helper
from cmm.kernels.places import find_places
from cmm.kernels.vectors import (
    VECTOR,
    add_scaled,
    clear,
    dot_row,
    dot_square,
    hadamard,
    most_levels,
    parity,
    prefetch,
)

WHOLE = 31
#: The cache lines of ``packed`` that are fetched ahead. A plan has as many spare items.
AHEAD = 24
Geometry = tuple[int, int, int, int, int, int]


@helper
def _spot(geometry: Geometry, lanes: int, group: int, offset: int) -> int:
    """Where a line starts in the work array."""
    _, _, slice_bits, block_bits, line, group_stride = geometry
    low = offset & ((1 << slice_bits) - 1)
    return group * group_stride + low * line + (low >> block_bits) * lanes


@borrowing
def make_plan(
    geometry: Geometry, lanes: int, places: np.ndarray, plan: np.ndarray, starts: np.ndarray
) -> None:
    """Sort rows by block. An item of the plan is the row, its spot, and the bits for its sign.

    ``starts`` comes as zeros, two more than there are blocks.
    """
    tiles, _, slice_bits, block_bits, _, _ = geometry
    blocks = (len(starts) - 2) // tiles
    groups, offsets, minus = places[0], places[1], places[2]
    for i in range(len(groups)):
        starts[2 + groups[i] * blocks + (offsets[i] >> block_bits & blocks - 1)] += 1
    for block in range(2, len(starts)):
        starts[block] += starts[block - 1]
    for i in range(len(groups)):
        block = 1 + groups[i] * blocks + (offsets[i] >> block_bits & blocks - 1)
        at = starts[block]
        starts[block] += 1
        plan[at, 0] = i
        plan[at, 1] = _spot(geometry, lanes, groups[i], offsets[i])
        plan[at, 2] = offsets[i] >> slice_bits << 1 | minus[i]


@borrowing
def _transform(x: np.ndarray, start: int, stride: int, levels: int, minus: float) -> None:
    """Transform 2^levels runs of ``stride`` items, in passes of nearly equal radix."""
    stop = start + (stride << levels)
    while levels:
        passes = (levels + most_levels() - 1) // most_levels()
        now = (levels + passes - 1) // passes
        hadamard(x, start, stop, stride, now, minus)
        stride <<= now
        levels -= now


@borrowing
def spread(
    geometry: Geometry,
    side: Any,
    repetition: int,
    part: int,
    mask: int,
    signs: np.ndarray,
    scratch: np.ndarray,
    x: np.ndarray,
) -> None:
    """Fill ``x`` with slice ``part`` of one side's spectra, from rows whose word has ``mask``.

    ``signs`` is 1, -1, 0, 0 in the precision of ``x``, and ``scratch`` is for `find_places`.
    """
    tiles, size, slice_bits, block_bits, line, group_stride = geometry
    polynomials, packed, plans, all_starts, row_words, indices, slots, values, words = side
    lanes, flips = VECTOR // x.itemsize, 2 * part + 1
    if len(indices):
        for at in range(0, tiles * group_stride, lanes):
            clear(x, at)
    for first in range(0, len(indices), scratch.shape[1]):
        run = indices[first : first + scratch.shape[1]]
        find_places(polynomials[repetition], tiles, size, run, scratch)
        for e in range(len(run)):
            entry = np.uint64(first + e)
            choice = parity((scratch[1, e] >> slice_bits << 1 | scratch[2, e]) & flips)
            if mask:
                choice |= np.uint64(2 * (words[entry] & mask == 0))
            spot = _spot(geometry, lanes, scratch[0, e], scratch[1, e]) + slots[entry]
            x[np.uint64(spot)] += signs[choice] * values[entry]
    plan, starts = plans[repetition], all_starts[repetition]
    blocks, length = 1 << slice_bits - block_bits, min(size, 1 << block_bits) * line
    ahead = np.uint64(max(AHEAD * lanes // line, 2))
    for group in range(tiles):
        for block in range(blocks):
            start = group * group_stride + block * (length + lanes)
            if not len(indices):
                for at in range(start, start + length, lanes):
                    clear(x, at)
            number = group * blocks + block
            stop = starts[number + 1] if len(packed) else 0
            for item in range(np.uint64(starts[number] if stop else 0), np.uint64(stop)):
                row, spot = plan[item, 0], plan[item, 1]
                choice = parity(plan[item, 2] & flips)
                if mask:
                    choice |= np.uint64(2 * (row_words[row] & mask == 0))
                sign, source, later = signs[choice], row * line, plan[item + ahead, 0] * line
                if line == lanes:
                    prefetch(packed, later)
                    add_scaled(x, spot, packed, source, sign)
                    continue
                k = 0
                while k < line:
                    prefetch(packed, later + k)
                    add_scaled(x, spot + k, packed, source + k, sign)
                    k += lanes
            if slice_bits != WHOLE:
                _transform(x, start, line, block_bits, signs[1])
        _transform(x, group * group_stride, length + lanes, slice_bits - block_bits, signs[1])


@borrowing
def _multiply_rows(
    geometry: Geometry, x: np.ndarray, y: np.ndarray, part: int, sums: np.ndarray
) -> None:
    """For few tiles: ``sums`` is ordered by tile, then frequency."""
    tiles, size, slice_bits, _, line, group_stride = geometry
    for frequency in range(0, 1 << slice_bits, 8):
        spot = _spot(geometry, VECTOR // x.itemsize, 0, frequency)
        at = (part << slice_bits) + frequency
        for g in range(tiles):
            for h in range(tiles):
                dot_row(sums, at, x, spot + g * group_stride, y, spot + h * group_stride, line)
                at += size


@borrowing
def _multiply_squares(
    geometry: Geometry, x: np.ndarray, y: np.ndarray, part: int, sums: np.ndarray
) -> None:
    """``sums`` is ordered by frequency, then by squares of 4 × 4 tiles."""
    tiles, _, slice_bits, _, line, group_stride = geometry
    lanes, squares = VECTOR // x.itemsize, (tiles + 3) >> 2
    at = (part << slice_bits) * 16 * squares * squares
    for frequency in range(1 << slice_bits):
        spot = _spot(geometry, lanes, 0, frequency)
        for g in range(squares):
            i = spot + 4 * g * group_stride
            for h in range(squares):
                fetched = h
                while fetched < 4:  # the next frequency's lines, spread evenly over this one's work
                    k = i + fetched * group_stride + line
                    stop = k + line
                    while k < stop:
                        prefetch(x, k)
                        prefetch(y, k)
                        k += lanes
                    fetched += squares
                prefetch(sums, at + 256)
                prefetch(sums, at + 264)
                dot_square(sums, at, x, i, y, spot + 4 * h * group_stride, line, group_stride)
                at += 16


@borrowing
def convolve(
    geometry: Geometry,
    sides: Any,
    masks: np.ndarray,
    by_rows: bool,
    signs: np.ndarray,
    scratch: np.ndarray,
    work: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add a batch to ``sums``, of shape (repetitions, planes, frequencies of all tiles).

    ``masks`` has one for each plane and side. A side is spread again only when its mask changes.
    """
    for repetition in range(sums.shape[0]):
        for part in range(geometry[1] >> geometry[2]):
            for plane in range(len(masks)):
                for side in range(2):
                    mask = masks[plane, side]
                    if plane == 0 or mask != masks[plane - 1, side]:
                        x = work[side]
                        spread(geometry, sides[side], repetition, part, mask, signs, scratch, x)
                if by_rows:
                    _multiply_rows(geometry, work[0], work[1], part, sums[repetition, plane])
                else:
                    _multiply_squares(geometry, work[0], work[1], part, sums[repetition, plane])
