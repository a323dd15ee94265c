"""Fold long rows into short ones, with nearly the same cosines.

A row is cut into pieces as long as ``work``, a power of two. Each is rotated by its own random
Hadamard transforms, and they are added up. ``signs`` has `ROUNDS` + 1 lines for each piece, and
``minus`` is -1, as `hadamard` wants it. ``out`` comes as zeros.
"""

import math
from typing import Any

import numpy as np
from numba.extending import intrinsic

from cmm.kernels.jit import borrowing, helper
from cmm.kernels.rows import MEAN, REST, SCALE, SQUARES
from cmm.kernels.vectors import _Memory, _operation, _shuffle, hadamard, most_levels, prefetch

#: One round leaves a row with a few spikes on too few coordinates.
ROUNDS = 2


@_operation
def _flip_and_mix(builder: Any, x: _Memory, at: Any, signs: _Memory, first: Any) -> None:
    values = builder.fmul(x.load(at, 16), signs.load(builder.add(first, at), 16))
    for bit in (1, 2, 4, 8):
        other = _shuffle(builder, values, values, [lane ^ bit for lane in range(16)])
        flips = values.type([-1.0 if lane & bit else 1.0 for lane in range(16)])
        product = builder.fmul(values, flips, flags=["contract"])
        values = builder.fadd(product, other, flags=["contract"])
    x.store(at, values)


@intrinsic
def flip_and_mix(_: Any, x: Any, at: Any, signs: Any, first: Any) -> Any:
    """Multiply 16 floats by signs, and replace them with their Walsh-Hadamard transform."""
    return _flip_and_mix(x, at, signs, first)


@helper
def _add_rotated(
    work: np.ndarray,
    signs: np.ndarray,
    piece: int,
    minus: float,
    total: np.ndarray,
    block: np.ndarray,
    ahead: int,
) -> None:
    """Meanwhile, the items of ``block`` from ``ahead`` on are fetched for the next piece."""
    size = len(work)
    for turn in range(ROUNDS):
        for at in range(0, size, 16):
            prefetch(block, ahead + (turn * size + at) // ROUNDS)
            flip_and_mix(work, at, signs, (piece * (ROUNDS + 1) + turn) * size)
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


@helper
def _line(moments: np.ndarray) -> tuple[float, float, float, float]:
    """As for a unit vector: times the first, less the next two, times the last."""
    squares = moments[SQUARES]
    return (
        moments[SCALE],
        moments[MEAN],
        moments[REST],
        1 / math.sqrt(squares) if squares > 0 else 0.0,
    )


@borrowing
def dense_fold(
    block: np.ndarray,
    moments: np.ndarray,
    signs: np.ndarray,
    minus: float,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    size, width = len(work), block.shape[1]
    for i in range(len(block)):
        scale, mean, rest, gain = _line(moments[i])
        for piece in range(len(signs)):
            x = block[i, piece * size : (piece + 1) * size]
            for k in range(len(x)):
                work[k] = (np.float64(x[k]) * scale - mean - rest) * gain
            for at in range(np.uint64(len(x)), np.uint64(size)):
                work[at] = 0
            _add_rotated(
                work, signs, piece, minus, out[i], block, i * width + piece * size + len(x)
            )


@borrowing
def sparse_fold(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    width: int,
    moments: np.ndarray,
    signs: np.ndarray,
    minus: float,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    size = len(work)
    for i in range(len(out)):
        scale, mean, rest, gain = _line(moments[i])
        blank, at, end = (
            np.float32((-mean - rest) * gain),
            np.uint64(indptr[i]),
            np.uint64(indptr[i + 1]),
        )
        for piece in range(len(signs)):
            first = piece * size
            if not blank and (at == end or indices[at] >= first + size):
                continue
            for k in range(size):
                work[k] = blank if k < width - first else np.float32(0)
            while at < end and indices[at] < first + size:
                value = (np.float64(values[at]) * scale - mean - rest) * gain
                work[np.uint64(indices[at] - first)] = value
                at += np.uint64(1)
            _add_rotated(work, signs, piece, minus, out[i], work, 0)
