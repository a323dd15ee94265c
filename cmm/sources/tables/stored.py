"""A table that has been read: its numbers and names, in memory or in temporary files."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import compress
from typing import NamedTuple

import numpy as np

from cmm.base.errors import InputError, log
from cmm.base.limits import MAX_DIMENSION
from cmm.sources.layouts.dense import DenseSource
from cmm.sources.layouts.raw import RawSource, shortest_run
from cmm.sources.scratch import Scratch
from cmm.sources.tables import clues
from cmm.sources.tables.batch import Batch, Form
from cmm.sources.tables.cells import text_of
from cmm.sources.text import quoted

#: The types that values are kept in, each of which holds all that the one before it does. Genotypes
#: and counts take 2 or 3 bytes each as text, and would take 8 as float64.
_INT8, _FLOAT32, _FLOAT64 = map(np.dtype, (np.int8, np.float32, np.float64))
#: A missing value among the int8.
_GAP = -128


class Packed(NamedTuple):
    """The rows of a batch, ready to be kept."""

    values: np.ndarray
    names: bytearray
    lines: np.ndarray
    #: Whether every value is a whole number or missing.
    integer: bool


def pack(batch: Batch) -> Packed:
    """The values go in the narrowest type that holds them exactly."""
    values = batch.values[: batch.count]
    integer = all(_same(np.rint(part), part) for part in (values[:1, :64], values))
    with np.errstate(all="ignore"):
        if integer and not (np.abs(values) > 127).any():
            gaps, values = np.isnan(values), values.astype(_INT8)
            values[gaps] = _GAP
        elif integer and _same(single := values.astype(_FLOAT32), values):
            values = single
    return Packed(values, batch.names, batch.lines[: batch.count].copy(), integer)


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    """Equality, where a NaN in one is known to be a NaN in the other."""
    return not ((first < second).any() or (first > second).any())


def _widened(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    wide = values.astype(dtype)
    if values.dtype == _INT8 != dtype:
        wide[values == _GAP] = np.nan
    return wide


class _Spool:
    """Bytes that are held in memory until they outgrow their allowance."""

    def __init__(self, purpose: str, allowance: int) -> None:
        self._purpose, self._allowance = purpose, allowance
        self.held = bytearray()
        self.file: Scratch | None = None
        self.size = 0

    def append(self, data: memoryview) -> None:
        if not self.file and self.size + len(data) > self._allowance:
            self.file = Scratch(self._purpose)
            self.file.append(memoryview(self.held))
            self.held = bytearray()
        if self.file:
            self.file.append(data)
        else:
            self.held += data
        self.size += len(data)

    def read(self, offset: int, count: int) -> bytes:
        if self.file:
            return self.file.read(offset, count).tobytes()
        return bytes(memoryview(self.held)[offset : offset + count])

    def close(self) -> None:
        self.held = bytearray()
        if self.file:
            self.file.close()


class Store:
    """Takes the rows of a table in order."""

    def __init__(self, name: str, memory: int) -> None:
        self.name, self.count, self.integer = name, 0, True
        purpose = f"the table {name}"
        self.values = _Spool(purpose, memory // 4)
        self.names, self.lines = _Spool(purpose, memory // 32), _Spool(purpose, memory // 32)
        #: The first row of each run of rows that are kept in one type, its offset, and that type.
        self.runs: list[tuple[int, int, np.dtype]] = []
        self.end_names = [b"", b""]
        self.utf8 = True

    def add(self, packed: Packed, lines_before: int) -> None:
        values, names = packed.values, packed.names
        if not len(values):
            return
        if not self.runs or values.itemsize > self.runs[-1][2].itemsize:
            self.values.append(memoryview(bytes(-self.values.size % 8)))  # keeps it aligned
            self.runs.append((self.count, self.values.size, values.dtype))
        elif values.dtype != self.runs[-1][2]:
            values = _widened(values, self.runs[-1][2])
        self.values.append(values.data.cast("B"))
        self.lines.append((packed.lines + lines_before).data.cast("B"))
        if names:
            self.names.append(memoryview(names))
            if not self.count:
                self.end_names[0] = bytes(names[: names.index(0)])
            self.end_names[1] = bytes(names[names.rfind(0, 0, -1) + 1 : -1])
            self.utf8 = self.utf8 and is_utf8(names)
        self.count += len(values)
        self.integer &= packed.integer
        if self.count > MAX_DIMENSION:
            raise InputError(f"{self.name} has over {MAX_DIMENSION} rows, the most that cmm reads.")

    def close(self) -> None:
        for spool in (self.values, self.names, self.lines):
            spool.close()


def is_utf8(text: bytes | bytearray) -> bool:
    with suppress(UnicodeDecodeError):
        return text.isascii() or bool(text.decode())
    return False


class TableSource(DenseSource):
    """It owns the store. ``unit`` is what the file's rows are called: lines, for text."""

    tabular = True

    def __init__(self, store: Store, form: Form, unit: str = "line") -> None:
        if not store.count:
            raise InputError(f"{store.name} has a header, but no rows. It may be cut short.")
        tile = (1, shortest_run(_FLOAT64)) if store.values.file else (1, 1)
        super().__init__(store.name, (store.count, len(form.data)), _FLOAT64, tile)
        self.band_tiles = RawSource.band_tiles
        self.integer, self.left_out = store.integer, form.layout.left_out
        self._store, self._form, self._unit = store, form, unit
        self._runs = list(self._open_runs())
        self._warn_of_names()

    def _open_runs(self) -> Iterator[tuple[range, RawSource | np.ndarray]]:
        store, width = self._store, self.shape[1]
        stops = [first for first, _, _ in store.runs[1:]] + [store.count]
        for (first, offset, dtype), stop in zip(store.runs, stops, strict=True):
            rows, shape = range(first, stop), (stop - first, width)
            if file := store.values.file:
                yield rows, RawSource(self.name, file.duplicate(), offset, shape, dtype, False)
            else:
                yield rows, np.ndarray(shape, dtype, store.values.held, offset)

    def _warn_of_names(self) -> None:
        if not self._store.utf8:
            log.warning(
                "%s is not in UTF-8, so its names are read as Windows-1252. If they look wrong, "
                "convert it with iconv.",
                self.name,
            )
        remedies = "remove it", f"add {self._form.layout.option(int(self._form.data[-1]))}"
        for axis, (word, remedy) in enumerate(zip(("row", "column"), remedies, strict=True)):
            if (ends := self.end_labels(axis)) and clues.heads_summary(ends[1]):
                log.warning(
                    "%s: its last %s, %s, is read as data. If it sums up the others, %s.",
                    *(self.name, word, quoted(ends[1]), remedy),
                )

    def read(self, rows: slice, cols: slice) -> np.ndarray:
        boxes = []
        for run, held in self._runs:
            start, stop = max(rows.start, run.start), min(rows.stop, run.stop)
            if start < stop:
                part = slice(start - run.start, stop - run.start)
                if isinstance(held, np.ndarray):
                    boxes.append(_widened(held[part, cols], _FLOAT64))
                else:
                    box = held.read(part, cols)
                    boxes.append(box if box.dtype == _FLOAT64 else _widened(box, _FLOAT64))
        if len(boxes) == 1:
            return boxes[0]
        return np.concatenate([np.empty((0, cols.stop - cols.start)), *boxes])

    def labels(self, axis: int) -> list[str] | None:
        store, headings = self._store, self._form.layout.headings
        if axis:
            return headings and list(compress(headings, self._form.is_data))
        if self._form.names is None:
            return None
        names = store.names.read(0, store.names.size - 1)
        return names.decode().split("\0") if store.utf8 else list(map(text_of, names.split(b"\0")))

    def end_labels(self, axis: int) -> tuple[str, str] | None:
        form, (first, last) = self._form, self._store.end_names
        if not axis:
            return None if form.names is None else (text_of(first), text_of(last))
        headings = form.layout.headings
        return (headings[form.data[0]], headings[form.data[-1]]) if headings else None

    def line_of(self, row: int) -> int:
        return int(np.frombuffer(self._store.lines.read(8 * row, 8), np.int64)[0])

    def place(self, row: int, col: int) -> str:
        column = self._form.layout.column(int(self._form.data[col]))
        return f"{self.name} {self._unit} {self.line_of(row)}, {column}"

    def close(self) -> None:
        super().close()
        for _, held in self._runs:
            if isinstance(held, RawSource):
                held.close()
        self._runs = []
        self._store.close()
