"""Where an entry of the product lands in the table, and with which sign."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cmm.base.errors import UsageError
from cmm.base.limits import MAX_BUCKETS, MAX_DEPTH

PRIME = 2**31 - 1
ROWS, COLS = 0, 1


def draw_polynomials(seed: int, purpose: str, count: int) -> np.ndarray:
    """``count`` independent cubics over `PRIME`, as uint64 coefficients, constant term first.

    SHAKE-256 gives the same ones on every machine and NumPy version, so separate jobs merge, and
    a longer draw begins with the shorter one.
    """
    stream = hashlib.shake_256(f"cmm {purpose} {seed}".encode()).digest(32 * count)
    return (np.frombuffer(stream, "<u8") % np.uint64(PRIME)).reshape(count, 4)


def evaluate(polynomials: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Each cubic at each index: int64 of shape (polynomials, indices), 4-wise independent."""
    x = np.asarray(index, np.int64)
    coefficients = polynomials.astype(np.int64)[:, :, None]
    value = coefficients[:, 3]
    for power in (2, 1, 0):
        value = value * x + coefficients[:, power]
        value -= value // PRIME * PRIME  # NumPy vectorises // by a constant, but not %
    return value


class Places(NamedTuple):
    """The hashes of some rows, or of some columns. Each is int64 of shape (depth, indices)."""

    group: np.ndarray
    offset: np.ndarray
    sign: np.ndarray


@dataclass(frozen=True, eq=False)
class Hashes:
    """The layout of a table, and one cubic for each repetition and side.

    A hash value v gives the sign (its lowest bit), and from u = v >> 1 the offset within a tile
    (u modulo the tile's size) and the group (the top of u). So the three are independent, and
    halving the tile's size folds the table.
    """

    buckets: int
    tiles: int
    transform: str  # "wht": offsets combine by XOR; "fft": by their sum modulo the tile's size
    polynomials: np.ndarray  # uint64 (depth, 2, 4)

    @classmethod
    def draw(
        cls,
        buckets: int,
        depth: int,
        tiles: int = 1,
        transform: str = "auto",
        seed: int = 0,
        purpose: str = "table",
    ) -> Hashes:
        """Random hashes. Those of different purposes are independent."""
        transform = check_layout(buckets, depth, tiles, transform)
        polynomials = draw_polynomials(seed, purpose, 2 * depth).reshape(depth, 2, 4)
        return cls(buckets, tiles, transform, polynomials)

    @classmethod
    def one_to_one(cls, shape: tuple[int, int]) -> Hashes:
        """The member of the family whose single repetition is the product itself, row by row."""
        buckets = max(shape[0] * shape[1], 1)
        polynomials = np.zeros((1, 2, 4), np.uint64)
        polynomials[0, :, 1] = 2 * shape[1] % PRIME, 2
        return cls(buckets, 1, check_layout(buckets, 1, 1, "fft"), polynomials)

    def is_one_to_one(self, shape: tuple[int, int]) -> bool:
        """Whether these are `one_to_one`, so that the table has no noise but rounding."""
        return (
            self.buckets == max(shape[0] * shape[1], 1)
            and (self.tiles, self.transform) == (1, "fft")
            and np.array_equal(self.polynomials, Hashes.one_to_one(shape).polynomials)
        )

    @property
    def depth(self) -> int:
        return len(self.polynomials)

    @property
    def tile_size(self) -> int:
        """The cells in one tile, c = b / G²."""
        return self.buckets // self.tiles**2

    def first(self, depth: int) -> Hashes:
        """The first repetitions alone."""
        return replace(self, polynomials=self.polynomials[:depth])

    def places(self, side: int, index: np.ndarray) -> Places:
        """Hash rows (`ROWS`) or columns (`COLS`)."""
        value = evaluate(self.polynomials[:, side], index)
        rest = value >> 1
        offset = rest - rest // self.tile_size * self.tile_size
        return Places(rest * self.tiles >> 30, offset, 1 - 2 * (value & 1))

    def combine(self, row: Places, col: Places) -> tuple[np.ndarray, np.ndarray]:
        """The cell and the sign of each entry; the two arguments broadcast."""
        if self.transform == "wht":
            offset = row.offset ^ col.offset
        else:
            offset = (row.offset + col.offset) % self.tile_size
        return (row.group * self.tiles + col.group) * self.tile_size + offset, row.sign * col.sign

    def locate(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell and the sign of each entry, both of shape (depth, entries)."""
        return self.combine(self.places(ROWS, rows), self.places(COLS, cols))


def check_layout(buckets: int, depth: int, tiles: int, transform: str) -> str:
    """Refuse impossible sizes, and return the transform with ``auto`` settled."""
    if not 1 <= buckets <= MAX_BUCKETS:
        raise UsageError(f"buckets (-b) must be between 1 and {MAX_BUCKETS}, not {buckets}.")
    if not 1 <= depth <= MAX_DEPTH:
        raise UsageError(f"depth (-d) must be between 1 and {MAX_DEPTH}, not {depth}.")
    if tiles < 1:
        raise UsageError(f"tiles must be at least 1, not {tiles}.")
    size, spare = divmod(buckets, tiles**2)
    if spare:
        raise UsageError(
            f"{tiles} tiles a side make {tiles**2} in all, which must divide the {buckets} "
            f"buckets. Use -b {(size + 1) * tiles**2}, or fewer tiles."
        )
    if transform not in ("auto", "wht", "fft"):
        raise UsageError(f"transform must be auto, wht or fft, not {transform!r}.")
    power_of_two = size & (size - 1) == 0
    if transform == "wht" and not power_of_two:
        raise UsageError(
            f"the Walsh-Hadamard transform needs a power of two for the cells of a tile, not "
            f"{size}. Use -b {tiles**2 << size.bit_length()}, or --transform fft."
        )
    if transform == "auto":
        return "wht" if power_of_two else "fft"
    return transform
