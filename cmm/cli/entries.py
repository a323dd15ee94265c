"""Entries as lines of text, a batch at a time."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from cmm.base.errors import InputError, UsageError
from cmm.base.escape import printable
from cmm.cli import cells, messages, streams

if TYPE_CHECKING:
    import numpy as np

    from cmm import Entries, Sketch

#: The lines made at a time.
BATCH = 2**15
_LABEL_CELLS: dict[str, Callable[[str], str]] = {
    "tsv": cells.tsv,
    "csv": cells.csv,
    "json": json.dumps,
    "table": printable,
}
#: In a table, a longer label pushes its own line out of true, and not all the others.
_WIDEST_LABEL = 40


class Batch(NamedTuple):
    """Indices are 0-based."""

    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None
    pvalues: np.ndarray | None = None

    @classmethod
    def of(cls, entries: Entries) -> Batch:
        return cls(entries.rows, entries.cols, entries.values, entries.errors, entries.pvalues)


@dataclass(frozen=True)
class Columns:
    """What the output options ask for."""

    style: str
    base: int
    errors: bool
    labels: bool
    pvalues: bool = False

    def __post_init__(self) -> None:
        matrix = {"mtx": "Matrix Market", "npz": "a sparse .npz"}.get(self.style)
        if matrix and (self.errors or self.labels or self.pvalues):
            extra = "--pvalues" if self.pvalues else "--errors or --labels"
            raise UsageError(f"{matrix} has no place for {extra}. Use another --format.")

    @property
    def names(self) -> list[str]:
        extra = ["error"] * self.errors + ["row_label", "col_label"] * self.labels
        return ["row", "col", "value", *extra, *["p"] * self.pvalues]


class Printer:
    """Prints entries of one matrix. Make it before the work: it refuses what cannot be printed."""

    def __init__(
        self,
        columns: Columns,
        sketch: Sketch | Entries,
        name: str | None,
        write: Callable[[str], Any] | None = None,
    ) -> None:
        """``name`` is a sketch's, which must have the labels asked for; elsewhere indices stand in.

        The text goes to standard output unless ``write`` is given.
        """
        self._columns, self._shape, self._write = columns, sketch.shape, write or _to_screen
        self._base = 1 if columns.style == "mtx" else columns.base
        self._labels = (sketch.row_labels, sketch.col_labels) if columns.labels else ()
        if name and columns.labels and not any(self._labels):
            raise InputError(
                f"{name} has no labels. Sketch again with --row-labels or --col-labels, or leave "
                "out --labels."
            )
        self._cell = lru_cache(2 * BATCH)(_LABEL_CELLS.get(columns.style, str))
        self._label_widths = [0, 0]
        #: The template of a line, once the heading is out.
        self._line = ""

    def print(self, batches: Iterable[Batch], count: int | None) -> None:
        """Send each batch as it comes. Matrix Market alone needs the ``count`` of all entries."""
        for batch in batches:
            self.send(batch, count)
        if not self._line:
            self._write(self._begin([[], []], 0)[0])

    def send(self, batch: Batch, count: int | None = None) -> None:
        """The heading waits for the first entry, so that a failure leaves the output empty."""
        for start in range(0, len(batch.rows), BATCH):
            fields = self._fields(batch, slice(start, start + BATCH))
            heading, self._line = ("", self._line) if self._line else self._begin(fields, count)
            if self._labels and self._columns.style == "table":
                for side in range(1 + self._columns.pvalues):
                    at, width = 3 + self._columns.errors + side, self._label_widths[side]
                    fields[at] = [cells.padded(text, width) for text in fields[at]]
            self._write(heading + _lines(self._line, fields))

    def _fields(self, batch: Batch, piece: slice) -> list[list[Any]]:
        sides = batch.rows[piece], batch.cols[piece]
        fields = [(side + self._base).tolist() for side in sides]
        numbers = [batch.values]
        if self._columns.errors and batch.errors is not None:
            numbers.append(batch.errors)
        for array in numbers:
            fields.append(array[piece].tolist())
            if self._columns.style == "json" and not math.isfinite(sum(fields[-1])):
                fields[-1] = [x if math.isfinite(x) else "null" for x in fields[-1]]
        for side, names in zip(sides, self._labels, strict=False):
            texts = (names[at] if names else str(at + self._base) for at in side.tolist())
            fields.append(list(map(self._cell, texts)))
        if self._columns.pvalues and batch.pvalues is not None:
            fields.append(batch.pvalues[piece].tolist())
        return fields

    def _begin(self, fields: list[list[Any]], count: int | None) -> tuple[str, str]:
        """The heading, and the template of a line."""
        style, names = self._columns.style, self._columns.names
        if style == "table":
            return self._begin_table(fields)
        if style == "json":
            return "", "{" + ", ".join(f'"{name}": %s' for name in names) + "}\n"
        if style == "mtx":
            sizes = f"{self._shape[0]} {self._shape[1]} {count}"
            return f"%%MatrixMarket matrix coordinate real general\n{sizes}\n", "%s %s %s\n"
        if style == "csv":
            return ",".join(names) + "\n", ",".join(["%s"] * len(names)) + "\n"
        return "", "\t".join(["%s"] * len(names)) + "\n"

    def _begin_table(self, fields: list[list[Any]]) -> tuple[str, str]:
        """The widths are fixed now, since the entries to come may never fit in memory."""
        titles = [f"{side} ({self._base}-based)" for side in ("row", "col")]
        titles, slots = [*titles, f"{'value':>15}"], ["%13d", "%13d", "%15.8g"]
        if self._columns.errors:
            titles, slots = [*titles, "error (95%)"], [*slots, "%11.2g"]
        for side, names in enumerate(self._labels):
            title, at = ("row label", "col label")[side], 3 + self._columns.errors + side
            likely = map(printable, (names or ())[:1000])
            first = fields[at] if at < len(fields) else []
            self._label_widths[side] = min(
                max(map(cells.width, [title, *first, *likely])), _WIDEST_LABEL
            )
            titles, slots = [*titles, title.ljust(self._label_widths[side])], [*slots, "%s"]
        if self._columns.pvalues:
            titles, slots = [*titles, f"{'p':>9}"], [*slots, "%9.3g"]
        return "  ".join(titles).rstrip() + "\n", "  ".join(slots) + "\n"


def _to_screen(text: str) -> None:
    if streams.is_terminal(sys.stdout):
        messages.clear_progress()
    streams.write(text)


def _lines(line: str, fields: list[list[Any]]) -> str:
    """One formatting call for all lines. ``%s`` gives a float's shortest round-trip form."""
    flat: list[Any] = [None] * (len(fields) * len(fields[0]))
    for place, field in enumerate(fields):
        flat[place :: len(fields)] = field
    return line * len(fields[0]) % tuple(flat)
