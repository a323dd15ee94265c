"""What every pass learns about its inputs: that they are finite, how large, and a checksum."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from cmm.base.errors import InputError
from cmm.base.hashing import Hashes
from cmm.base.panel import Block, Panel, Sparse, frozen, lines
from cmm.base.runtime import kernels_loaded
from cmm.passes.blocks import column_of, columns, stored

#: The most rows or columns that are listed as live.
_MOST_LIVE = 2**20
#: Sparse rows are summed in this many bins, whose largest bounds the largest row.
_BINS = 2**14
#: NumPy surveys blocks up to the first size, and the second in all, to spare small jobs numba.
_SMALL_BLOCK, _SMALL_JOB = 2**19, 2**22
#: What it surveys in all where the kernels are loaded already.
_TINY_JOB = 2**15
#: Magnitudes between this and its inverse can be squared and summed.
_SAFE = 1e-140

Live = np.ndarray | None


def _nothing_live() -> tuple[Live, Live]:
    return np.empty(0, np.int64), np.empty(0, np.int64)


@dataclass(frozen=True)
class Totals:
    """The default is the totals of nothing; ``+`` joins those of different k, or different feeds.

    Pairs are for A and B. |A||B| is the product of the magnitudes, in which nothing cancels.
    """

    #: Sums modulo 2^64 that depend on the nonzero values and their positions, and nothing else.
    checksums: tuple[int, int] = (0, 0)
    #: The nonzero values.
    entries: tuple[int, int] = (0, 0)
    #: The nonzero products A[i, k]·B[k, j].
    terms: int = 0
    #: The sorted rows of A and columns of B that hold a nonzero. None stands for all of them, and
    #: is given for dense input, and when there are over 2^20 or over half.
    live: tuple[Live, Live] = field(default_factory=_nothing_live)
    #: Upper bounds for |A||B|: its Frobenius norm, the norm of a row plus that of a column, and an
    #: entry. They hold for the sum over any of the ks too.
    norms: tuple[float, float, float] = (0.0, 0.0, 0.0)
    #: The largest magnitude in A or B.
    peak: float = 0.0
    #: An upper bound on the terms in one entry of the product.
    longest: int = 0
    #: No nonzero term is smaller. It is 0 for large dense input, where it would not be free.
    least_term: float = math.inf

    def __add__(self, other: Totals) -> Totals:
        (a, b), (c, d) = self.checksums, other.checksums
        whole, line, entry = (x + y for x, y in zip(self.norms, other.norms, strict=True))
        return Totals(
            ((a + c) % 2**64, (b + d) % 2**64),
            (self.entries[0] + other.entries[0], self.entries[1] + other.entries[1]),
            self.terms + other.terms,
            (_union(self.live[0], other.live[0]), _union(self.live[1], other.live[1])),
            (whole, line, entry),
            max(self.peak, other.peak),
            self.longest + other.longest,
            min(self.least_term, other.least_term),
        )


def cell_rounding(totals: Totals, hashes: Hashes, float32: bool = False) -> float:
    """What the rounding error of a cell stays under, on any route.

    It is the size that a cell could reach before anything cancels, times the roundings on the way.
    The terms of one entry can all round the same way; those of different entries have random signs.
    """
    if not totals.terms:
        return 0.0
    whole, line, entry = totals.norms
    size = (whole + line * math.sqrt(hashes.tiles - 1)) / math.sqrt(hashes.buckets) + entry
    relative, absolute = rounding_rates(totals, hashes, float32)
    return relative * size + absolute


def rounding_rates(totals: Totals, hashes: Hashes, float32: bool) -> tuple[float, float]:
    """The rounding error of a cell as a share of its terms' magnitudes, and that of underflow."""
    crowd = totals.terms / hashes.buckets
    relative = 2.0**-53 * (32 + totals.longest / 2 + 4 * math.sqrt(crowd))
    if not (float32 and totals.terms):
        return relative, 0.0
    # Float32 sums run over one batch of ks, and are then added in float64.
    roundings = 16 + min(totals.longest, 1024) / 4 + 4 * (crowd / totals.longest) ** 0.25
    return relative + 2.0**-24 * roundings, 2.0**-126 * totals.longest * (1 + totals.peak)


def keys(numbers: np.ndarray) -> np.ndarray:
    """An odd, well mixed uint64 for each number: 2i for row i, and 2k + 1 for inner index k."""
    x = (numbers + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
    return (x ^ (x >> 31)) | 1


def _union(first: Live, second: Live) -> Live:
    if first is None or second is None:
        return None
    both = np.concatenate([first, second])
    size = int(both.max(initial=0)) + 1
    if size <= 8 * len(both):
        seen = np.zeros(size, bool)
        seen[both] = True
        both = np.flatnonzero(seen)
    else:
        both.sort()
        both = both[np.diff(both, prepend=-1) > 0].astype(np.int64)
    return both if len(both) <= _MOST_LIVE else None


class Described(Protocol):
    """The part of a feed that a survey needs."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def describe(self, side: int, index: int, k: int) -> str: ...


class _Columns(NamedTuple):
    """What one read of a block gives."""

    counts: np.ndarray
    norms: np.ndarray
    tops: np.ndarray
    #: No nonzero magnitude in the block is smaller.
    least: float


class _Side:
    """The sums over one factor."""

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self.checksum = self.entries = self.read = 0
        self.most_plain = _TINY_JOB if kernels_loaded() else _SMALL_JOB
        self.peak = 0.0
        self.live: Live = np.empty(0, np.int64)
        self.unsorted: list[np.ndarray] = []
        self.waiting = 0
        #: The nonzeros and squares of sparse rows, and a bound on those of any dense row.
        self.bins = np.zeros((min(_BINS, 1 << rows.bit_length()), 2))
        self.dense = np.zeros(2)
        self.row_keys: np.ndarray | None = None

    def add(self, block: Block, column_keys: np.ndarray) -> _Columns:
        width = block.shape[1]
        out = np.zeros(width, np.int64), np.zeros(width), np.zeros(width, np.uint64)
        self.read += stored(block) if stored(block) <= _SMALL_BLOCK else _SMALL_JOB + 1
        if not isinstance(block, Sparse) and self.row_keys is None:
            self.row_keys = keys(2 * np.arange(self.rows))
        read = self._read_compiled if self.read > self.most_plain else self._read_plain
        checksum = int(read(block, column_keys, *out)) if stored(block) else 0
        counts, squares, tops = out[0], out[1], out[2].view(np.float64)
        safe = (tops > _SAFE) & (tops < 1 / _SAFE)
        norms = np.where(safe, np.sqrt(squares), tops * np.sqrt(counts))
        self.checksum += checksum
        self.entries += int(counts.sum())
        self.peak = max(self.peak, float(tops.max(initial=0)))
        if not isinstance(block, Sparse):
            self.live = None
            self.dense += np.count_nonzero(counts), np.square(tops).sum()
        elif self.live is not None:
            self.unsorted.append(block.indices[block.values != 0])
            self.waiting += len(self.unsorted[-1]) + 64
            if self.waiting > max(len(self.live), 2**16):
                self.settle()
        return _Columns(counts, norms, tops, self._least(block))

    def _least(self, block: Block) -> float:
        if not isinstance(block, Sparse) and self.read > _SMALL_JOB:
            return 0.0
        if not isinstance(block, Sparse) and self.read > self.most_plain:
            from cmm.kernels.survey import least_magnitude

            flat, stride, by_rows = lines(block)
            return least_magnitude(flat, stride, *(block.shape if by_rows else block.shape[::-1]))
        sizes = np.abs(block.values if isinstance(block, Sparse) else block)
        return float(sizes.min(initial=np.inf) or sizes[sizes > 0].min(initial=np.inf))

    def _read_plain(self, block: Block, column_keys: np.ndarray, *out: np.ndarray) -> np.uint64:
        counts, squares, tops = out
        values = np.add(block.values if isinstance(block, Sparse) else block, 0, dtype=np.float64)
        bits = values.view(np.uint64)
        mixed, magnitudes = bits ^ bits >> 32, np.abs(values).view(np.uint64)
        if not isinstance(block, Sparse):
            counts += np.count_nonzero(values, axis=0)
            squares += np.einsum("ik,ik->k", values, values)
            tops += magnitudes.max(axis=0)
            assert self.row_keys is not None
            return np.einsum("ik,i->k", mixed, self.row_keys) @ column_keys
        column, rows = column_of(block), block.indices.astype(np.int64)
        counts += np.bincount(column[values != 0], minlength=len(counts))
        squares += np.bincount(column, values * values, len(counts))
        np.maximum.at(tops, column, magnitudes)
        for sums, weights in zip(self.bins.T, (values != 0, values * values), strict=True):
            sums += np.bincount(rows & (len(sums) - 1), weights, len(sums))
        return (mixed * keys(2 * rows)) @ column_keys[column]

    def _read_compiled(self, block: Block, column_keys: np.ndarray, *out: np.ndarray) -> np.uint64:
        from cmm.kernels.survey import survey_columns, survey_rows, survey_sparse

        if isinstance(block, Sparse):
            arrays = map(frozen, (block.indptr, block.indices, block.values))
            return survey_sparse(*arrays, self.bins, column_keys, *out)
        flat, stride, by_rows = lines(block)
        survey = survey_rows if by_rows else survey_columns
        return survey(flat, stride, self.row_keys, column_keys, *out)

    def settle(self) -> None:
        if self.unsorted:
            self.live = _union(self.live, np.concatenate(self.unsorted))
        if self.live is not None and 2 * len(self.live) > self.rows:
            self.live = None
        self.unsorted, self.waiting = [], 0

    def merge(self, other: _Side) -> None:
        self.checksum += other.checksum
        self.entries += other.entries
        self.peak = max(self.peak, other.peak)
        self.live = _union(self.live, other.live)
        self.unsorted += other.unsorted
        self.bins += other.bins
        self.dense += other.dense

    def largest_row(self) -> tuple[int, float]:
        """Upper bounds on the nonzeros in a row, and on its norm."""
        count, squares = self.bins.max(axis=0) + self.dense
        return int(count), math.sqrt(squares + count * _SAFE**2)


class Survey:
    """Refuses NaN and infinity, and gives `Totals`, for little more than one read of each panel."""

    nbytes = 0

    def __init__(self, feed: Described) -> None:
        self.feed = feed
        # A block that is both sides of a panel is read once, into the third.
        self.sides = [_Side(rows) for rows in (*feed.shape, feed.shape[0])]
        self.terms = 0
        self.norms = np.zeros(3)
        #: The root of the sum of the squares of all terms.
        self.energy = 0.0
        self.least_term = math.inf

    @np.errstate(all="ignore")
    def add(self, panel: Panel) -> None:
        column_keys = keys(2 * panel.ks + 1)
        if panel.a is panel.b:
            a = b = self.sides[2].add(panel.a, column_keys)
        else:
            a, b = self.sides[0].add(panel.a, column_keys), self.sides[1].add(panel.b, column_keys)
        for side, found in enumerate((a, b)):
            if not np.isfinite(found.tops).all():
                self._refuse(panel, side, int(np.argmin(np.isfinite(found.tops))))
        if terms := int(a.counts @ b.counts):
            self.terms += terms
            self.least_term = min(self.least_term, a.least * b.least)
        outer = a.norms * b.norms
        line = a.norms * b.tops + a.tops * b.norms
        self.norms += outer.sum(), line.sum(), (a.tops * b.tops).sum()
        if top := outer.max(initial=0):
            self.energy = math.hypot(self.energy, top * math.sqrt(np.square(outer / top).sum()))

    def _refuse(self, panel: Panel, side: int, column: int) -> None:
        block = columns((panel.a, panel.b)[side], column, column + 1)
        values = block.values if isinstance(block, Sparse) else block[:, 0]
        at = int(np.argmin(np.isfinite(values)))
        row = int(block.indices[at]) if isinstance(block, Sparse) else at
        place = self.feed.describe(side, row, int(panel.ks[column]))
        remedy = "Replace or remove such values."
        if np.isnan(values[at]):
            remedy += " It is a missing value, which only `cmm pairs --missing pairwise` can take."
        raise InputError(f"{place} is {values[at]}. {remedy}")

    @np.errstate(all="ignore")
    def merge(self, other: Survey) -> None:
        for mine, theirs in zip(self.sides, other.sides, strict=True):
            mine.merge(theirs)
        self.terms += other.terms
        self.least_term = min(self.least_term, other.least_term)
        self.norms += other.norms
        self.energy = math.hypot(self.energy, other.energy)

    @np.errstate(all="ignore")
    def finish(self) -> Totals:
        a, b, both = self.sides
        for side in (a, b):
            if both.read:
                side.merge(both)
            side.settle()
        (a_count, a_norm), (b_count, b_norm) = a.largest_row(), b.largest_row()
        longest = min(a_count, b_count)
        whole, line, entry = self.norms.tolist()
        # Both by Cauchy-Schwarz. They are far the smaller where sparse terms seldom meet.
        whole = min(whole, math.sqrt(longest) * self.energy)
        entry = min(entry, a_norm * b_norm)
        return Totals(
            (a.checksum % 2**64, b.checksum % 2**64),
            (a.entries, b.entries),
            self.terms,
            (a.live, b.live),
            (whole, min(line, 2 * whole), entry),
            max(a.peak, b.peak),
            longest,
            self.least_term,
        )
