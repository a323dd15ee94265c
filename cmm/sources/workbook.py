"""Excel workbooks (.xlsx). A sheet is read once, by the rules of delimited text."""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Iterator
from typing import Any

from cmm.base.errors import log, missing_extra
from cmm.base.progress import report
from cmm.sources.damage import reading_as
from cmm.sources.parts import choose_part, location_of
from cmm.sources.source import Request, Source
from cmm.sources.tables.grid import read_grid
from cmm.sources.text import quoted


def read(request: Request) -> Source:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise missing_extra("tables", f"reading {request.name}") from None
    cause = "is damaged, or is a spreadsheet or document of another kind"
    with (
        reading_as(request.name, "an Excel workbook", cause, "Save it again, as .xlsx or CSV."),
        warnings.catch_warnings(action="ignore"),  # of the styles and extensions that are dropped
        open(request.path, "rb") as file,  # given a path, the library would go by its suffix
    ):
        book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        sizes = {title: (sheet.max_row, sheet.max_column) for title, sheet in sheets.items()}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some writers understate them, which would cut the table
        likely = [title for title, sheet in sheets.items() if _is_shown(sheet)]
        described = {
            title: "{} × {}".format(*size) if all(size) else "a sheet"
            for title, size in sizes.items()
        }
        title = choose_part(request, "sheet", described, likely)
        rows = _rows(sheets[title], sizes[title][0], request.name)
        source = read_grid(rows, request.name, request.options)
    _warn_of_dates(source)
    source.format, source.location = "Excel workbook", location_of(request, title)
    return source


def _is_shown(sheet: Any) -> bool:
    """Whether it is neither hidden nor empty."""
    cells = (cell for row in sheet.iter_rows(values_only=True) for cell in row)
    return sheet.sheet_state == "visible" and any(cell is not None for cell in cells)


def _rows(sheet: Any, expected: int | None, name: str) -> Iterator[list[Any]]:
    """Every row from the first, with booleans as numbers and dates as text."""
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = list(row)
        while cells and cells[-1] is None:  # a cell may have a style and no value
            cells.pop()
        if {bool, datetime.datetime}.intersection(map(type, cells)):
            cells = list(map(_plain, cells))
        if expected:
            report(f"reading {name}", min(number / expected, 1))
        yield cells


def _plain(cell: Any) -> Any:
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return int(cell) if isinstance(cell, bool) else cell


def _warn_of_dates(source: Source) -> None:
    """Excel turns names such as SEPT2 into dates. What was typed cannot be told from the file."""
    for axis, word in enumerate(("row", "column")):
        names = source.labels(axis) or []
        dates = [name for name in names if re.fullmatch(r"\d{4}-\d\d-\d\d", name)]
        if 0 < 2 * len(dates) < len(names):
            log.warning(
                f"{source.name}: some {word} names are dates, such as {quoted(dates[0])}. Excel "
                "may have made them from names like SEPT2: if so, type those again as text."
            )
