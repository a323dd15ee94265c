"""How the transform route lays out its work, for the caches and within its memory."""

from __future__ import annotations

import math
from typing import NamedTuple

from cmm.engines.sketch.accumulate.packing import VECTOR
from cmm.engines.sketch.accumulate.task import Task

#: `cmm.kernels.spectra.WHOLE`: the bits of a slice that is not transformed.
_WHOLE = 31
#: From this many tiles a side, BLAS multiplies the spectra.
_MANY_TILES = 128
#: A block has 2^6 lines, which take at most half of a first-level cache unless they are very long.
_BLOCK_BITS = 6
#: A sparse block with more than this share of its entries is quicker to hash as a dense one.
DENSE_SHARE = 0.15


class Geometry(NamedTuple):
    """See `cmm.kernels.spectra`."""

    #: What multiplies the spectra: the kernels for "rows" or "squares", "blas", or "fft".
    method: str
    #: The vectors in a line, and the items in a vector.
    vectors: int
    lanes: int
    slice_bits: int
    block_bits: int
    group_stride: int
    #: The groups in a work array: the tiles a side, and padding.
    groups: int
    #: Whether there is room to pack each side's dense columns. If not, they count as sparse.
    packs: bool

    @property
    def line(self) -> int:
        """The ks in a batch."""
        return self.vectors * self.lanes


def method_of(task: Task) -> str:
    tiles = task.hashes.tiles
    if not task.xor:
        return "fft"
    if tiles >= _MANY_TILES:
        return "blas"
    return "rows" if tiles < 8 and tiles != 4 and task.hashes.tile_size >= 8 else "squares"


def groups_of(task: Task) -> int:
    tiles = task.hashes.tiles
    return -(-tiles // 4) * 4 if method_of(task) == "squares" else tiles


def gathered(task: Task, a: float, b: float) -> float:
    """The work of hashing columns of that many entries, as the rows of a dense side."""
    return (min(task.shape[0], 32 * a) + min(task.shape[1], 32 * b)) / 2


def choose_geometry(task: Task, gathered: float, ks: int = 2**30) -> Geometry:
    """A batch for BLAS is long, and costs as much when half empty, so it is cut down to ``ks``."""
    tiles, size, depth = task.hashes.tiles, task.hashes.tile_size, task.hashes.depth
    method, groups, lanes = method_of(task), groups_of(task), VECTOR // task.dtype.itemsize
    vectors = {
        "rows": 4 if tiles * size <= 8192 else 2,
        "squares": 4,
        "fft": 2 if tiles == 1 else 8,
        "blas": 65,  # odd, since strides that are powers of two collide in the cache
    }[method]
    # A small problem takes wider batches, or the calls would cost more than the work.
    while vectors < 16 and vectors * (tiles * size + gathered) <= 2048:
        vectors *= 2
    if method == "blas":
        vectors = min(vectors, -(-ks // lanes) | 1)
    length = size
    if method != "fft":
        # Each slice hashes all the entries again, so it should not be much shorter than they are.
        wanted = max(gathered, 4096) * (2 if method == "rows" else 1) / tiles
        length = min(size, 1 << max(round(math.log2(wanted)), 3))
    rows, half = sum(task.shape), task.memory // 2
    packs = rows * (VECTOR + 12 * depth + 8) <= half
    spare = half - rows * (12 * depth + 8)
    if packs:
        vectors = min(vectors, spare // max(rows * VECTOR, 1))
    copies = 6 if method == "fft" else 2
    while copies * groups * length * vectors * VECTOR > min(half, 2**32):
        if method != "fft" and length > 8 and (method == "blas" or vectors == 1):
            length //= 2
        elif vectors > 1:
            vectors //= 2
        else:
            break
    if method == "fft":
        return Geometry(
            method, vectors, lanes, _WHOLE, _WHOLE, (size * vectors + 1) * lanes, groups, packs
        )
    slice_bits = length.bit_length() - 1
    block_bits = min(slice_bits, _BLOCK_BITS if vectors <= 8 else 4)
    stride = (length * vectors + (length >> block_bits)) | 1
    return Geometry(method, vectors, lanes, slice_bits, block_bits, stride * lanes, groups, packs)
