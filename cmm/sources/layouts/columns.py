"""A dense matrix whose columns are stored apart, each in a type of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from cmm.sources.layouts.dense import DenseSource
from cmm.sources.layouts.values import Floats
from cmm.sources.text import quoted

#: Gives those rows of each of those columns, with NaN for a missing value.
Fetch: TypeAlias = Callable[[slice, slice], Iterable[np.ndarray]]
#: Each column takes a call of its own, which fewer rows than this do not repay.
_FEWEST_ROWS = 2**14


class ColumnSource(DenseSource):
    def __init__(
        self,
        name: str,
        rows: int,
        titles: Sequence[str],
        dtypes: Sequence[np.dtype | None],
        fetch: Fetch,
        chunk: int = 1,
    ) -> None:
        """``chunk`` is how many rows of a column are stored as a whole."""
        stored = np.dtype(np.float32 if set(dtypes) == {np.dtype(np.float32)} else np.float64)
        step = -(-_FEWEST_ROWS // max(chunk, 1)) * max(chunk, 1)
        super().__init__(name, (rows, len(titles)), stored, (step, 1))
        self.integer = all(np.dtype(dtype).kind != "f" for dtype in dtypes)
        self.titles, self._fetch = list(titles), fetch
        self._integers = Floats(np.dtype(np.int64), name)

    def read(self, rows: slice, cols: slice) -> np.ndarray:
        out = np.empty((cols.stop - cols.start, rows.stop - rows.start), self.stored)
        for column, values in zip(out, self._fetch(rows, cols), strict=True):
            column[:] = self._integers(values) if values.dtype.kind in "iu" else values
        return out.T

    def labels(self, axis: int) -> list[str] | None:
        return self.titles if axis else super().labels(axis)

    def place(self, row: int, col: int) -> str:
        return f"{self.name} row {row + 1} (counting from 1), column {quoted(self.titles[col])}"
