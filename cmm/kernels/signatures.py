"""Making signatures: folding long rows into short ones, and rounding rows to bytes."""

import math

import numpy as np

from cmm.kernels.bytewise import LARGEST, MOST_SQUARES, flip_and_mix
from cmm.kernels.jit import reduction
from cmm.kernels.screen import BIAS, ERROR, STEP
from cmm.kernels.vectors import hadamard, most_levels

#: One round leaves a row with a few spikes on too few coordinates.
ROUNDS = 2
#: A bias that lets every pair of its row through.
_ALWAYS = 4.0


@reduction
def fold(
    units: np.ndarray, signs: np.ndarray, minus: np.float32, work: np.ndarray, out: np.ndarray
) -> None:
    """Rotate each piece of a row by its own random transform, add the pieces up, and normalise.

    The pieces are as long as ``work`` and a row of ``out``, a power of two. ``signs`` has
    `ROUNDS` + 1 lines for each piece. ``minus`` is -1.
    """
    size, width = len(work), units.shape[1]
    for i in range(len(units)):
        total = out[i]
        for k in range(size):
            total[k] = 0
        for piece in range(len(signs)):
            first = piece * size
            whole = min(size, width - first) // 16 * 16
            for k in range(whole, size):
                work[k] = units[i, first + k] if first + k < width else 0
            for turn in range(ROUNDS):
                flips, fresh = signs[piece, turn], 0 if turn else whole
                for at in range(0, fresh, 16):
                    flip_and_mix(work, at, units, i * width + first + at, flips, at)
                for at in range(fresh, size, 16):
                    flip_and_mix(work, at, work, at, flips, at)
                stride = 16
                while stride < size:
                    levels = most_levels()
                    while stride << levels > size:
                        levels -= 1
                    hadamard(work, 0, size, stride, levels, minus)
                    stride <<= levels
            flips = signs[piece, ROUNDS]
            for k in range(size):
                total[k] += work[k] * flips[k]
        squares = 0.0
        for k in range(size):
            squares += np.float64(total[k]) * np.float64(total[k])
        gain = np.float32(1 / math.sqrt(squares) if squares > 0 else 0)
        for k in range(size):
            total[k] *= gain


@reduction
def quantise(
    values: np.ndarray,
    bits: np.ndarray,
    step: float,
    noise: np.ndarray,
    slack: float,
    codes: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Round float32 rows to bytes, and give each the terms that allow for it. See `screen`.

    With a ``step``, the bytes suit `sweep`. With 0, each row takes the finest step that fits.
    ``bits`` is the values as int32. A value is rounded down after adding its ``noise`` / 2^16.
    That has one row of halves, or else is random, and then ``slack`` covers the rounding.
    """
    width, random = values.shape[1], slack > 0
    limit = np.float32(LARGEST if step else 127)
    for i in range(len(values)):
        x, code, shifts = values[i], codes[i], noise[i if random else 0]
        size = np.float32(step)
        if not step:
            top, line = np.int32(0), bits[i]
            for k in range(width):
                top = max(top, np.int32(line[k] & 0x7FFFFFFF))
            size = max(np.int32(top).view(np.float32), np.float32(1e-10)) / limit
        gain, shrink = np.float32(1) / size, np.float32(1)
        while True:
            before = after = moved = clipped = np.float32(0)
            for k in range(width):
                value = x[k] * gain
                inside = min(max(value * shrink, -limit), limit)
                shift = np.float32(shifts[k]) * np.float32(2.0**-16)
                rounded = min(np.floor(inside + shift), limit)
                code[k] = np.int32(rounded)
                before += value * value
                after += rounded * rounded
                moved += (value - rounded) * (value - rounded)
                clipped += (value - inside) * (value - inside)
            if not step or after <= MOST_SQUARES:
                break
            shrink *= np.float32(0.98)
        area = np.float64(size) ** 2
        terms[i, STEP], terms[i, ERROR] = size, 0 if random else math.sqrt(moved * area)
        if random:
            terms[i, BIAS] = slack + math.sqrt(clipped * area) if shrink == 1 else _ALWAYS
        else:
            terms[i, BIAS] = ((before - after) / 2 + moved) * area
