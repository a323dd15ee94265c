"""Reading an input that cannot be read by k: once, in parts, each of which stays on a worker."""

from __future__ import annotations

import weakref
from collections.abc import Generator, Iterator
from functools import partial
from itertools import islice, pairwise
from operator import attrgetter
from typing import Any

from cmm.base.progress import report
from cmm.base.runtime import Runtime
from cmm.passes.cluster.connection import Connection, Future
from cmm.passes.cluster.files import SharedFile
from cmm.sources.pairing import Factor
from cmm.sources.pieces import Piece, Pieces
from cmm.sources.source import Source

ENTRY_BYTES = 16
#: The entries of a part. Under the first, a task costs more than its work.
FEWEST, _MOST = 2**16, 2**23


def needs_parts(factor: Factor) -> bool:
    """Whether to read any range of its ks is to read the whole input."""
    pieces = factor.source.pieces()
    return pieces is not None and pieces.grain != factor.axis


def pieces_of(source: Source) -> Pieces:
    pieces = source.pieces()
    assert pieces, "only a source that needs parts is read in them"
    return pieces


def even_cuts(whole: range, count: int) -> list[int]:
    """The bounds of ``count`` runs that are equally long."""
    return [whole.start + len(whole) * index // count for index in range(count + 1)]


class Reader:
    """Starts reading at once, so that several inputs are read side by side."""

    def __init__(
        self,
        connection: Connection,
        source: Source,
        file: SharedFile,
        runtime: Runtime,
        turn: tuple[int, int],
    ) -> None:
        """``turn`` is the place of a file that only one worker can read."""
        self._connection, self._pieces, self._file = connection, pieces_of(source), file
        self._runtime, self._turn = runtime, turn
        self._size = max(min(runtime.memory // (8 * ENTRY_BYTES), _MOST), FEWEST)
        self._futures: list[Future] = []
        #: Whether the last part has been asked for.
        self._complete = self._pieces.extent is not None
        if self._pieces.extent is None:
            self._futures.append(self._next_part())
        else:
            self._spread(self._pieces.extent)

    def _spread(self, whole: range) -> None:
        stored = self._pieces.stored
        slots = min(len(self._connection.slots), stored // FEWEST + 1)
        count = slots * max(-(-stored // (self._size * slots)), 1)
        for index, ends in enumerate(pairwise(even_cuts(whole, count))):
            task = partial(_read, self._file, self._runtime, range(*ends))
            self._futures.append(
                self._connection.submit("read", task, files=[self._file], place=(index, count))
            )

    def _next_part(self) -> Future:
        task = partial(_read_on, self._file, self._runtime, self._size, len(self._futures))
        return self._connection.submit(
            "read", task, *self._futures[-1:], files=[self._file], place=self._turn
        )

    def _ask(self, field: str, part: Future) -> Future:
        return self._connection.submit("ask", attrgetter(field), part, priority=1)

    def advance(self, stage: str) -> bool:
        """Go a part further in a file that has no ranges. False once there is no more to do."""
        if self._complete:
            return False
        done = (len(self._futures) - 1) * self._size
        report(stage, min(done / max(self._pieces.stored, 1), 0.999))
        self._complete = self._connection.result(self._ask("last", self._futures[-1]))
        if not self._complete:
            self._futures.append(self._next_part())
        return True

    def finish(self, stage: str) -> list[Future]:
        """The parts as chunks, in the file's order. They have passed every check by then."""
        placers = list(self._pieces.accept(self._receipts(stage)))
        return [
            self._connection.submit("place", place, part)
            for place, part in zip(placers, self._futures, strict=True)
        ]

    def _receipts(self, stage: str) -> Iterator[Any]:
        asked = [self._ask("receipt", part) for part in self._futures]
        for done, receipt in enumerate(asked, 1):
            yield self._connection.result(receipt)
            report(stage, min(done / len(asked), 0.999))


def _read(file: SharedFile, runtime: Runtime, part: range) -> Piece:
    with file.open(runtime) as source:
        return pieces_of(source).read(part, runtime.memory // 2)


#: The rest of a file, for as long as this worker holds the part that came before.
_following: weakref.WeakKeyDictionary[Piece, Iterator[Piece]] = weakref.WeakKeyDictionary()


def _read_on(
    file: SharedFile, runtime: Runtime, size: int, index: int, previous: Piece | None = None
) -> Piece:
    """A part of a compressed file. Only a worker that takes over has to start from the top."""
    rest = _following.pop(previous, None) if previous else None
    rest = rest or islice(_in_order(file, runtime, size), index, None)
    part = next(rest)
    if part.last:
        next(rest, None)  # which closes the file
    else:
        _following[part] = rest
    return part


def _in_order(file: SharedFile, runtime: Runtime, size: int) -> Generator[Piece, None, None]:
    with file.open(runtime) as source:
        yield from pieces_of(source).in_order(size, runtime.memory // 2)
