"""Compressed-sparse matrices in HDF5 groups: AnnData's, 10x's and MATLAB's."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from cmm.base.errors import InputError
from cmm.sources.hdf5.access import as_text, is_dataset, text_attribute
from cmm.sources.hdf5.dataset import Dataset
from cmm.sources.hdf5.origin import Origin, is_tenx
from cmm.sources.hdf5.storage import written_share
from cmm.sources.hdf5.strings import attribute, contents
from cmm.sources.layouts.compressed import CompressedSource
from cmm.sources.layouts.values import stated_shape
from cmm.sources.layouts.vectors import Reader, Vector, malformed, reading_ahead

_AXES = {"csr": 0, "csr_matrix": 0, "csr_array": 0, "csc": 1, "csc_matrix": 1, "csc_array": 1}
_FORMAT_KEYS = ("encoding-type", "h5sparse_format", "format")
_SHAPE_KEYS = ("shape", "h5sparse_shape")


class Layout(NamedTuple):
    shape: tuple[int, int]
    #: The axis that the pointers run along: 1 for CSC, 0 for CSR.
    axis: int
    #: The datasets of the pointers, the indices and the values.
    keys: tuple[str, str, str] = ("indptr", "indices", "data")


def is_sparse(group: Any) -> bool:
    """Whether the group is meant as a sparse matrix, even a broken one."""
    return "MATLAB_sparse" in group.attrs or "indptr" in group or _stated_axis(group) is not None


def _stated_axis(group: Any) -> int | None:
    stated = [text_attribute(group, key) for key in _FORMAT_KEYS]
    if is_dataset(word := group.get("format")) and word.size == 1:
        stated.append(as_text(contents(word)[0]))
    return next((_AXES[word] for word in stated if word in _AXES), None)


def read_layout(group: Any, name: str) -> Layout:
    if "MATLAB_sparse" in group.attrs:
        sizes = [
            *np.ravel(attribute(group, "MATLAB_sparse")).tolist(),
            len(_part(group, "jc", name)) - 1,
        ]
        return Layout(stated_shape(sizes, name), 1, ("jc", "ir", "data"))
    if key := next((key for key in _SHAPE_KEYS if key in group.attrs), None):
        shape = stated_shape(attribute(group, key), name)
    else:
        shape = stated_shape(contents(_part(group, "shape", name), count=3), name)
    axis = _stated_axis(group)
    if axis is None and is_tenx(group):
        axis = 1
    if axis is None and shape[0] == shape[1]:
        raise InputError(
            f"{name} is square, and does not say whether it is stored by rows or by columns. "
            "Give the group the attribute encoding-type = 'csr_matrix' or 'csc_matrix'."
        )
    if axis is None:
        axis = int(len(_part(group, "indptr", name)) == shape[1] + 1)
    return Layout(shape, axis)


def _part(group: Any, key: str, name: str) -> Any:
    dataset = group.get(key)
    if not is_dataset(dataset) or dataset.ndim != 1:
        raise InputError(
            f"{name}: the sparse matrix {group.name} has no readable one-dimensional dataset "
            f"{key!r}. It is damaged or incomplete: write it again."
        )
    return dataset


class SparseGroup(CompressedSource):
    def __init__(self, group: Any, origin: Origin) -> None:
        self._origin, name = origin, origin.name
        shape, axis, keys = read_layout(group, name)
        matlab = "MATLAB_sparse" in group.attrs
        vectors = [
            Vector.of(key, np.empty(0, np.float64 if key == "data" else np.int64))
            if matlab and key not in group  # a matrix of zeros has pointers alone
            else _vector(_part(group, key, name), key, name, not matlab and key != "indptr")
            for key in keys
        ]
        super().__init__(name, shape, axis, vectors, spare=matlab)
        self.format = f"{origin.software()}, sparse by {('rows', 'columns')[axis]}"

    def labels(self, axis: int) -> list[str] | None:
        return super().labels(axis) or self._origin.labels(axis, self.shape[axis])

    def close(self) -> None:
        super().close()
        self._origin.close()


def _vector(dataset: Any, key: str, name: str, full: bool) -> Vector:
    """A ``full`` dataset has no room to spare, so all of it must have been written."""
    values, size = Dataset(dataset, name), len(dataset)
    (step,) = values.chunk or (1,)
    packing, is_data = values.packing, key == "data"
    # A writer that stopped early leaves zeros, which would pass as indices and as values.
    if full and written_share(dataset) < 1:
        raise malformed(name, f"part of {key} was never written")
    if is_data and packing.offset:
        raise InputError(
            f"{name} is sparse and has an add_offset, which leaves it unclear what the absent "
            "entries are. Write the plain values to a new dataset."
        )

    def reader() -> Reader:
        stored = reading_ahead(values.read, size, step, values.stored)

        def read(start: int, stop: int) -> np.ndarray:
            part = stored(start, stop)
            if not is_data:
                return part
            packing.check(part, (start,))
            return packing.unsigned(part) if packing.integer else packing.decode(part)

        return read

    return Vector(key, size, values.stored if packing.integer else packing.dtype, reader)
