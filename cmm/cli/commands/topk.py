"""``cmm topk``"""

import os
from typing import Any

import click

import cmm
from cmm.base.errors import InputError, UsageError, log
from cmm.cli import options
from cmm.cli.command import SAMPLE_SKETCH, command
from cmm.cli.destination import Destination

#: The options that go only with a sketch, and only with two matrices.
_FOR_A_SKETCH = ("moved", "unfiltered")
_FOR_MATRICES = (
    *("per_row", "sign", "transpose_a", "transpose_b", "minus"),
    *("engine", "miss", "seed", "shard", "row_labels", "col_labels"),
)


@command(
    "topk",
    f"""
    cmm topk sample_data/A.mtx sample_data/B.mtx --delta 0.5
    {SAMPLE_SKETCH}
    cmm topk ab.sketch --delta 0.5 --errors
    """,
)
@click.argument("path", metavar="SKETCH | A", type=options.FILE)
@click.argument("b", metavar="B", type=options.FILE, required=False)
@options.which
@options.transposes
@options.minus
@options.flag("--verify", "Read a sketch's inputs again, for exact values and a deeper search.")
@click.option(
    "--moved",
    type=options.FILE,
    nargs=2,
    multiple=True,
    metavar="OLD NEW",
    help="Tell --verify that an input, or its folder, has moved. May repeat.",
)
@options.flag("--unfiltered", "Also print a sketch's estimates that cannot be told from noise.")
@options.searching
@options.resources
def topk(path: str, b: str | None, **settings: Any) -> None:
    """List the largest entries of a product, or of its sketch.

    It prints row, column and value, largest magnitude first, with 1-based indices.

    From two matrices A and B the answer is complete, and is that of a float64 computation.

    From a SKETCH, only entries that can be told from noise are printed. If some that were asked
    for could be hidden in it, the answer is incomplete, and a warning says which sketch would do.
    """
    others = (settings[name] for name in ("minus", "row_labels", "col_labels"))
    destination = Destination(settings, (path, b, *others))
    if b is None:
        _refuse(settings, _FOR_MATRICES, "two matrices A and B, not with a sketch")
        _from_sketch(path, destination, settings)
        return
    from cmm.api.search import Search

    _refuse(settings, _FOR_A_SKETCH, "a sketch, not with two matrices")
    del settings["verify"]  # every value is exact anyway
    with Search.of_product(path, b, **settings) as search:
        answer = destination.answer(search)
    destination.conclude(answer)


def _refuse(settings: dict[str, Any], names: tuple[str, ...], belonging: str) -> None:
    for name in names:
        value = settings.pop(name)
        if value is not None and value is not False and value != ():
            raise UsageError(f"--{name.replace('_', '-')} goes with {belonging}. Leave it out.")


def _from_sketch(path: str, destination: Destination, settings: dict[str, Any]) -> None:
    from cmm.store.container import is_container

    try:
        sketch = cmm.load(path)
    except InputError as error:
        if is_container(path) or not (os.path.isfile(path) and os.path.getsize(path)):
            raise
        raise InputError(
            f"{error} If it is a matrix, give a second one to multiply it by, or use `cmm pairs` "
            "to compare its rows or columns."
        ) from None
    destination.check(sketch, path)
    found = sketch.topk(moved=dict(settings.pop("moved")), **settings)
    destination.write(found)
    if found.complete and not len(found.rows):
        log.info("no entry is above %g in magnitude.", settings["delta"] or found.resolution)
    destination.insist(found.complete)
