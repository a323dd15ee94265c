"""The first rows of a table, from which its layout is judged."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

from cmm.sources.tables.cells import NUMBERS, Kind, kind_of, text_of

#: How many rows a layout is judged from, and how many cells at the start of each.
SAMPLE_ROWS, SAMPLE_CELLS = 200, 64


@dataclass(frozen=True)
class Row:
    """A row that is not empty. Only its first cells are held, since it may have millions."""

    #: Its line in the file, from 1.
    line: int
    cells: tuple[str, ...]
    kinds: tuple[Kind, ...]
    #: How many cells it has, and how many up to the last that holds something.
    width: int
    filled: int
    #: Whether it starts as a comment does.
    comment: bool
    #: Gives all its cells.
    whole: Callable[[], Sequence[bytes]]
    #: How many lines it takes: more than one if a cell holds a line end.
    height: int = 1

    @classmethod
    def of(
        cls,
        line: int,
        whole: Callable[[], Sequence[bytes]],
        codes: Collection[str],
        comment: bool = False,
    ) -> Row | None:
        """``codes`` are the user's words for a missing value. An empty row gives None."""
        cells = whole()
        filled = len(cells)
        while filled and kind_of(text_of(cells[filled - 1])) is Kind.EMPTY:
            filled -= 1
        first = tuple(map(text_of, cells[:SAMPLE_CELLS]))
        kinds = tuple(kind_of(cell, codes) for cell in first)
        return cls(line, first, kinds, len(cells), filled, comment, whole) if filled else None

    def adjoins(self, below: Row) -> bool:
        """Whether no empty line lies between the two."""
        return self.line + self.height == below.line

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def kind(self, column: int) -> Kind:
        return self.kinds[column] if column < len(self.kinds) else Kind.EMPTY

    def count(self, columns: Collection[int], *kinds: Kind) -> int:
        return sum(self.kind(column) in kinds for column in columns)

    @property
    def numbers(self) -> int:
        """How many of its first cells are, or are meant for, numbers."""
        return sum(map(self.kinds.count, (*NUMBERS, Kind.SPOILT)))

    def with_corner(self) -> Row:
        """A header that names only the columns of data, moved one cell along."""
        return replace(
            self,
            cells=("", *self.cells),
            kinds=(Kind.EMPTY, *self.kinds),
            width=self.width + 1,
            filled=self.filled + 1,
            whole=lambda: [b"", *self.whole()],
        )


class Column:
    """What some rows hold in one column."""

    def __init__(self, rows: Sequence[Row], at: int) -> None:
        self.cells = [row.cell(at) for row in rows]
        self.kinds = [row.kind(at) for row in rows]
        self.text = self.kinds.count(Kind.TEXT)
        self.numbers = sum(map(self.kinds.count, (*NUMBERS, Kind.SPOILT)))
        self.empty = self.kinds.count(Kind.EMPTY) == len(rows)

    @property
    def mostly_text(self) -> bool:
        return self.text > self.numbers

    @property
    def plainly_text(self) -> bool:
        """Among a dozen names, one may happen to look like a number."""
        return self.text > 10 * self.numbers

    def of_kind(self, kind: Kind) -> list[str]:
        return [cell for cell, its in zip(self.cells, self.kinds, strict=True) if its is kind]


def usual_rows(rows: Sequence[Row]) -> list[Row]:
    """The rows of numbers that have the width which most numbers are in."""
    numeric = [row for row in rows if row.numbers and not row.comment]
    # The first cells of a very wide table may all be missing.
    numeric = numeric or [row for row in rows if row.width > SAMPLE_CELLS and not row.comment][1:]
    weights: Counter[int] = Counter()
    for row in numeric:
        weights[row.width] += row.numbers + 1
    width = max(weights, key=lambda width: (weights[width], width), default=0)
    return [row for row in numeric if row.width == width]
