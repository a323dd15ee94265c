"""Regrouping parts by k between workers, so that each range of k ends up whole on one of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from cmm.passes.cluster.connection import Connection, Future
from cmm.passes.cluster.parts import even_cuts
from cmm.sources.pieces import Chunk, joined

#: The most ways that a piece is split at a time. Splitting each of P parts among all Q ranges at
#: once would take P·Q tasks, which a scheduler cannot keep up with.
FAN_OUT = 16

#: The axes whose index is an entry's k: both, if the entry also stands for its mirror image.
Axes = tuple[int, ...]


class Piece(NamedTuple):
    """What the client knows of a chunk on a worker."""

    future: Future
    #: Every k in it that is wanted lies in this range.
    extent: range
    #: Whether it has no other entries.
    clean: bool
    #: A random few of the wanted ks, sorted.
    sample: np.ndarray


def survey(
    connection: Connection, parts: Sequence[Future], axes: Axes, span: range, rate: float
) -> list[Piece]:
    """The parts that may have entries in ``span``, with about that share of their ks."""
    asked = [
        connection.submit("sample", partial(_sample, axes, span, rate, seed), part, priority=1)
        for seed, part in enumerate(parts)
    ]
    pieces = (Piece(part, *connection.result(x)) for part, x in zip(parts, asked, strict=True))
    return [piece for piece in pieces if piece.extent]


def _sample(
    axes: Axes, span: range, rate: float, seed: int, chunk: Chunk
) -> tuple[range, bool, np.ndarray]:
    ks = np.concatenate([chunk[axis] for axis in axes])
    wanted = ks[(ks >= span.start) & (ks < span.stop)]
    if not len(wanted):
        return range(0), True, wanted
    picked = np.random.default_rng(seed).choice(wanted, int(rate * len(wanted)) + 1)
    return range(wanted.min(), int(wanted.max()) + 1), len(wanted) == len(ks), np.sort(picked)


def regroup(
    connection: Connection, pieces: list[Piece], axes: Axes, cuts: Sequence[int]
) -> list[Future]:
    """A chunk for each range between two ``cuts``, with its entries in the file's order."""
    batch = max((len(piece.sample) for piece in pieces), default=0)
    return [
        connection.submit("join", _join, *(x.future for x in group), place=(at, len(cuts) - 1))
        for at, group in enumerate(_split(connection, pieces, axes, cuts, batch))
    ]


def _split(
    connection: Connection, pieces: list[Piece], axes: Axes, cuts: Sequence[int], batch: int
) -> Iterator[list[Piece]]:
    marks = even_cuts(range(len(cuts) - 1), min(len(cuts) - 1, FAN_OUT))
    bounds = [cuts[mark] for mark in marks]
    groups: list[list[Piece]] = [[] for _ in marks[1:]]
    for members in _batches(pieces, batch):
        start = min(piece.extent.start for piece in members)
        stop = max(piece.extent.stop for piece in members)
        extents = [range(max(low, start), min(high, stop)) for low, high in pairwise(bounds)]
        touched = [number for number, extent in enumerate(extents) if extent]
        if len(touched) == 1 and all(piece.clean for piece in members):
            groups[touched[0]] += members  # as most parts of a sorted file are
            continue
        futures = (piece.future for piece in members)
        dealt = connection.submit("deal", partial(_deal, axes, bounds), *futures)
        sample = np.sort(np.concatenate([piece.sample for piece in members]))
        for number in touched:
            future = connection.submit("pick", itemgetter(number), dealt, priority=1)
            first, last = np.searchsorted(sample, bounds[number : number + 2])
            groups[number].append(Piece(future, extents[number], True, sample[first:last]))
    for group, (first, last) in zip(groups, pairwise(marks), strict=True):
        if last - first == 1:
            yield group
        else:
            yield from _split(connection, group, axes, cuts[first : last + 1], batch)


def _batches(pieces: list[Piece], most: int) -> Iterator[list[Piece]]:
    """Runs of pieces whose samples together are no larger than ``most``."""
    members: list[Piece] = []
    size = 0
    for piece in pieces:
        if members and size + len(piece.sample) > most:
            yield members
            members, size = [], 0
        members.append(piece)
        size += len(piece.sample)
    if members:
        yield members


def _join(*chunks: Chunk) -> Chunk:
    return chunks[0] if len(chunks) == 1 else joined(chunks)


def _deal(axes: Axes, bounds: list[int], *chunks: Chunk) -> list[Chunk]:
    """The entries for each range. One whose two ks lie in different ranges goes to both."""
    rows, cols, values = chunk = _join(*chunks)
    owners = []
    for axis in axes:
        owners.append(np.zeros(len(values), np.uint8))
        for bound in bounds:  # several times as fast as a binary search
            owners[-1] += chunk[axis] >= bound
    picks = (
        np.flatnonzero((owners[0] == number) | (owners[-1] == number))
        for number in range(1, len(bounds))
    )
    return [(rows.take(at), cols.take(at), values.take(at)) for at in picks]
