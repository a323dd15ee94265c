"""The arrays, sparse matrices and DataFrames of a Zarr store, as sources."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cmm.base.errors import InputError, log
from cmm.base.limits import require_memory
from cmm.sources.layouts.columns import ColumnSource
from cmm.sources.layouts.compressed import CompressedSource
from cmm.sources.layouts.dense import DenseSource
from cmm.sources.layouts.named import Named
from cmm.sources.layouts.values import matrix_shape, stated_shape, type_fault
from cmm.sources.layouts.vectors import Vector, malformed, reading_ahead
from cmm.sources.source import Request
from cmm.sources.tables.typed import Columns
from cmm.sources.zarr.access import encoding, is_array, reading
from cmm.sources.zarr.names import index_of, length_of, texts

SPARSE_AXES = {"csr_matrix": 0, "csc_matrix": 1}
#: A call into the library costs about a millisecond, so it is asked for this many items or more.
_LEAST_ITEMS = 2**18


def open_matrix(node: Any, request: Request) -> Named:
    name = request.name
    source: Named
    if is_array(node):
        source, layout = _Dense(node, name), "dense"
    elif encoding(node) in SPARSE_AXES:
        axis, shape = SPARSE_AXES[encoding(node)], stated_shape(node.attrs["shape"], name)
        vectors = [_vector(node, key, name) for key in ("indptr", "indices", "data")]
        source = CompressedSource(name, shape, axis, vectors)
        layout = f"sparse by {('rows', 'columns')[axis]}"
    else:
        source, layout = _frame(node, request), "DataFrame"
    source.format = f"Zarr, {layout}"
    return source


def missing_codes(node: Any) -> list[float]:
    """The numbers that stand for a missing value, by the conventions that xarray follows."""
    codes = [node.attrs.get(key) for key in ("_FillValue", "missing_value")]
    if "_ARRAY_DIMENSIONS" in node.attrs and is_array(node):  # in format 2, it uses Zarr's own
        codes.append(node.fill_value or None)
    # In format 3, it writes a float as the base64 of its bytes.
    codes = [np.frombuffer(base64.b64decode(x), "<f8") if _is_packed(x) else x for x in codes]
    numbers = [float(code) for each in codes if each is not None for code in np.ravel(each)]
    return [number for number in numbers if not math.isnan(number)]


def _is_packed(code: Any) -> bool:
    return isinstance(code, str) and code.endswith("=")


def _check(array: Any, name: str) -> None:
    size = math.prod(array.chunks) * array.dtype.itemsize
    require_memory(size, f"One chunk of {name}", "Write it again with smaller chunks.")
    if array.attrs.get("scale_factor", 1) != 1 or array.attrs.get("add_offset", 0) != 0:
        raise InputError(
            f"{name} holds packed values, with a scale_factor or an add_offset. Decode them, as "
            "xarray does on loading, and write the plain values."
        )


class _Dense(DenseSource):
    def __init__(self, array: Any, name: str) -> None:
        matrix_shape(array.shape, name)
        _check(array, name)
        rows, cols = (*array.chunks, 1)[:2]
        super().__init__(name, array.shape, array.dtype, (max(rows, 1), max(cols, 1)))
        self._array = array

    def read(self, rows: slice, cols: slice) -> np.ndarray:
        with reading(self.name):
            return self._array[rows, cols] if self._array.ndim == 2 else self._array[rows][:, None]


def _vector(group: Any, key: str, name: str) -> Vector:
    array = group.get(key)
    if not is_array(array) or array.ndim != 1:
        raise malformed(name, f"it has no one-dimensional array {key!r}")
    _check(array, name)
    # A chunk of zeros is left out on purpose, but among stored entries those are very rare.
    if key != "indptr" and not array.shards and array.nchunks_initialized < array.nchunks:
        log.warning(
            f"{name}: some chunks of {key} are absent, and read as zeros. If the store was copied "
            "or written in part, do that again."
        )
    (size,), chunk = array.shape, max(array.chunks[0], 1)

    def read(part: slice) -> np.ndarray:
        with reading(name):
            return array[part]

    step = -(-_LEAST_ITEMS // chunk) * chunk
    return Vector(key, size, array.dtype, lambda: reading_ahead(read, size, step, array.dtype))


def _frame(group: Any, request: Request) -> ColumnSource:
    name, rows = request.name, length_of(group)
    titles = [str(title) for title in group.attrs["column-order"]]
    columns = [_numbers(group[title], rows, name) for title in titles]
    dtypes = [column[0].dtype if column else None for column in columns]
    table = Columns(name, titles, dtypes, lambda at, count: texts(group[titles[at]])[:count], True)
    roles = table.roles(request.options)
    data = roles.data

    def fetch(part: slice, cols: slice) -> Iterator[np.ndarray]:
        with reading(name):
            for values, *masks in (columns[at] for at in data[cols]):
                yield np.where(masks[0][part], np.nan, values[part]) if masks else values[part]

    chunk = max((columns[at][0].chunks[0] for at in data), default=1)
    kept = [titles[at] for at in data], [dtypes[at] for at in data]
    source = ColumnSource(name, rows, *kept, fetch, chunk)
    roles.tell(source)
    own = index_of(group, rows, name)
    source.name_by(lambda _: own)
    return source


def _numbers(node: Any, rows: int, name: str) -> list[Any]:
    """A column's values, then any mask of the missing ones. Nothing, unless they are numbers."""
    parts = [node] if is_array(node) else [node["values"], node["mask"]] if "mask" in node else []
    if not parts or type_fault(parts[0].dtype):
        return []
    if any(part.shape != (rows,) for part in parts):
        raise InputError(f"{name}: {node.name} is not a column of {rows} values. Write it again.")
    return parts
