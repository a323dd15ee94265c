"""Freivalds' test: a few random bilinear forms of a product, in floats and modulo primes.

It vouches for what the tables and their decoders find, so it shares no hash and no kernel with
them.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from cmm.base.panel import Block, Panel, Sparse, frozen
from cmm.passes.blocks import column_of, lengths
from cmm.passes.survey import Totals, keys
from cmm.passes.threads import in_order, runs

#: Their product is over 2^59, so no difference of two integers that float64 holds escapes all.
PRIMES = (2**20 - 3, 2**20 - 5, 2**20 - 17)
_MODULI = np.array(PRIMES)[:, None]
#: So many products of two numbers under 2^20 add exactly in float64.
_EXACT_RUN = 2**12
#: The largest product of a row's weight and a column's.
_WEIGHT = 4
#: The entries of a claimed product that are taken at a time.
_CLAIMED = 2**18
#: A smaller sparse block is folded by NumPy, so that a small job need not load a kernel.
_WORTH_COMPILING = 2**16


class Fingerprint:
    """The sums of x[i]·(AB)[i, j]·y[j] over each of ``bands``² blocks, for random weights.

    ``salts`` are two random numbers under 2^62, from which the weights come. With ``integer`` it
    also has one such sum over the whole product modulo each of `PRIMES`.
    """

    nbytes = 0

    def __init__(
        self, shape: tuple[int, int], bands: int, salts: tuple[int, int], integer: bool
    ) -> None:
        self.heights = [max(-(-count // bands), 1) for count in shape]
        self.bands, self.salts, self.integer = bands, salts, integer
        self.sums = np.zeros((bands, bands))
        #: The same sums, had the ks not cancelled. Rounding errors are relative to these.
        self.sizes = np.zeros((bands, bands))
        self.residues = np.zeros(len(PRIMES), np.int64)

    def add(self, panel: Panel) -> None:
        (a, a_residues), (b, b_residues) = self._fold(panel.a, 0), self._fold(panel.b, 1)
        self.sums += a @ b.T
        self.sizes += np.abs(a) @ np.abs(b).T
        if self.integer:
            self.residues = (self.residues + (a_residues * b_residues % _MODULI).sum(1)) % PRIMES

    def merge(self, other: Fingerprint) -> None:
        self.sums += other.sums
        self.sizes += other.sizes
        self.residues = (self.residues + other.residues) % PRIMES

    def finish(self) -> Fingerprint:
        return self

    def tolerance(self, totals: Totals, left_out: float) -> float:
        """What rounding can do to a sum, with entries of norm ``left_out`` taken for zero.

        ``sizes`` may be small by chance, so a multiple of the whole product's bound stands by.
        """
        whole, _, entry = totals.norms
        unit = _WEIGHT * 2.0**-53
        local = unit * float(self.sizes.max()) / _WEIGHT + unit * entry
        underflow = _WEIGHT * (totals.terms + sum(totals.entries) * totals.peak) * 2.0**-1074
        return (
            local * (32 + totals.longest) + 64 * unit * whole + 4 * _WEIGHT * left_out + underflow
        )

    def less(self, matrix: Any, threads: int = 1) -> Fingerprint:
        """The fingerprint of the product less a SciPy COO matrix that is sorted by row."""

        def negated(run: range) -> Fingerprint:
            rows, cols, values = (x[run.start : run.stop] for x in (*matrix.coords, matrix.data))
            firsts = np.flatnonzero(np.append(True, rows[1:] != rows[:-1]))
            a = Sparse.picking(matrix.shape[0], rows.take(firsts), np.full(len(firsts), -1.0))
            b = Sparse((matrix.shape[1], len(firsts)), np.append(firsts, len(rows)), cols, values)
            part = Fingerprint(matrix.shape, self.bands, self.salts, self.integer)
            part.add(Panel(firsts, a, b))
            return part

        rest = copy.deepcopy(self)
        with np.errstate(all="ignore"):
            for part in in_order(negated, runs(matrix.nnz, _CLAIMED), threads):
                rest.merge(part)
        return rest

    def _fold(self, block: Block, side: int) -> tuple[np.ndarray, Any]:
        """The weighted sums of each column: one for each band, and one for each prime."""
        sparse, salt, residues = isinstance(block, Sparse), self.salts[side], None
        if self.integer:
            shifts = np.array([[4], [24], [44]], np.uint64)
            small = (_bits(block, salt) >> shifts & np.uint64(2**20 - 1)).view(np.int64)
            residues = (_sparse_residues if sparse else _dense_residues)(block, small)
        return _folded(block, salt, self.bands, self.heights[side]), residues


def _bits(block: Block, salt: int) -> np.ndarray:
    """Random ones for each row of a dense block, or for the row of each sparse entry."""
    index = block.indices if isinstance(block, Sparse) else np.arange(block.shape[0])
    return keys(index.astype(np.int64) + salt)


def _folded(block: Block, salt: int, bands: int, height: int) -> np.ndarray:
    width = block.shape[1]
    if isinstance(block, Sparse) and len(block.values) >= _WORTH_COMPILING:
        from cmm.kernels.fingerprint import fold_columns

        folded, values = np.zeros((bands, width)), block.values.astype(np.float64, copy=False)
        fold_columns(*map(frozen, (block.indptr, block.indices, values)), salt, height, folded)
        return folded
    # The sign and the mantissa of a float between 1 and 2.
    bits = _bits(block, salt) & np.uint64(0x800FFFFFFFFFFFFF) | np.uint64(0x3FF << 52)
    weights = bits.view(np.float64)
    if isinstance(block, Sparse):
        cells = block.indices // height * np.int64(width) + column_of(block)
        return np.bincount(cells, weights * block.values, bands * width).reshape(bands, width)
    block = block.astype(np.float64, copy=False)
    spans = (slice(band * height, (band + 1) * height) for band in range(bands))
    return np.array([weights[span] @ block[span] for span in spans])


def _reduced(values: np.ndarray) -> list[np.ndarray]:
    """Integers under 2^20 that are congruent to the values: one array for all primes, or each."""
    if max(values.max(initial=0), -values.min(initial=0)) < 2**20:
        return [values]
    whole = values.astype(np.int64)
    return [whole - whole // prime * prime for prime in PRIMES]


def _dense_residues(block: Any, weights: np.ndarray) -> np.ndarray:
    total = np.zeros((len(PRIMES), block.shape[1]), np.int64)
    for start in range(0, len(block), _EXACT_RUN):
        run = slice(start, start + _EXACT_RUN)
        parts = _reduced(block[run])
        shares = np.split(weights[:, run].astype(np.float64), len(parts))
        sums = np.vstack([share @ part for share, part in zip(shares, parts, strict=True)])
        total = (total + sums.astype(np.int64)) % _MODULI
    return total


def _sparse_residues(block: Any, weights: np.ndarray) -> np.ndarray:
    terms = weights * np.array(_reduced(block.values)).astype(np.int64, copy=False)
    counts = lengths(block)
    if counts.max(initial=0) > 2**22:  # or a column's sum could overflow
        terms %= _MODULI
    total = np.zeros((len(PRIMES), len(counts)), np.int64)
    if counts.any():
        total[:, counts > 0] = np.add.reduceat(terms, block.indptr[:-1][counts > 0], axis=1)
    return total % _MODULI
