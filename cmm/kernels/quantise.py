"""Rounding signatures to bytes."""

import math

import numpy as np

from cmm.kernels.bytewise import LARGEST, MOST_SQUARES
from cmm.kernels.jit import reduction
from cmm.kernels.screen import BIAS, ERROR, STEP

#: A bias that lets every pair of its row through.
_ALWAYS = 4.0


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
