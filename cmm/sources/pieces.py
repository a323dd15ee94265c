"""Reading one matrix in several processes, where to read any range of its ks is to read it all.

Each process takes a piece of the input as it is stored. The pieces are then checked together.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

#: Rows and columns (0-based, in range, of any integer type) and values, equally long.
Chunk: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]


def joined(chunks: Iterable[Chunk]) -> Chunk:
    nothing = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32)
    rows, cols, values = map(np.concatenate, zip(nothing, *chunks, strict=True))
    return rows, cols, values


@dataclass(eq=False)
class Piece:
    """Some of the stored entries. They are not to be used until `Pieces.accept` has passed."""

    chunk: Chunk
    #: What its format needs in order to check the whole. It is small.
    receipt: Any = None
    #: For an input that is read from its start: whether it has ended.
    last: bool = False

    def __sizeof__(self) -> int:
        """Dask goes by this in choosing what to move, and what to spill to disk."""
        return sum(array.nbytes for array in self.chunk)


def as_stored(piece: Piece) -> Chunk:
    return piece.chunk


class Pieces(ABC):
    """How one open source is read in pieces. Every process opens the source for itself."""

    #: How many entries are stored. It may come from a header: never allocate from it.
    stored: int
    #: What may be cut anywhere into the ranges that `read` takes. With None, use `in_order`.
    extent: range | None
    #: The axis along which any range of ks can be read directly, so that pieces are not needed.
    grain: int | None = None
    #: 1 or -1 if each stored entry off the diagonal also stands, times this, for its mirror image.
    mirror = 0

    @abstractmethod
    def read(self, part: range, memory: int) -> Piece: ...

    def in_order(self, size: int, memory: int) -> Generator[Piece, None, None]:
        """Pieces of about ``size`` entries, from the start. It keeps none that it has given."""
        raise NotImplementedError

    def accept(self, receipts: Iterable[Any]) -> Iterator[Callable[[Piece], Chunk]]:
        """Check all the receipts, in order. For each, give what turns its piece into entries."""
        return (as_stored for _ in receipts)
