"""The result of a search."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Entries:
    """Entries of a product, largest magnitude first. It unpacks as ``rows, cols, values``."""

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

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.rows, self.cols, self.values))
