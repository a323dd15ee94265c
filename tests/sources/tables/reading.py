from contextlib import closing
from typing import NamedTuple

import numpy as np

from cmm.base.reading import ReadOptions
from cmm.base.runtime import Runtime
from cmm.sources.opening import open_source
from tests.sources.reading import matrix_of


class Read(NamedTuple):
    matrix: np.ndarray
    rows: list | None
    cols: list | None


def read(path, memory=2**26, axis=0, **keywords):
    options = ReadOptions.of(keywords, Runtime(2, memory))
    with closing(open_source(path, "A", options)) as source:
        for side in (0, 1):
            names = source.labels(side)
            assert source.end_labels(side) == (names and (names[0], names[-1]))
        return Read(matrix_of(source, axis), source.labels(0), source.labels(1))


def same(found, matrix, rows=None, cols=None):
    equal = np.array_equal(found.matrix, matrix, equal_nan=True)
    return equal and (found.rows, found.cols) == (rows, cols)
