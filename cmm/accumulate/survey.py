"""What every pass learns about its inputs: that they are finite, how large, and a checksum."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cmm.base.errors import InputError
from cmm.base.hashing import Hashes
from cmm.base.panel import Feed, Panel, Sparse


@dataclass(frozen=True)
class Totals:
    """The default is the totals of nothing; ``+`` joins those of different k."""

    checksums: tuple[int, int] = (0, 0)
    entries: tuple[int, int] = (0, 0)
    terms: int = 0
    live: tuple[np.ndarray | None, np.ndarray | None] = (None, None)
    norms: tuple[float, float, float] = (0.0, 0.0, 0.0)
    peak: float = 0.0
    longest: int = 0


def cell_rounding(totals: Totals, hashes: Hashes, single: bool = False) -> float:
    unit = 2.0**-24 if single else 2.0**-53
    return 64 * unit * (totals.norms[0] / math.sqrt(hashes.buckets) + totals.norms[2])


def _key(number: np.ndarray) -> np.ndarray:
    x = (number + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
    return (x ^ (x >> 31)) | 1


class Survey:
    nbytes = 0

    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self.sums = np.zeros(5, object)
        self.norms = np.zeros(3)
        self.live: list = [np.zeros(0, np.int64)] * 2

    @np.errstate(all="ignore")
    def add(self, panel: Panel) -> None:
        sizes = []
        for side, block in enumerate((panel.a, panel.b)):
            width = block.shape[1]
            if isinstance(block, Sparse):
                i, v = block.indices.astype(np.int64), block.values.astype(float)
                k = np.repeat(np.arange(width), np.diff(block.indptr))
                if self.live[side] is not None:
                    self.live[side] = np.union1d(self.live[side], i)
            else:
                i, k = np.nonzero(block)
                v, self.live[side] = block[i, k].astype(float), None
            for at in np.flatnonzero(~np.isfinite(v))[:1]:
                place = self.feed.describe(side, int(i[at]), int(panel.ks[k[at]]))
                raise InputError(f"{place} is {v[at]}. Replace or remove such values.")
            bits = (v + 0.0).view(np.uint64)
            mixed = (bits ^ bits >> 32) * _key(2 * i) * _key(2 * panel.ks + 1)[k]
            self.sums[side] += int(mixed.sum())
            count, top = np.bincount(k[v != 0], minlength=width), np.zeros(width)
            self.sums[2 + side] += int(count.sum())
            np.maximum.at(top, k, abs(v))
            sizes.append((count, np.sqrt(np.bincount(k, v * v, width)), top))
        (m, a, p), (n, b, q) = sizes
        self.sums[4] += int(m @ n)
        self.norms += a @ b, a @ q + p @ b, p @ q

    def merge(self, other: Survey) -> None:
        self.sums += other.sums
        self.norms += other.norms
        self.live = [
            None if x is None or y is None else np.union1d(x, y)
            for x, y in zip(self.live, other.live, strict=True)
        ]

    def finish(self) -> Totals:
        s = self.sums
        rows, cols = (
            None if x is None or len(x) > min(2**20, n / 2) else x
            for x, n in zip(self.live, self.feed.shape, strict=True)
        )
        checksums = s[0] % 2**64, s[1] % 2**64
        return Totals(checksums, (s[2], s[3]), s[4], (rows, cols), tuple(self.norms.tolist()))
