"""``cmm query``"""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import click

import cmm
from cmm.base.errors import InputError, UsageError, log
from cmm.base.names import Names
from cmm.base.progress import report
from cmm.cli import options, streams
from cmm.cli.command import SAMPLE_SKETCH, command
from cmm.cli.entries import BATCH, Batch, Columns, Printer

if TYPE_CHECKING:
    import numpy as np

#: Batches of 0-based rows and columns.
Pairs: TypeAlias = "Iterable[tuple[np.ndarray, np.ndarray]]"
_INDEX = r"\s*[+-]?\d{1,100}\s*"


@command(
    "query",
    f"""
    {SAMPLE_SKETCH}
    cmm query ab.sketch 3 7 --errors
    cmm topk ab.sketch -k 5 | cmm query ab.sketch
    """,
)
@click.argument("path", metavar="SKETCH", type=options.FILE)
@click.argument("entry", metavar="[I J]", nargs=-1)
@click.option("--row", metavar="I", help="Every entry of row I.")
@click.option("--col", metavar="J", help="Every entry of column J.")
@click.option("--all", "everything", is_flag=True, help="Every entry, row by row.")
@options.flag("--by-name", "Take whole numbers as names too, not as indices.")
@options.flag("--refit", "Give the values that topk gives. It costs one search.")
@options.entry_output
def query(
    path: str,
    entry: tuple[str, ...],
    row: str | None,
    col: str | None,
    everything: bool,
    by_name: bool,
    refit: bool,
    **output: Any,
) -> None:
    """Estimate chosen entries of a sketched product.

    Give one entry I J, or --row, --col or --all, or pipe in a row and a column on each line.
    Answers come in the order asked, and fields after the second are ignored. A whole number is
    a 1-based index, and anything else is a name.

    Every estimate is printed, noise or not: --errors says how far off it may be.
    """
    columns = Columns(**output)
    piped = _check_request(entry, row, col, everything)
    sketch = cmm.load(path)
    printer = Printer(columns, sketch, path)
    names = (
        Names(sketch.row_labels, "row", path, columns.base),
        Names(sketch.col_labels, "column", path, columns.base),
    )
    if by_name and not any(names):
        raise UsageError(f"{path} has no names. Leave out --by-name, and give indices.")
    if piped:
        pairs, count = _piped(sketch.shape, columns, names, by_name)
    else:
        rows, cols = (
            _span(word, side, sketch.shape[side], columns.base, path, names[side], by_name)
            for side, word in enumerate(entry or (row, col))
        )
        pairs, count = _block(rows, cols), len(rows) * len(cols)

    def answer(i: np.ndarray, j: np.ndarray) -> Batch:
        errors = sketch.errors(i, j, refit=refit) if columns.errors else None
        return Batch(i, j, sketch.query(i, j, refit=refit), errors)

    printer.print((answer(i, j) for i, j in pairs), count)


def _check_request(
    entry: tuple[str, ...], row: str | None, col: str | None, everything: bool
) -> bool:
    """Whether the pairs are to come from standard input."""
    ways = bool(entry) + (row is not None) + (col is not None) + everything
    if len(entry) not in (0, 2):
        raise UsageError("an entry is two indices or names, I J. For a whole row, give --row I.")
    if ways > 1:
        raise UsageError("give only one of I J, --row, --col and --all.")
    if not ways and (sys.stdin is None or streams.is_terminal(sys.stdin)):
        raise UsageError("give I J, --row I, --col J or --all, or pipe pairs into standard input.")
    return not ways


def _span(
    word: str | None, side: int, size: int, base: int, path: str, names: Names, by_name: bool
) -> range:
    """The one row or column that is given, 0-based, or else all."""
    if word is None:
        return range(size)
    noun = ("row", "column")[side]
    if names and (by_name or not re.fullmatch(_INDEX, word)):
        position = names.position(word)
        return range(position, position + 1)
    try:
        index = int(word)
    except ValueError:
        raise UsageError(
            f"{word!r} is no index, and the {noun}s of {path} have no names. Give a whole number, "
            "or sketch again with labels."
        ) from None
    if not base <= index < size + base:
        hint = ""
        if index == (0 if base else size):
            hint = f" To count from {1 - base}, give --index-base {1 - base}."
        raise InputError(
            f"{noun} {index} is out of range: the {noun}s of {path} are {base} to "
            f"{size + base - 1}.{hint}{names.hint(index)}"
        )
    names.notice_indices([index])
    return range(index - base, index - base + 1)


def _block(rows: range, cols: range) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    import numpy as np

    count = len(rows) * len(cols)
    # A bar would get between the lines on a terminal, be they cmm's or a pager's.
    stage = "querying" if count > 16 * BATCH and streams.is_file(sys.stdout) else ""
    for start in range(0, count, BATCH):
        stop = min(start + BATCH, count)
        i, j = np.divmod(np.arange(start, stop), len(cols))
        yield i + rows.start, j + cols.start
        report(stage, stop / count)


def _piped(
    shape: tuple[int, int], columns: Columns, names: tuple[Names, Names], by_name: bool
) -> tuple[Pairs, int | None]:
    import numpy as np

    from cmm.sources.pairs import read_pairs

    # A buffered reader that holds part of a line would wait for more before handing it over.
    stream = getattr(sys.stdin.buffer, "raw", sys.stdin.buffer)
    pairs = read_pairs(stream, "standard input", shape, columns.base, names, by_name)
    if columns.style != "mtx":
        return pairs, None
    # Matrix Market states its count first, and its readers add up entries that repeat.
    keys = np.concatenate([np.zeros(0, np.int64), *(i * shape[1] + j for i, j in pairs)])
    first = np.sort(np.unique(keys, return_index=True)[1])
    if len(first) < len(keys):
        log.info("pairs that repeat are written once, since Matrix Market would add them up.")
    return [np.divmod(keys[first], shape[1])], len(first)
