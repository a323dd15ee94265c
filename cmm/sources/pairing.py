"""Feeds: the strips of two sources, cut at the same ks into panels."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from cmm.base.errors import InputError
from cmm.base.panel import Block, Panel, Sparse
from cmm.sources.source import Source, Strip

#: Dense panels are cut at multiples of this, to fill the lanes of the vector kernels.
_LANES = 16


@dataclass(frozen=True)
class Factor:
    """A source, and the axis of it along which k runs."""

    source: Source
    axis: int

    @property
    def outer(self) -> int:
        return self.source.shape[1 - self.axis]

    @property
    def inner(self) -> int:
        return self.source.shape[self.axis]

    @property
    def bytes_per_k(self) -> float:
        source = self.source
        if source.dense:
            return self.outer * source.dtype.itemsize
        return source.entries * (source.dtype.itemsize + 4) / max(self.inner, 1)

    def strips(self, span: range, memory: int, width: float) -> Generator[Strip, None, None]:
        size = max(int(width * self.bytes_per_k), 1) if self.bytes_per_k else memory
        for strip in self.source.strips(self.axis, span, memory, size):
            if len(strip.ks):
                yield strip

    def describe(self, index: int, k: int) -> str:
        return self.source.place(index, k) if self.axis else self.source.place(k, index)


class Pair:
    """The feed of a product of two sources, or of the share of it that lies in ``span``."""

    def __init__(
        self,
        a: Source,
        b: Source,
        transpose_a: bool = False,
        transpose_b: bool = False,
        span: range | None = None,
    ) -> None:
        self.factors = Factor(a, int(not transpose_a)), Factor(b, int(transpose_b))
        left, right = self.factors
        if left.inner != right.inner:
            raise InputError(_mismatch(left, right))
        self.shape = (left.outer, right.outer)
        self.span = range(left.inner) if span is None else span

    @property
    def _distinct(self) -> tuple[Factor, ...]:
        return self.factors[:1] if self.factors[0] == self.factors[1] else self.factors

    @property
    def nbytes(self) -> int:
        return int(len(self.span) * sum(factor.bytes_per_k for factor in self._distinct))

    def panels(self, memory: int, panel_bytes: int) -> Iterator[Panel]:
        factors = self._distinct
        width = _width(factors, panel_bytes)
        streams = [factor.strips(self.span, memory // len(factors), width) for factor in factors]
        with closing(streams[0]), closing(streams[-1]):
            if len(streams) == 1:
                yield from (Panel(ks, block, block) for ks, block in streams[0])
            else:
                yield from _align(streams, self.shape)

    def describe(self, side: int, index: int, k: int) -> str:
        return self.factors[side].describe(index, k)


class Minus:
    """The feed of -C, as C times minus the identity, so that every accumulator can take it."""

    def __init__(self, c: Source, span: range | None = None) -> None:
        self.factors = (Factor(c, 1),)
        self.shape = c.shape
        self.span = range(c.shape[1]) if span is None else span

    @property
    def nbytes(self) -> int:
        return int(len(self.span) * self.factors[0].bytes_per_k)

    def panels(self, memory: int, panel_bytes: int) -> Iterator[Panel]:
        width = _width(self.factors, panel_bytes)
        with closing(self.factors[0].strips(self.span, memory, width)) as strips:
            for ks, block in strips:
                yield Panel(ks, block, Sparse.picking(self.shape[1], ks, np.full(len(ks), -1.0)))

    def describe(self, side: int, index: int, k: int) -> str:
        return self.factors[0].describe(index, k)


def _width(factors: tuple[Factor, ...], panel_bytes: int) -> float:
    """The ks in a panel. Sides that are asked for the same number seldom leave slivers."""
    width = panel_bytes / max(sum(factor.bytes_per_k for factor in factors), 1e-9)
    return width // _LANES * _LANES if width >= _LANES else max(int(width), 1)


def _align(streams: list[Generator[Strip, None, None]], shape: tuple[int, int]) -> Iterator[Panel]:
    held = [next(stream, None) for stream in streams]
    while any(strip is not None for strip in held):
        last = min(strip.ks[-1] for strip in held if strip is not None)
        cuts = [_cut(strip, last, outer) for strip, outer in zip(held, shape, strict=True)]
        (a, _), (b, _) = cuts
        ks = a.ks if np.array_equal(a.ks, b.ks) else _union(a.ks, b.ks)
        yield Panel(ks, _widen(a, ks), _widen(b, ks))
        held = [
            rest if len(rest.ks) else next(stream, None)
            for (_, rest), stream in zip(cuts, streams, strict=True)
        ]


def _union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    both = np.sort(np.concatenate([first, second]), kind="stable")  # merges two sorted runs
    return both[np.diff(both, prepend=-1) > 0]


def _cut(strip: Strip | None, last: int, outer: int) -> tuple[Strip, Strip]:
    """The part up to k = ``last``, and the rest. A side that has ended gives two empty ones."""
    if strip is None:
        nothing = np.empty(0, np.int64)
        strip = Strip(nothing, Sparse.picking(outer, nothing, np.empty(0)))
    ks, block = strip
    at = int(np.searchsorted(ks, last, "right"))
    if isinstance(block, Sparse):
        return Strip(ks[:at], block.columns(0, at)), Strip(ks[at:], block.columns(at, len(ks)))
    return Strip(ks[:at], block[:, :at]), Strip(ks[at:], block[:, at:])


def _widen(strip: Strip, ks: np.ndarray) -> Block:
    """The strip's block, with an empty column for each of ``ks`` that it lacks."""
    block = strip.block
    if len(strip.ks) == len(ks):
        return block
    assert isinstance(block, Sparse), "dense strips have no gaps"
    indptr = np.append(block.indptr[np.searchsorted(strip.ks, ks)], block.indptr[-1])
    return Sparse((block.shape[0], len(ks)), indptr, block.indices, block.values)


def _mismatch(left: Factor, right: Factor) -> str:
    """Why two factors do not fit, with each change of transposes that would."""
    flipped = (left.axis == 0, right.axis == 1)
    names = [
        f"{factor.source.name}{' transposed' * flip}"
        for factor, flip in zip((left, right), flipped, strict=True)
    ]
    change_a, change_b = (
        f"{'dropping' if flip else 'adding'} --transpose-{side}"
        for side, flip in zip("ab", flipped, strict=True)
    )
    options = [
        (left.outer == right.inner, change_a),
        (left.inner == right.outer, change_b),
        (left.outer == right.outer, f"{change_a} and {change_b}"),
    ]
    fits = [change for fit, change in options if fit]
    remedy = (
        f"They would fit after {', or after '.join(fits)}, if that is the product you mean."
        if fits
        else "No transpose makes them fit: check that these are the right inputs."
    )
    return (
        f"cannot multiply {names[0]} ({left.outer} × {left.inner}) by {names[1]} "
        f"({right.inner} × {right.outer}): the first has {left.inner} columns and the second "
        f"{right.inner} rows. {remedy}"
    )
