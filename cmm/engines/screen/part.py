"""Some of a comparison's pairs, whose signatures are in memory together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmm.measures.comparison import Comparison
from cmm.measures.vectors import Vectors
from cmm.passes.threads import runs


@dataclass(frozen=True, eq=False)
class Part:
    comparison: Comparison
    rows: range
    cols: range

    @classmethod
    def whole(cls, comparison: Comparison) -> Part:
        return cls(comparison, range(len(comparison.left)), range(len(comparison.right)))

    @property
    def triangle(self) -> bool:
        return self.comparison.symmetric and self.rows == self.cols

    @property
    def sides(self) -> list[tuple[Vectors, range]]:
        """One for a triangle, else two."""
        both = [(self.comparison.left, self.rows), (self.comparison.right, self.cols)]
        return both[: 2 - self.triangle]

    @property
    def variables(self) -> int:
        return sum(len(span) for _, span in self.sides)

    @property
    def count(self) -> int:
        rows, cols = len(self.rows), len(self.cols)
        return rows * (rows - 1) // 2 if self.triangle else rows * cols

    def side_for(self, most: int) -> int:
        """The longest side of a piece that has at most so many variables."""
        if self.variables <= most:
            return max(len(self.rows), len(self.cols), 1)
        return max(most - min(len(self.rows), len(self.cols), most // 2), 1)

    def signed(self, most: int) -> int:
        """The variables in all of `pieces` together."""
        side, rows, cols = self.side_for(most), len(self.rows), len(self.cols)
        down, across = -(-rows // side), -(-cols // side)
        return rows * down if self.triangle else rows * across + cols * down

    def pieces(self, most: int) -> Iterator[Part]:
        """Of at most so many variables each. Triangles come first, as they raise all the floors."""
        side = self.side_for(most)
        down, across = (runs(span.stop, side, span.start) for span in (self.rows, self.cols))
        if self.triangle:
            yield from (Part(self.comparison, rows, rows) for rows in down)
        for number, rows in enumerate(down):
            for cols in across[number + 1 :] if self.triangle else across:
                yield Part(self.comparison, rows, cols)


def cosine_cuts(comparison: Comparison, floors: Any, weights: Any) -> Any:
    """The cosine that pairs need to reach those floors, given the products of their weights.

    It is 2 where none is enough. A product that underflows says nothing.
    """
    with np.errstate(all="ignore"):
        cuts = np.minimum(floors / np.maximum(weights, 1e-290), 2)
    return cuts - (2 * comparison.rounding + 2.0**-22)
