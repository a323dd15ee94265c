"""AnnData's DataFrames, as in ``obsm``: a group with a dataset for each column."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from cmm.base.errors import InputError
from cmm.base.reading import ReadOptions
from cmm.sources.hdf5.access import as_key, as_text, is_dataset, text_attribute
from cmm.sources.hdf5.dataset import Dataset
from cmm.sources.hdf5.dense import content_fault
from cmm.sources.hdf5.names import NameReader
from cmm.sources.hdf5.origin import Origin
from cmm.sources.hdf5.strings import attribute
from cmm.sources.layouts.columns import ColumnSource
from cmm.sources.tables.typed import Columns


def titles_of(group: Any) -> list[str]:
    return [as_text(title) for title in np.ravel(attribute(group, "column-order"))]


class Frame(ColumnSource):
    def __init__(self, group: Any, origin: Origin, options: ReadOptions) -> None:
        self._origin, name = origin, origin.name
        titles, index = titles_of(group), group[as_key(text_attribute(group, "_index"))]
        rows = len(index if is_dataset(index) else index["codes" if "codes" in index else "values"])
        names = NameReader(rows, name)
        columns = [_numbers(group[as_key(title)], rows, name) for title in titles]
        dtypes = [column[0].stored if column else None for column in columns]
        table = Columns(
            name, titles, dtypes, lambda at, count: names.column(group, titles[at])[:count], True
        )
        roles = table.roles(options)
        data = roles.data
        self._columns = [columns[at] for at in data]
        chunk = max((values.chunk[0] for values, *_ in self._columns if values.chunk), default=1)
        titles, dtypes = [titles[at] for at in data], [dtypes[at] for at in data]
        super().__init__(name, rows, titles, dtypes, self._read_columns, chunk)
        self.format = "AnnData, DataFrame"
        roles.tell(self)
        own = names.of_table(group)
        self.name_by(lambda _: own)

    def _read_columns(self, rows: slice, cols: slice) -> Iterator[np.ndarray]:
        for values, *masks in self._columns[cols]:
            part = values.read(rows)
            yield np.where(masks[0].read(rows), np.nan, part) if masks else part

    def close(self) -> None:
        super().close()
        self._origin.close()


def _numbers(node: Any, rows: int, name: str) -> list[Dataset]:
    """A column's values, then any mask of the missing ones. Nothing, unless they are numbers."""
    if is_dataset(node):
        parts = [] if "categories" in node.attrs else [node]
    else:
        parts = [node["values"], node["mask"]] if "mask" in node else []
    if not parts or (parts[0].dtype.kind != "b" and content_fault(parts[0])):
        return []
    if any(part.shape != (rows,) for part in parts):
        raise InputError(f"{name}: {node.name} is not a column of {rows} values. Write it again.")
    return [Dataset(part, name) for part in parts]
