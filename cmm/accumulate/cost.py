"""What each route costs."""

import math

from cmm.base.hashing import Hashes


def predict_seconds(
    hashes: Hashes,
    shape: tuple[int, int],
    inner: int,
    a_entries: float,
    b_entries: float,
    terms: float,
    single: bool = False,
) -> float:
    """The time that one core takes over a table, by the best route."""
    width = 0.5 if single else 1.0
    entries = a_entries + b_entries
    cells = hashes.tiles * hashes.tile_size
    each = 0.15 * cells * math.log2(2 * hashes.tile_size) + 0.045 * hashes.buckets
    direct = hashes.depth * (1.0 * terms + 2 * entries)
    transform = hashes.depth * width * (0.5 * entries + inner * each)
    blas = shape[0] * shape[1] * (0.045 * width * inner + 1.5 * hashes.depth)
    return 1e-9 * (min(direct, transform, blas) + entries + 2 * hashes.depth * hashes.buckets)


def predict_bytes(hashes: Hashes, shape: tuple[int, int], memory: int, single: bool = False) -> int:
    """About the most memory that one table accumulator holds."""
    return 16 * hashes.depth * hashes.buckets + min(memory, 2**26)
