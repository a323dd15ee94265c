"""A table whose cells come already apart, as those of a spreadsheet do."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice
from typing import Any

from cmm.base.errors import InputError
from cmm.base.reading import ReadOptions
from cmm.sources.tables.batch import COMMA, DOUBTFUL_COMMA, Batch, Fault, Form
from cmm.sources.tables.layout import judge
from cmm.sources.tables.sample import SAMPLE_ROWS, Row
from cmm.sources.tables.stored import Store, TableSource, pack
from cmm.sources.text import quoted

_BATCH_CELLS = 2**17


def read_grid(grid: Iterable[Sequence[Any]], name: str, options: ReadOptions) -> TableSource:
    """Read rows of numbers, strings and None by the rules of delimited text.

    The rows count from 1, empty ones too, and may stop at their last cell that holds something.
    The caller sets the source's ``format`` and ``location``.
    """
    numbered = ((line, list(map(_written, row))) for line, row in enumerate(grid, 1))
    first = list(islice(((line, row) for line, row in numbered if any(row)), SAMPLE_ROWS))
    width = max((len(row) for _, row in first), default=0)
    rows = [
        row
        for line, cells in first
        if (row := Row.of(line, partial(_padded, cells, width), options.missing_value))
    ]
    form = Form(judge(rows, name, options), options)
    start = rows[form.layout.start - 1].line if form.layout.start else 0
    with ExitStack() as on_failure:
        store = Store(name, options.runtime.memory)
        on_failure.callback(store.close)
        rest, room = (x for x in chain(first, numbered) if x[0] > start), _BATCH_CELLS // width + 1
        while some := list(islice(rest, room)):
            store.add(pack(_batch(some, form, name)), 0)
        source = TableSource(store, form, "row")
        on_failure.pop_all()
    return source


def _batch(rows: list[tuple[int, list[bytes]]], form: Form, name: str) -> Batch:
    batch = Batch(form, len(rows))
    try:
        for line, cells in rows:
            batch.add(_padded(cells, len(form.is_data)), line)
    except Fault as fault:
        raise InputError(fault.message(f"{name} row", 0)) from None
    if comma := batch.seen.get(DOUBTFUL_COMMA) or batch.seen.get(COMMA):
        raise InputError(
            f"{name} row {comma.line}: {quoted(comma.text)} is stored as text, and its comma may "
            "be decimal or set off thousands. Store it as a number."
        )
    return batch


def _written(cell: Any) -> bytes:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        cell = int(cell)
    return b"" if cell is None else str(cell).replace("\0", " ").encode(errors="replace")


def _padded(cells: list[bytes], width: int) -> list[bytes]:
    return cells + [b""] * (width - len(cells))
