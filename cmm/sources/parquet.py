"""Parquet files: a column for each column of the matrix, or one column of equally long lists."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from cmm.base.errors import InputError, missing_extra
from cmm.sources.damage import reading_as
from cmm.sources.layouts.columns import ColumnSource
from cmm.sources.layouts.dense import DenseSource
from cmm.sources.layouts.named import Named
from cmm.sources.layouts.values import Floats
from cmm.sources.parts import choose_part, location_of
from cmm.sources.source import Request, Source
from cmm.sources.tables.typed import Columns, as_names
from cmm.sources.text import quoted

#: Without a buffer, the library reads a row group's whole column at once.
_BUFFER = 2**20
#: The values in a batch of lists. Each takes about 20 bytes while it is decoded.
_BATCH_VALUES = 2**19


def read(request: Request) -> Source:
    try:
        import pyarrow.parquet as pq
    except ImportError:
        raise missing_extra("tables", f"reading {request.name}") from None
    with reading_as(request.name, "Parquet"), ExitStack() as on_failure:
        file = pq.ParquetFile(
            request.path, buffer_size=_BUFFER, pre_buffer=False, page_checksum_verification=True
        )
        on_failure.callback(file.close)
        source = _Table(file, request).open()
        on_failure.pop_all()
    return source


class _Table:
    def __init__(self, file: Any, request: Request) -> None:
        self.file, self.request, self.name = file, request, request.name
        self.lock = threading.Lock()
        sizes = (file.metadata.row_group(at).num_rows for at in range(file.num_row_groups))
        #: The first row of each row group, and then the number of rows.
        self.starts = np.cumsum([0, *sizes])
        self.rows, schema = int(self.starts[-1]), file.schema_arrow
        if len(set(schema.names)) < len(schema.names):
            raise InputError(f"{self.name} has two columns of one name. Give each its own.")
        # pandas stores an index as columns, or as a range in its own part of the metadata.
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        self._index = [level for level in index if isinstance(level, dict) or level in schema.names]
        self._numbered = [_range_of(level) for level in self._index] == [range(self.rows)]
        if self._numbered:
            self._index = [level for level in self._index if level["name"] is not None]
        self._types = {field.name: field.type for field in schema if field.name not in index}
        titles = list(self._types)
        dtypes = list(map(_real_type, self._types.values()))
        self._columns = Columns(self.name, titles, dtypes, self._first, bool(self._index))

    def open(self) -> Source:
        request, columns, titles = self.request, self._columns, self._columns.titles
        kept = columns.kept(request.options)
        lists = [titles[at] for at in kept if _item_type(self._types[titles[at]])]
        source: Named
        if lists or request.part is not None:
            described = {title: str(kind) for title, kind in self._types.items()}
            title = choose_part(request, "column", described, lists)
            source = _Lists(self, title) if _item_type(self._types[title]) else self._one(title)
            source.location, chosen = location_of(request, title), titles.index(title)
            roles = columns.beside(self._names_among([x for x in kept if x != chosen]), [chosen])
        else:
            roles = columns.roles(request.options)
            if doubt := columns.doubt(roles, request.options):
                raise InputError(
                    f"{doubt}, so it may be the names of the rows or data. Say which, with "
                    "--row-names yes or --row-names no."
                )
            source = _Wide(self, [titles[at] for at in roles.data])
            source.location = request.path
        roles.tell(source)
        source.numbered = self._numbered, False
        levels = self._index if roles.names is None else [titles[roles.names]]
        source.name_by(lambda axis: None if axis else self._labels(levels))
        return source

    def dtype_of(self, title: str) -> np.dtype | None:
        return _real_type(self._types[title]) or _item_type(self._types[title])

    def _one(self, title: str) -> Named:
        if not self.dtype_of(title):
            raise InputError(
                f"{self.name} holds {self._types[title]}, not numbers or lists of numbers. Name "
                "another column."
            )
        return _Wide(self, [title])

    def _names_among(self, others: list[int]) -> int | None:
        """The column that names the rows of a column of lists: the first of text, by default."""
        wanted, kinds = self.request.options.row_names, list(self._types.values())
        if self._index or wanted is False:
            return None
        return next((at for at in others if wanted or _is_text(kinds[at])), None)

    def _first(self, at: int, count: int) -> list[Any]:
        title = self._columns.titles[at]
        batch = next(self.file.iter_batches(count, columns=[title]), None)
        return [] if batch is None else batch.column(title).to_pylist()

    def _labels(self, levels: list[Any]) -> list[str] | None:
        with self.lock, reading_as(self.name, "Parquet"):
            columns = [
                list(map(str, _range_of(level) or ()))
                if isinstance(level, dict)
                else as_names(self.file.read([level]).column(level).to_pylist())
                for level in levels
            ]
        # A range is stale if another program has since dropped rows.
        whole = [column for column in columns if len(column) == self.rows]
        return list(map("/".join, zip(*whole, strict=True))) or None


def _range_of(level: Any) -> range | None:
    return range(level["start"], level["stop"], level["step"]) if isinstance(level, dict) else None


def _real_type(kind: Any) -> np.dtype | None:
    from pyarrow import types

    if types.is_dictionary(kind):
        return _real_type(kind.value_type)
    if types.is_integer(kind) or types.is_boolean(kind):
        return np.dtype(np.int64)
    if types.is_floating(kind) or types.is_decimal(kind) or types.is_null(kind):
        return np.dtype(np.float32 if types.is_float32(kind) else np.float64)
    return None


def _item_type(kind: Any) -> np.dtype | None:
    from pyarrow import types

    listed = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
    return _real_type(kind.value_type) if listed else None


def _is_text(kind: Any) -> bool:
    from pyarrow import types

    if types.is_dictionary(kind):
        return _is_text(kind.value_type)
    return types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind)


def _as_numpy(values: Any) -> np.ndarray:
    """Numbers of any type, with NaN for a missing one."""
    import pyarrow as pa

    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if not (pa.types.is_floating(values.type) or pa.types.is_integer(values.type)):
        values = values.cast(pa.float64(), safe=False)
    return values.to_numpy(zero_copy_only=False)


class _Wide(ColumnSource):
    format = "Parquet"

    def __init__(self, table: _Table, titles: list[str]) -> None:
        self._table, chunk = table, int(np.diff(table.starts).max(initial=1))
        dtypes = list(map(table.dtype_of, titles))
        super().__init__(table.name, table.rows, titles, dtypes, self._read_columns, chunk)

    def _read_columns(self, rows: slice, cols: slice) -> Iterator[np.ndarray]:
        starts, count = self._table.starts, rows.stop - rows.start
        groups = range(starts.searchsorted(rows.start, "right") - 1, starts.searchsorted(rows.stop))
        # A few columns at a time, so that the library's copy stays small beside the result.
        step = max(8 * _BATCH_VALUES // max(starts[groups.stop] - starts[groups.start], 1), 1)
        for start in range(cols.start, cols.stop, step):
            titles = self.titles[start : min(start + step, cols.stop)]
            with self._table.lock, reading_as(self.name, "Parquet"):
                part = self._table.file.read_row_groups(groups, titles, use_threads=False)
                part = part.slice(rows.start - starts[groups.start], count)
                columns = [_as_numpy(part.column(title)) for title in titles]
                if len(part) != count:
                    raise ValueError("a row group is shorter than it claims")
            yield from columns

    def close(self) -> None:
        super().close()
        self._table.file.close()


class _Lists(DenseSource):
    """A row group may be gigabytes, so it is read in batches, from where the last read ended."""

    format = "Parquet, a column of lists"

    def __init__(self, table: _Table, title: str) -> None:
        self._table, self._title = table, title
        first = next(table.file.iter_batches(1, columns=[title]), None)
        width = len(first.column(title)[0].as_py() or ()) if first else 0
        if first and not width:
            raise self._uneven(table.name, 0, "no values")
        stored = np.dtype(table.dtype_of(title))
        # Whole numbers are read as floats, which can say that one is missing.
        floats = stored if stored.kind == "f" else np.dtype(np.float64)
        tile = max(_BATCH_VALUES // max(width, 1), 1), max(width, 1)
        super().__init__(table.name, (table.rows, width), floats, tile)
        self.integer, self._integers = stored.kind != "f", Floats(stored, table.name)
        self._batches: Iterator[Any] = iter(())
        #: The latest batch, and its first row.
        self._held, self._start = np.empty((0, width), floats), table.rows

    def read(self, rows: slice, cols: slice) -> np.ndarray:
        out = np.empty((rows.stop - rows.start, cols.stop - cols.start), self.stored)
        with self._table.lock, reading_as(self.name, "Parquet"):
            self._seek(rows.start)
            row = rows.start
            while row < rows.stop:
                while row >= self._start + len(self._held):
                    self._advance()
                part = self._held[row - self._start : rows.stop - self._start, cols]
                out[row - rows.start : row - rows.start + len(part)] = part
                row += len(part)
        return out

    def _seek(self, row: int) -> None:
        starts, file = self._table.starts, self._table.file
        group = int(starts.searchsorted(row, "right")) - 1
        if row < self._start or starts[group] > self._start + len(self._held):
            groups = range(group, file.num_row_groups)
            self._batches = file.iter_batches(
                self.tile[0], groups, [self._title], use_threads=False
            )
            self._held, self._start = self._held[:0], int(starts[group])

    def _advance(self) -> None:
        start, batch = self._start + len(self._held), next(self._batches, None)
        self._start = self.shape[0]  # after a failure, the next read starts afresh
        if batch is None:
            raise ValueError("a row group is shorter than it claims")
        lists = batch.column(self._title)
        lengths = lists.value_lengths().fill_null(0).to_numpy()
        if len(odd := np.flatnonzero(lengths != self.shape[1])):
            what = f"{lengths[odd[0]]} values, and row 1 has {self.shape[1]}"
            raise self._uneven(self.name, start + odd[0], what)
        self._held = self._integers(_as_numpy(lists.flatten())).reshape(len(lists), -1)
        self._start = start

    def _uneven(self, name: str, row: int, what: str) -> InputError:
        return InputError(
            f"{name}: row {row + 1} of column {quoted(self._title)} has {what}. Drop such rows, or "
            "make all the lists equally long."
        )

    def close(self) -> None:
        super().close()
        self._batches = iter(())
        self._table.file.close()
