"""What every kind of matrix input provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmm.base import rates
from cmm.base.panel import Block
from cmm.base.reading import ReadOptions
from cmm.sources.pieces import Pieces
from cmm.sources.streams import Stream


@dataclass(frozen=True)
class Request:
    """What a reader is asked to open."""

    #: What messages call it.
    name: str
    #: The absolute path of the file or folder. A reader of streams has no use for it.
    path: str
    #: The ``name`` of ``FILE:name``, without a slash before it.
    part: str | None
    options: ReadOptions
    #: For a reader of streams, whose source then owns it.
    stream: Stream | None = None


class Strip(NamedTuple):
    """Some columns of a matrix, or some rows transposed: ``block[:, c]`` is number ``ks[c]``.

    ``ks`` is int64 and increasing. A dense strip has no gaps; a sparse one may skip empty ks.
    """

    ks: np.ndarray
    block: Block


class Source(ABC):
    """An open matrix, in the orientation that its own software shows."""

    #: What messages call it: the argument as the user gave it, or "A" for an array.
    name: str
    #: An argument that opens it again from any folder; None for a pipe or an array.
    location: str | None = None
    #: A few words on the kind of file, for `cmm info`.
    format: str
    shape: tuple[int, int]
    #: Of the values in its strips: float32 if that is what is stored, else float64.
    dtype: np.dtype
    #: Whether the input declares its values to be integers, booleans or a pattern.
    integer: bool
    #: Whether its strips are dense.
    dense: bool
    #: About how many entries a pass gives. It may come from a header: never allocate from it.
    entries: int
    #: Whether it is a table, of which some cells may be names and some columns may be left out.
    tabular = False
    #: Phrases for what the input holds beside the matrix and its names, such as "column 'Length'".
    left_out: tuple[str, ...] = ()
    #: Whether its rows, and its columns, have the 0, 1, 2 ... that pandas gives by default. Those
    #: are no labels, but they say what a shuffled copy's labels stand for.
    numbered = False, False

    @abstractmethod
    def strips(self, axis: int, span: range, memory: int, strip_bytes: int) -> Iterator[Strip]:
        """One pass over the ks in ``span`` along ``axis`` (1: columns, 0: rows), in order.

        It holds at most about ``memory`` bytes, cuts strips of about ``strip_bytes`` the same way
        each time, and may raise `Restart`. Two passes over one source may be open at once.
        A missing value is NaN.
        """

    @property
    def reading_seconds(self) -> float:
        """A forecast of one core's time for a pass that does nothing."""
        rate = rates.READ_FILE if self.location else rates.READ_ARRAY
        return self.entries * rate * (1 if self.dense else rates.SPARSE_READS)

    def place(self, row: int, col: int) -> str:
        """Where the user finds an entry, for a message."""
        return f"{self.name} row {row + 1}, column {col + 1} (counting from 1)"

    def array(self, axis: int) -> np.ndarray | None:
        """The matrix with a row for each k along ``axis``, if it is in memory as floats already."""
        return None

    def seeker(self, axis: int) -> Callable[[int, int], np.ndarray] | None:
        """A function that gives any run of ks as dense rows, if that costs no more than in a pass.

        Threads may share it.
        """
        return None

    def labels(self, axis: int) -> list[str] | None:
        """The names of the rows (0) or columns (1), if the input has them."""
        return None

    def end_labels(self, axis: int) -> tuple[str, str] | None:
        """The first and the last of `labels`, which may be far cheaper to get than them all."""
        names = self.labels(axis)
        return (names[0], names[-1]) if names else None

    def pieces(self) -> Pieces | None:
        """How several processes can share the reading, if a range of ks is no share of it."""
        return None

    def keep(self) -> None:  # noqa: B027
        """Say that several passes will follow, so that costly reading is done only once."""

    def close(self) -> None:  # noqa: B027
        """Release files, and remove temporary ones."""
