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
from cmm.kernels.products import add_squares, dot_row
from cmm.kernels.vectors import (
    add_scaled,
    clear,
    hadamard,
    lanes_of,
    most_levels,
    parity,
    prefetch,
    transpose,
)

WHOLE = 31
#: The vectors in the line that the loops are written out for.
_USUAL = 2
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
    """Sort rows by block. The plan has three numbers for each: the row, its spot and its sign bits.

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
        at = 3 * starts[block]
        starts[block] += 1
        plan[at] = i
        plan[at + 1] = _spot(geometry, lanes, groups[i], offsets[i])
        plan[at + 2] = offsets[i] >> slice_bits << 1 | minus[i]


@borrowing
def _transform(x: np.ndarray, start: int, stride: int, levels: int, minus: float) -> None:
    """Transform 2^levels runs of ``stride`` items."""
    stop = start + (stride << levels)
    while levels:
        now = min(levels, most_levels())
        hadamard(x, start, stop, stride, now, minus)
        stride <<= now
        levels -= now


@helper
def _clear(x: np.ndarray, start: int, length: int) -> None:
    for at in range(start, start + length, lanes_of(x)):
        clear(x, at)


@helper
def _gather(
    x: np.ndarray,
    packed: np.ndarray,
    line: int,
    plan: np.ndarray,
    items: tuple[int, int],
    flips: int,
    words: np.ndarray,
    mask: int,
    signs: np.ndarray,
) -> None:
    """Add the dense rows that some items of a plan name to their spots."""
    lanes = lanes_of(x)
    one, two, ahead = np.uint64(1), np.uint64(2), np.uint64(3 * max(AHEAD * lanes // line, 2))
    at, stop = np.uint64(3 * items[0]), np.uint64(3 * items[1])
    while at < stop:
        row, spot, choice = plan[at], plan[at + one], parity(plan[at + two] & flips)
        if mask:
            choice |= np.uint64(2 * (words[row] & mask == 0))
        sign, source, later = signs[choice], row * line, plan[at + ahead] * line
        prefetch(packed, later)
        add_scaled(x, spot, packed, source, sign)
        k = lanes
        while k < line:
            prefetch(packed, later + k)
            add_scaled(x, spot + k, packed, source + k, sign)
            k += lanes
        at += np.uint64(3)


@borrowing
def _scatter(
    geometry: Geometry,
    side: Any,
    repetition: int,
    flips: int,
    mask: int,
    signs: np.ndarray,
    scratch: np.ndarray,
    x: np.ndarray,
) -> None:
    """Clear ``x``, and add the listed entries to their spots."""
    tiles, size, slice_bits, _, _, group_stride = geometry
    polynomials, _, _, _, _, indices, slots, values, words = side
    lanes = lanes_of(x)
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
    _, packed, plans, all_starts, words, indices, _, _, _ = side
    lanes, flips, minus = lanes_of(x), 2 * part + 1, signs[1]
    if len(indices):
        _scatter(geometry, side, repetition, flips, mask, signs, scratch, x)
    plan, starts = plans[repetition], all_starts[repetition]
    blocks, length = 1 << slice_bits - block_bits, min(size, 1 << block_bits) * line
    usual = _USUAL * lanes
    for group in range(tiles):
        for block in range(blocks):
            start = group * group_stride + block * (length + lanes)
            if not len(indices):
                _clear(x, start, length)
            if len(packed):
                items = starts[group * blocks + block], starts[group * blocks + block + 1]
                if line == usual and not mask:  # with constants, the loop is half as long
                    _gather(x, packed, usual, plan, items, flips, words, 0, signs)
                else:
                    _gather(x, packed, line, plan, items, flips, words, mask, signs)
            if slice_bits == WHOLE:
                continue
            if line == usual and block_bits == 6:  # likewise
                hadamard(x, start, start + 64 * usual, usual, 3, minus)
                hadamard(x, start, start + 64 * usual, 8 * usual, 3, minus)
            else:
                _transform(x, start, line, block_bits, minus)
            # Blocks are joined as soon as a set of them is whole, while it is still in a cache.
            done = 0
            while done < slice_bits - block_bits:
                now = min(slice_bits - block_bits - done, most_levels())
                if (block + 1) & ((1 << done + now) - 1):
                    break
                first = start - ((1 << done + now) - 1) * (length + lanes)
                _transform(x, first, (length + lanes) << done, now, minus)
                done += now


@borrowing
def _multiply_rows(
    geometry: Geometry, x: np.ndarray, y: np.ndarray, part: int, sums: np.ndarray
) -> None:
    """For few tiles: ``sums`` is ordered by tile, then frequency."""
    tiles, size, slice_bits, _, line, group_stride = geometry
    for frequency in range(0, 1 << slice_bits, 8):
        spot = _spot(geometry, lanes_of(x), 0, frequency)
        at = (part << slice_bits) + frequency
        for g in range(tiles):
            for h in range(tiles):
                dot_row(sums, at, x, spot + g * group_stride, y, spot + h * group_stride, line)
                at += size


@helper
def _multiply_tiles(
    x: np.ndarray,
    y: np.ndarray,
    spots: tuple[int, int],
    line: int,
    stride: int,
    rows: tuple[int, int],
    cols: tuple[int, int],
    groups: int,
    turned: np.ndarray,
    sums: np.ndarray,
) -> None:
    """At one frequency, where ``sums`` starts: a run of x's groups times one of y's.

    ``spots`` are where this frequency and the next one start. The lines of y are first transposed
    into ``turned``, so that a register holds one k of several groups.
    """
    (spot, later), (left, right), lanes = spots, cols, lanes_of(x)
    for col in range(left, right, 8):
        for k in range(0, line, 8):
            transpose(turned, (col - left) * line + 8 * k, 8, y, spot + col * stride + k, stride)
    steps = (right - left + 15) // 16
    for row in range(rows[0], rows[1], 8):
        for step in range(steps):
            group = step
            while group < 8:  # the next frequency's lines, spread evenly over this one's work
                k = 0
                while k < line:
                    prefetch(x, later + (row + group) * stride + k)
                    prefetch(y, later + (row + group) * stride + k)
                    k += lanes
                group += steps
            col = left + step * 16
            at, count = row * groups + col, min(right - col, 16) >> 3
            for below in range(8, 16):
                for k in (0, 8):
                    prefetch(sums, at + below * groups + k)
            i, j = spot + row * stride, (col - left) * line
            add_squares(sums, at, groups, x, i, stride, turned, j, line, count)


@borrowing
def _multiply_squares(
    geometry: Geometry,
    x: np.ndarray,
    y: np.ndarray,
    part: int,
    rows: tuple[int, int],
    turned: np.ndarray,
    sums: np.ndarray,
) -> None:
    """For many tiles: ``sums`` is ordered by frequency, then by tile, with padding to eights.

    ``rows`` is the run of row groups to do. As many column groups as fit ``turned`` go together.
    """
    tiles, _, slice_bits, _, line, stride = geometry
    lanes, groups, width = lanes_of(x), (tiles + 7) & -8, len(turned) // line
    usual = _USUAL * lanes
    for frequency in range(1 << slice_bits):
        spots = _spot(geometry, lanes, 0, frequency), _spot(geometry, lanes, 0, frequency + 1)
        own = sums[((part << slice_bits) + frequency) * groups * groups :]
        for left in range(0, groups, width):
            cols = left, min(left + width, groups)
            if line == usual:
                _multiply_tiles(x, y, spots, usual, stride, rows, cols, groups, turned, own)
            else:
                _multiply_tiles(x, y, spots, line, stride, rows, cols, groups, turned, own)


@borrowing
def convolve(
    geometry: Geometry,
    sides: Any,
    masks: np.ndarray,
    by_rows: bool,
    share: tuple[int, int, int, int],
    signs: np.ndarray,
    scratch: np.ndarray,
    turned: np.ndarray,
    work: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add a batch to ``sums``, of shape (repetitions, planes, frequencies of all tiles).

    ``share`` is the run of slices to do, counted through all repetitions, and that of row groups.
    ``masks`` has one for each plane and side. A side is spread again only when its mask changes.
    """
    for number in range(share[0], share[1]):
        repetition, part = divmod(number, geometry[1] >> geometry[2])
        for plane in range(len(masks)):
            for side in range(2):
                mask = masks[plane, side]
                if plane == 0 or mask != masks[plane - 1, side]:
                    spread(
                        geometry, sides[side], repetition, part, mask, signs, scratch, work[side]
                    )
            if by_rows:
                _multiply_rows(geometry, work[0], work[1], part, sums[repetition, plane])
            else:
                own = sums[repetition, plane]
                _multiply_squares(geometry, work[0], work[1], part, share[2:], turned, own)
