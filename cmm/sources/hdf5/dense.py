"""Dense HDF5 datasets, MATLAB's among them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cmm.base.errors import log
from cmm.sources.entries import EntrySource
from cmm.sources.hdf5.access import text_attribute
from cmm.sources.hdf5.dataset import Dataset
from cmm.sources.hdf5.origin import Origin
from cmm.sources.hdf5.packing import stored_type
from cmm.sources.hdf5.storage import written_share
from cmm.sources.layouts.dense import DenseSource
from cmm.sources.layouts.raw import RawSource, shortest_run
from cmm.sources.layouts.values import matrix_shape, refuse_content, type_fault
from cmm.sources.source import Source

_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
#: A dataset of this many values is read as sparse if under this share of it was ever written.
LARGE, _WRITTEN_SHARE = 2**22, 1 / 32


def content_fault(dataset: Any) -> str | None:
    """What the dataset holds instead of real numbers, or None if it holds those."""
    kind = text_attribute(dataset, "MATLAB_class")
    if kind in ("char", "string"):
        return "text, not numbers"
    if kind and kind not in _MATLAB_NUMBERS:
        return f"a MATLAB {kind!r}, not numbers"
    if dataset.shape is None or text_attribute(dataset, "MATLAB_empty") not in ("", "0"):
        return "no values: it is empty"
    stored = stored_type(dataset)
    if "enum" in (stored.metadata or {}):
        return "the codes of an enumeration, not numbers"
    return type_fault(stored)


def shown_shape(dataset: Any) -> tuple[int, ...]:
    """The shape that the dataset's own software shows. MATLAB stores it reversed."""
    return dataset.shape[::-1] if "MATLAB_class" in dataset.attrs else dataset.shape


def open_dense(dataset: Any, origin: Origin) -> Source:
    refuse_content(content_fault(dataset), origin.name)
    matrix_shape(shown_shape(dataset), origin.name)
    source = DenseDataset(dataset, origin)
    share = written_share(dataset)
    if share < 1 and source.zero_is_plain:
        log.info(
            "%s: %s never written, and reads as zeros.",
            origin.name,
            "part was" if share else "it was",
        )
        if dataset.size >= LARGE and share <= _WRITTEN_SHARE:
            return MostlyUnwritten(source, _written_boxes(dataset))
    return source


class DenseDataset(DenseSource):
    def __init__(self, dataset: Any, origin: Origin) -> None:
        self._origin, self._values = origin, Dataset(dataset, origin.name)
        self._vector = dataset.ndim == 1
        self.transposed = "MATLAB_class" in dataset.attrs and not self._vector
        self.zero_is_plain = self._values.packing.zero_is_plain
        stored, chunk = self._values.stored, self._values.chunk
        if chunk is None:
            chunk, self.band_tiles = (1, shortest_run(stored)), RawSource.band_tiles
        rows, cols = (chunk[-1], 1) if self._vector else chunk[:: -1 if self.transposed else 1]
        super().__init__(origin.name, shown_shape(dataset), stored, (rows, cols))
        self.dtype, self.integer = self._values.packing.dtype, self._values.packing.integer
        self.format = f"{origin.software()}, dense"

    def read(self, rows: slice, cols: slice) -> np.ndarray:
        if self._vector:
            values = self._values.read(rows)[:, None]
        elif self.transposed:
            values = self._values.read(cols, rows).T
        else:
            values = self._values.read(rows, cols)
        self._values.packing.check(values, (rows.start, cols.start))
        return values

    def decode(self, block: np.ndarray) -> np.ndarray:
        return self._values.packing.decode(block)

    def labels(self, axis: int) -> list[str] | None:
        return super().labels(axis) or self._origin.labels(axis, self.shape[axis])

    def close(self) -> None:
        super().close()
        self._origin.close()


def _written_boxes(dataset: Any) -> list[tuple[slice, ...]]:
    if dataset.chunks is None:
        return []
    corners: list[tuple[int, ...]] = []
    dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
    if len(set(corners)) < len(corners):
        raise ValueError("its index lists a chunk twice")
    return [
        tuple(
            slice(min(start, size), min(start + step, size))
            for start, step, size in zip(corner, dataset.chunks, dataset.shape, strict=True)
        )
        for corner in corners
    ]


class MostlyUnwritten(EntrySource):
    """The nonzeros of the written chunks, so that the time follows them and not the shape."""

    def __init__(self, whole: DenseDataset, boxes: list[tuple[slice, ...]]) -> None:
        super().__init__()
        self._whole = whole
        self._boxes = [(*box, slice(0, 1))[:2][:: -1 if whole.transposed else 1] for box in boxes]
        self.name, self.format, self.shape = whole.name, whole.format, whole.shape
        self.dtype, self.integer = whole.dtype, whole.integer
        self.entries = len(boxes) * math.prod(whole.tile)

    def chunks(self, memory: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for rows, cols in self._boxes:
            block = self._whole.decode(self._whole.read(rows, cols))
            down, across = np.nonzero(block)
            yield down + rows.start, across + cols.start, block[down, across]

    def labels(self, axis: int) -> list[str] | None:
        return self._whole.labels(axis)

    def close(self) -> None:
        super().close()
        self._whole.close()
