"""The result of a search."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cmm.base.errors import missing_extra


@dataclass(frozen=True, eq=False)
class Entries:
    """Entries in the order in which they are listed. It unpacks as ``rows, cols, values``."""

    #: 0-based, int64.
    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray
    #: The half-width of a 95% interval around each value.
    errors: np.ndarray
    #: False if entries that were asked for could be hidden in the noise.
    complete: bool
    #: The smallest magnitude that the search would surely have found.
    resolution: float
    #: Of the whole matrix of values.
    shape: tuple[int, int] = (0, 0)
    #: The names of all its rows and columns, if there are any: ``row_labels[rows[0]]``.
    row_labels: tuple[str, ...] | None = field(default=None, repr=False)
    col_labels: tuple[str, ...] | None = field(default=None, repr=False)
    #: The engine that found them.
    engine: str = "sketch"
    #: Each correlation's two-sided p-value, if they were asked for.
    pvalues: np.ndarray | None = None

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.rows, self.cols, self.values))

    def to_sparse(self) -> Any:
        """The entries as they are listed, in a `scipy.sparse.coo_array` of the whole shape."""
        from scipy.sparse import coo_array

        return coo_array((self.values, (self.rows, self.cols)), self.shape, copy=True)

    def to_pandas(self) -> Any:
        """A DataFrame of row, col and value, then row_label, col_label and p if there are any."""
        try:
            import pandas
        except ImportError:
            raise missing_extra("tables", "to_pandas") from None
        columns = {"row": self.rows, "col": self.cols, "value": self.values}
        if self.row_labels or self.col_labels:
            for side, names in (("row", self.row_labels), ("col", self.col_labels)):
                at = columns[side]
                columns[f"{side}_label"] = np.array(names, object)[at] if names else at.astype(str)
        if self.pvalues is not None:
            columns["p"] = self.pvalues
        return pandas.DataFrame(columns)
