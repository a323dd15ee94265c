"""A look at the data: its principal axes, and how some pairs stand to them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cmm.base import rates
from cmm.engines.screen.folding import Folding
from cmm.engines.screen.part import Part, cosine_cuts
from cmm.kernels.screen import PLACES
from cmm.select.selector import Selector
from cmm.select.which import Which

#: The sizes of head that are tried.
HEADS = (0, 2, 8, 16, 24, 32, 48, 64, 96, 128, 192, 256)
#: The rows a side whose pairs are looked at, and the rows that the axes are fitted to.
_SIDES, _FITTED = (32, 320), (64, 4096)
#: The bytes that each pair takes while it is looked at.
_PAIR_BYTES = 64
#: Pairs are counted in a grid of so many steps to a unit of cosine.
_GRID = 40
#: No rounding takes more than this off a cosine, in a design worth pricing.
_ROUNDING = 0.04
#: An axis with under this share of the first one's energy is left out.
_FAINT = 1e-7


class Floors(NamedTuple):
    """Those of a sample's rows, and of its columns, which are infinite unless they have lists."""

    rows: np.ndarray
    cols: np.ndarray
    #: No floor of any pair, in the sample or not, is lower.
    least: float


class Census(NamedTuple):
    """For one size of head, the sample's pairs in groups that are alike.

    With both signs wanted, a pair is here twice, as itself and negated.
    """

    head: int
    #: Each group's share of all pairs.
    shares: np.ndarray
    #: The cosine of their rests, and the one that they would need to reach the cut.
    cosines: np.ndarray
    needed: np.ndarray
    #: What a unit of the whole cosine is in the rests'.
    leverage: np.ndarray


class Sample:
    """``seconds`` is about the time that it may take, and ``memory`` the bytes."""

    def __init__(
        self,
        part: Part,
        folding: Folding,
        seconds: float,
        memory: int,
        random: np.random.Generator,
        fit: bool = True,
    ) -> None:
        self.part, self.folding = part, folding
        width, fitting = folding.width, memory // (16 * folding.width)
        side = min(math.sqrt(seconds / rates.SCREEN_SAMPLE), math.sqrt(memory / _PAIR_BYTES))
        side = int(np.clip(min(side, fitting), *_SIDES))
        (self.rows, self.a), (self.cols, self.b) = (self._draw(at, side, random) for at in (0, 1))
        #: Orthonormal columns, and then columns of zeros if the data has too few.
        self.axes = np.zeros((width, PLACES), np.float32)
        others = self.b
        if fit:
            # That takes three products, with eight rows for each axis, and a factorisation.
            axes = min(math.sqrt(seconds / (96 * width * rates.MULTIPLY_FLOAT32)), width / 2)
            others = self._draw(2, int(np.clip(min(8 * axes, fitting), *_FITTED)), random)[1]
            most = max(head for head in HEADS if head <= max(min(axes, len(others) / 4), PLACES))
            found = _principal_axes(others, min(most, width, len(others)))
            self.axes = np.pad(found, ((0, 0), (0, most - found.shape[1])))
        #: Those of the rows, and of more variables that stand for the columns. See `boxes`.
        self.places = self.a @ self.axes[:, :PLACES], others @ self.axes[:, :PLACES]
        self._heads = self.a @ self.axes, self.b @ self.axes
        self.cosines = self.a @ self.b.T
        weights = part.comparison.left.weights[self.rows], part.comparison.right.weights[self.cols]
        self._weights = np.multiply.outer(*weights)
        self._valid = self._weights > 0
        if part.comparison.symmetric:
            self._valid &= self.rows[:, None] != self.cols

    def _draw(
        self, which: int, count: int, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the rows (0), the columns (1) or both (2)."""
        sides = self.part.sides if which == 2 else [self.part.sides[-which]]
        places, rows = [], []
        for vectors, span in sides:
            chosen = random.choice(len(span), min(count // len(sides), len(span)), replace=False)
            places.append(np.sort(chosen) + span.start)
            rows.append(self.folding.rows(vectors, places[-1]))
        return places[0], np.concatenate(rows)

    def guessed_floors(self, which: Which) -> Floors:
        """The floors that the sample's rows and columns will have at least, by their own pairs."""
        scores = np.where(self._valid, which.score(self.cosines) * self._weights, 0)

        def ranked(lines: np.ndarray, share: float) -> np.ndarray:
            rank = min(int(share * lines.shape[1]), lines.shape[1] - 1)
            return np.maximum(-np.partition(-lines, rank)[:, rank], which.delta)

        rows, cols = np.full(len(self.rows), which.delta), np.full(len(self.cols), np.inf)
        if which.per_row:
            rows = ranked(scores, which.per_row / len(self.part.cols))
            if self.part.comparison.symmetric:
                cols = ranked(scores.T, which.per_row / len(self.part.rows))
        elif which.k:
            rows[:] = ranked(scores.reshape(1, -1), which.k / self.part.count)[0]
        return Floors(rows, cols, which.delta)

    def floors(self, selector: Selector) -> Floors:
        """As they are now."""
        cols = selector.floors(self.cols) if selector.both_ways else np.full(len(self.cols), np.inf)
        return Floors(selector.floors(self.rows), cols, selector.floor)

    def cosine_cuts(self, floors: Floors) -> np.ndarray:
        """What each pair must reach, given the floors of the rows and of the columns."""
        cuts = cosine_cuts(self.part.comparison, np.minimum.outer(*floors[:2]), self._weights)
        return np.where(self._valid, cuts, 2).astype(np.float32)

    def censuses(self, cuts: np.ndarray, sign: int) -> list[Census]:
        heads = (head for head in HEADS if head <= self.axes.shape[1])
        return [self._census(head, cuts, sign) for head in heads]

    def _census(self, head: int, cuts: np.ndarray, sign: int) -> Census:
        a, b = (each[:, :head] for each in self._heads)
        rests = (np.maximum(1 - np.einsum("ij,ij->i", each, each), 1e-4) ** -0.5 for each in (a, b))
        leverage, known = np.multiply.outer(*rests), a @ b.T
        cosines, groups = (self.cosines - known) * leverage, []
        for turn in (sign,) if sign else (1, -1):
            needed = (cuts - turn * known) * leverage
            near = np.flatnonzero((needed < 1 + _ROUNDING * leverage) & (cuts <= 1))
            some = [each.ravel().take(near) for each in (cosines, needed, leverage)]
            some[0], some[1] = np.clip(turn * some[0], -0.9999, 0.9999), np.maximum(some[1], -1)
            cells = ((np.minimum(some[1], 2) + 1) * _GRID).astype(np.intp) * _GRID
            cells += ((some[0] + 1) * (_GRID / 2)).astype(np.intp)
            counts = np.bincount(cells)
            filled = np.flatnonzero(counts)
            means = (np.bincount(cells, each)[filled] / counts[filled] for each in some)
            groups.append((counts[filled] / cuts.size, *means))
        return Census(head, *map(np.concatenate, zip(*groups, strict=True)))


def _principal_axes(rows: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal columns near the leading right singular vectors. Any would be correct."""
    start = _orthonormal(rows[np.linspace(0, len(rows) - 1, count).astype(int)].T)
    return _orthonormal(rows.T @ _orthonormal(rows @ start))


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """The left singular vectors, but for those too faint to come out orthogonal."""
    columns = columns.astype(np.float64)
    squares, turns = (each[..., ::-1] for each in np.linalg.eigh(columns.T @ columns))
    kept = squares > _FAINT * squares.max(initial=0)
    return (columns @ (turns[:, kept] / np.sqrt(squares[kept]))).astype(np.float32)
