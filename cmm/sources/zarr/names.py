"""The index of an AnnData table in a Zarr store."""

from __future__ import annotations

from typing import Any

from cmm.base.errors import InputError
from cmm.sources.tables.typed import as_names
from cmm.sources.zarr.access import is_array


def length_of(table: Any) -> int:
    column = table[table.attrs["_index"]]
    return (
        column if is_array(column) else column["codes" if "codes" in column else "values"]
    ).shape[0]


def index_of(table: Any, count: int, name: str) -> list[str]:
    """Exactly ``count`` names. A missing name is empty."""
    if length_of(table) != count:
        raise InputError(f"{name}: the index of {table.name} is not a list of {count} names.")
    return texts(table[table.attrs["_index"]])


def texts(column: Any) -> list[str]:
    """A column that is plain, categorical or nullable."""
    if is_array(column):
        return as_names(column[:].tolist())
    if "codes" in column:
        known = texts(column["categories"])
        return [known[code] if code >= 0 else "" for code in column["codes"][:].tolist()]
    pairs = zip(texts(column["values"]), column["mask"][:].tolist(), strict=True)
    return ["" if absent else text for text, absent in pairs]
