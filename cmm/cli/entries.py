"""Entries of a product on standard output, a batch at a time."""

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

    from cmm import Sketch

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


@dataclass(frozen=True)
class Columns:
    """What the output options ask for."""

    style: str
    base: int
    errors: bool
    labels: bool

    def __post_init__(self) -> None:
        if self.style == "mtx" and (self.errors or self.labels):
            raise UsageError(
                "Matrix Market has no place for --errors or --labels. Use another --format."
            )

    @property
    def names(self) -> list[str]:
        extra = ["error"] * self.errors + ["row_label", "col_label"] * self.labels
        return ["row", "col", "value", *extra]


class Printer:
    """Prints entries of one sketch. Make it before the work: it refuses what cannot be printed."""

    def __init__(self, columns: Columns, sketch: Sketch, name: str) -> None:
        self._columns, self._shape = columns, sketch.shape
        self._base = 1 if columns.style == "mtx" else columns.base
        self._labels = (sketch.row_labels, sketch.col_labels) if columns.labels else ()
        if columns.labels and not any(self._labels):
            raise InputError(
                f"{name} has no labels. Sketch again with --row-labels or --col-labels, or leave "
                "out --labels."
            )
        self._cell = lru_cache(2 * BATCH)(_LABEL_CELLS.get(columns.style, str))
        self._label_width = 0

    def print(self, batches: Iterable[Batch], count: int | None) -> None:
        """Send each batch as it comes. Matrix Market alone needs the ``count`` of all entries."""
        # The heading waits for the first batch, so that a failure leaves the output empty.
        line = ""
        for batch in batches:
            for start in range(0, len(batch.rows), BATCH):
                fields = self._fields(batch, slice(start, start + BATCH))
                heading, line = ("", line) if line else self._begin(fields, count)
                if self._labels and self._columns.style == "table":
                    fields[-2] = [cells.padded(text, self._label_width) for text in fields[-2]]
                self._send(heading + _lines(line, fields))
        if not line:
            self._send(self._begin([[], []], 0)[0])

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
        if self._labels:
            likely = map(printable, (self._labels[0] or ())[:1000])
            widest = max(map(cells.width, ["row label", *fields[-2], *likely]))
            self._label_width = min(widest, _WIDEST_LABEL)
            titles += ["row label".ljust(self._label_width), "col label"]
            slots += ["%s", "%s"]
        return "  ".join(titles) + "\n", "  ".join(slots) + "\n"

    def _send(self, text: str) -> None:
        if streams.is_terminal(sys.stdout):
            messages.clear_progress()
        streams.write(text)


def _lines(line: str, fields: list[list[Any]]) -> str:
    """One formatting call for all lines. ``%s`` gives a float's shortest round-trip form."""
    flat: list[Any] = [None] * (len(fields) * len(fields[0]))
    for place, field in enumerate(fields):
        flat[place :: len(fields)] = field
    return line * len(fields[0]) % tuple(flat)
