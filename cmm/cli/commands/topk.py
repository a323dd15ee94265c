"""``cmm topk``"""

import contextlib
from typing import Any

import click

import cmm
from cmm.base.errors import log
from cmm.cli import options, streams
from cmm.cli.command import SAMPLE_SKETCH, command
from cmm.cli.entries import Batch, Columns, Printer

_INCOMPLETE = 3


@command(
    "topk",
    f"""
    {SAMPLE_SKETCH}
    cmm topk ab.sketch --delta 0.5 --errors
    """,
)
@click.argument("path", metavar="SKETCH", type=options.FILE)
@options.real("--delta", "D", "Keep the entries of magnitude above D.")
@options.whole("-k", metavar="K", help="Keep at most K entries. [default: 10, without --delta]")
@options.flag("--verify", "Read the inputs once more, for exact values and a deeper search.")
@click.option(
    "--moved",
    type=options.FILE,
    nargs=2,
    multiple=True,
    metavar="OLD NEW",
    help="Tell --verify that an input, or its folder, has moved. May repeat.",
)
@options.flag("--strict", "Exit with status 3 if the answer is incomplete.")
@options.flag("--unfiltered", "Also print estimates that cannot be told from noise.")
@options.entry_output
@options.resources
def topk(
    path: str,
    moved: tuple[tuple[str, str], ...],
    strict: bool,
    style: str,
    base: int,
    errors: bool,
    labels: bool,
    **settings: Any,
) -> None:
    """List the largest entries of a sketched product.

    It prints row, column and value, largest magnitude first, with 1-based indices. Only entries
    that can be told from noise are printed. If some that were asked for could be hidden in it,
    the answer is incomplete, and a warning says which sketch would do.
    """
    columns = Columns(style, base, errors, labels)
    sketch = cmm.load(path)
    printer = Printer(columns, sketch, path)
    found = sketch.topk(moved=dict(moved), **settings)
    with contextlib.suppress(streams.ClosedPipe):  # --strict holds for `topk | head` too
        printer.print([Batch(found.rows, found.cols, found.values, found.errors)], len(found.rows))
    if found.complete and not len(found.rows):
        log.info("no entry is above %g in magnitude.", settings["delta"] or found.resolution)
    if strict and not found.complete:
        raise click.exceptions.Exit(_INCOMPLETE)
