"""pandas DataFrames, with their names."""

from __future__ import annotations

import numbers
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from cmm.base.errors import log
from cmm.base.reading import ReadOptions
from cmm.sources.tables.typed import Columns, Roles, as_names


class Unpacked(NamedTuple):
    #: An array, or a SciPy matrix.
    values: Any
    #: Of the rows and of the columns: an index, a column, or None.
    names: tuple[Any, Any]
    integer: bool
    roles: Roles

    def labels(self, axis: int) -> list[str] | None:
        return None if (names := self.names[axis]) is None else labels_of(names)


def unpack(frame: Any, name: str, options: ReadOptions) -> Unpacked:
    """The values are a view where the columns share one NumPy type."""
    known = {dtype: _real_type(dtype) for dtype in set(frame.dtypes)}
    dtypes = [
        _type_of_objects(frame.iloc[:, at]) if dtype == "O" else known[dtype]
        for at, dtype in enumerate(frame.dtypes)
    ]
    index, titles = _unless_positions(frame.index), labels_of(frame.columns)
    table = Columns(
        name, titles, dtypes, lambda at, count: frame.iloc[:count, at].tolist(), index is not None
    )
    names, data, _ = roles = table.roles(options)
    if doubt := table.doubt(roles, options):
        log.warning("%s, and is taken as data. If it names the rows, make it the index.", doubt)
    rows = index if names is None else frame.iloc[:, names]
    columns = None if _unless_positions(frame.columns) is None else frame.columns[data]
    if len(data) < len(titles):
        frame = frame.iloc[:, data]
    kinds = {np.dtype(dtypes[at]) for at in data}
    integer = all(kind.kind != "f" for kind in kinds)
    return Unpacked(_values(frame, kinds), (rows, columns), integer, roles)


def labels_of(index: Any) -> list[str]:
    """The levels of a MultiIndex are joined by slashes."""
    import pandas as pd

    if isinstance(index, pd.MultiIndex):
        levels = (labels_of(index.get_level_values(at)) for at in range(index.nlevels))
        return list(map("/".join, zip(*levels, strict=True)))
    pairs = zip(index.tolist(), np.asarray(index.isna()).tolist(), strict=True)
    return as_names([None if absent else item for item, absent in pairs])


def _unless_positions(index: Any) -> Any:
    """The 0, 1, 2 ... that pandas gives by default name nothing."""
    default = index.dtype.kind in "iu" and index.name is None and not index.hasnans
    return None if default and np.array_equal(index, np.arange(len(index))) else index


def _real_type(dtype: Any) -> np.dtype | None:
    """The NumPy type behind a plain, nullable, sparse, Arrow or categorical type of numbers."""
    if hasattr(dtype, "categories"):
        return _real_type(dtype.categories.dtype)
    if getattr(dtype, "type", None) is Decimal:
        return np.dtype(np.float64)
    plain = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    return plain if isinstance(plain, np.dtype) and plain.kind == dtype.kind in "biuf" else None


def _type_of_objects(column: Any) -> np.dtype | None:
    kinds = set(map(type, column.dropna()))
    if all(issubclass(kind, numbers.Integral | np.bool_) for kind in kinds):
        return np.dtype(np.int64)
    real = all(issubclass(kind, numbers.Real | Decimal | np.bool_) for kind in kinds)
    return np.dtype(np.float64) if real else None


def _values(frame: Any, kinds: set[np.dtype]) -> Any:
    import pandas as pd

    dtypes = set(frame.dtypes)
    if dtypes and all(isinstance(x, pd.SparseDtype) and x.fill_value == 0 for x in dtypes):
        return frame.sparse.to_coo()
    if all(isinstance(x, np.dtype) and x.kind != "O" for x in dtypes):
        values = frame.to_numpy()
        if values.dtype != object:  # which booleans beside numbers give
            return values
    if all(x.kind != "f" for x in kinds) and not frame.isna().any(axis=None):
        return frame.to_numpy(object)  # so that integers too long for float64 are noticed
    out = np.empty(frame.shape[::-1], np.float32 if kinds == {np.dtype("f4")} else np.float64)
    for values, (_, column) in zip(out, frame.items(), strict=True):
        present = column.notna().to_numpy()
        values[:] = np.nan
        values[present] = column[present].to_numpy()
    return out.T
