"""Any source, with NaN in place of the numbers that the user says stand for a missing value."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cmm.base.errors import InputError
from cmm.base.panel import Sparse
from cmm.sources.layouts.dense import DenseSource
from cmm.sources.source import Source, Strip


def with_missing(source: Source, codes: Sequence[float]) -> Source:
    if not codes:
        return source
    if 0 in codes and not source.dense:
        raise InputError(
            f"{source.name} is sparse, so --missing-value 0 would make a missing value of every "
            "entry that it leaves out. Leave out that option, or save the matrix as a dense one."
        )
    return (_RecodedDense if isinstance(source, DenseSource) else _Recoded)(source, codes)


class _Recoded(Source):
    def __init__(self, source: Source, codes: Sequence[float]) -> None:
        self._source = source
        self.name, self.location, self.format = source.name, source.location, source.format
        self.shape, self.dtype, self.entries = source.shape, source.dtype, source.entries
        self.integer, self.dense = source.integer, source.dense
        self.tabular, self.left_out = source.tabular, source.left_out
        self.numbered = source.numbered
        # A code such as -9.9 was rounded like every other value when the matrix was stored.
        stored = getattr(source, "stored", source.dtype)
        with np.errstate(over="ignore"):
            rounded = np.array(codes).astype(stored if stored.kind == "f" else source.dtype)
        self._codes = rounded[np.isinf(rounded) == np.isinf(codes)].astype(source.dtype)

    def _recode(self, values: np.ndarray) -> np.ndarray:
        for code in self._codes:
            if (missing := values == code).any():
                values = np.where(missing, self.dtype.type(np.nan), values)
        return values

    def strips(self, axis: int, span: range, memory: int, strip_bytes: int) -> Iterator[Strip]:
        for ks, block in self._source.strips(axis, span, memory, strip_bytes):
            self.integer = self._source.integer
            if isinstance(block, Sparse):
                yield Strip(ks, replace(block, values=self._recode(block.values)))
            else:
                yield Strip(ks, self._recode(block))

    @property
    def reading_seconds(self) -> float:
        return self._source.reading_seconds

    def labels(self, axis: int) -> list[str] | None:
        return self._source.labels(axis)

    def end_labels(self, axis: int) -> tuple[str, str] | None:
        return self._source.end_labels(axis)

    def place(self, row: int, col: int) -> str:
        return self._source.place(row, col)

    def keep(self) -> None:
        self._source.keep()

    def close(self) -> None:
        self._source.close()


class _RecodedDense(_Recoded, DenseSource):
    """It can still be read by boxes, and these come as floats."""

    _source: DenseSource

    def __init__(self, source: Source, codes: Sequence[float]) -> None:
        assert isinstance(source, DenseSource)
        DenseSource.__init__(self, source.name, source.shape, source.dtype, source.tile)
        _Recoded.__init__(self, source, codes)

    def read(self, rows: slice, cols: slice) -> np.ndarray:
        return self._recode(self._source.decode(self._source.read(rows, cols)))
