"""How the transform route lays out its work, for the caches and within its memory."""

from __future__ import annotations

import math
from typing import NamedTuple

from cmm.engines.sketch.accumulate.packing import VECTOR
from cmm.engines.sketch.accumulate.task import Task

#: `cmm.kernels.spectra.WHOLE`: the bits of a slice that is not transformed.
_WHOLE = 31
#: From this many tiles a side, spectra are multiplied in squares of `SQUARE` × `SQUARE` tiles.
_SEVERAL_TILES, SQUARE = 6, 8
#: From this many, multiplying the spectra is most of the work, and wider batches pay.
_MANY_TILES = 32
#: From this many, hashing and transforming cost next to nothing beside it.
COUNTLESS_TILES = 128
#: Sums of more bytes than this do not stay in the last level of cache from one batch to the next.
_CACHED_SUMS = 2**23
#: Slices of more lines than this leave the caches, and are not worth a shorter time hashing.
_LONG_SLICE = 2**14
#: The most vectors in a line. Longer ones would save nothing.
_WIDEST = 16
#: A block has 2^6 lines, which take at most half of a first-level cache unless they are very long.
_BLOCK_BITS = 6
#: A sparse block with more than this share of its entries is quicker to hash as a dense one.
DENSE_SHARE = 0.15


class Geometry(NamedTuple):
    """See `cmm.kernels.spectra`."""

    #: What multiplies the spectra: the kernels for "rows" or "squares", or NumPy for "fft".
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
    if not task.xor:
        return "fft"
    few = task.hashes.tiles < _SEVERAL_TILES
    return "rows" if few and task.hashes.tile_size >= 8 else "squares"


def groups_of(task: Task) -> int:
    tiles = task.hashes.tiles
    return -(-tiles // SQUARE) * SQUARE if method_of(task) == "squares" else tiles


def gathered(task: Task, a: float, b: float) -> float:
    """The work of hashing columns of that many entries, as the rows of a dense side."""
    return (min(task.shape[0], 32 * a) + min(task.shape[1], 32 * b)) / 2


def _best_vectors(task: Task, gathered: float, ks: int) -> int:
    """A narrow batch stays in the caches, and a wide one passes over the sums less often."""
    tiles, size, method = task.hashes.tiles, task.hashes.tile_size, method_of(task)
    if method == "fft":
        vectors = 2 if tiles == 1 else 8
    elif method == "rows":
        vectors = 2
    elif 8 * task.cells <= _CACHED_SUMS:
        vectors = 2 if tiles < _MANY_TILES else 4
    else:
        vectors = 4
        # A batch costs as much when it is half empty.
        needed = ks * task.dtype.itemsize / VECTOR
        while tiles >= _MANY_TILES and vectors < min(needed, _WIDEST):
            vectors *= 2
    # A small problem takes wider batches, or the calls would cost more than the work.
    while vectors < _WIDEST and vectors * (tiles * size + gathered) <= 2048:
        vectors *= 2
    return vectors


def choose_geometry(task: Task, gathered: float, ks: int = 2**30) -> Geometry:
    """For about ``ks`` inner indices, whose columns cost ``gathered`` to hash."""
    tiles, size, depth = task.hashes.tiles, task.hashes.tile_size, task.hashes.depth
    method, groups, lanes = method_of(task), groups_of(task), VECTOR // task.dtype.itemsize
    vectors, length = _best_vectors(task, gathered, ks), size
    if method != "fft":
        # Each slice hashes all the entries again, so it should not be much shorter than they are.
        wanted = max(gathered, 4096)
        if method == "rows":
            wanted = max(wanted, min(2 * wanted, _LONG_SLICE))
        length = min(size, 1 << max(round(math.log2(wanted / tiles)), 3))
    rows, half = sum(task.shape), task.memory // 2
    packs = rows * (VECTOR + 12 * depth + 8) <= half
    spare = half - rows * (12 * depth + 8)
    if packs:
        vectors = min(vectors, spare // max(rows * VECTOR, 1))
    copies = 6 if method == "fft" else 2
    while copies * groups * length * vectors * VECTOR > min(half, 2**32):
        if method != "fft" and length > 8 and (tiles >= COUNTLESS_TILES or vectors == 1):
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
