"""``cmm plot``"""

from typing import Any

import click

import cmm
from cmm.cli import options
from cmm.cli.command import SAMPLE_SKETCH, command


@command(
    "plot",
    f"""
    {SAMPLE_SKETCH}
    cmm plot ab.sketch -o ab.png
    """,
)
@click.argument("path", metavar="SKETCH", type=options.FILE)
@options.output("The picture to write: .png, .pdf or .svg.", "OUT.png")
@options.real("--delta", "D", "Mark only the entries of magnitude above D.")
@options.whole("-k", metavar="K", help="Mark at most K entries. [default: 100, without --delta]")
@options.index_base
@options.machine
def plot(path: str, output: str, base: int, **settings: Any) -> None:
    """Draw a heat map, with the significant entries marked.

    Estimates that cannot be told from noise are grey. Indices are 1-based. It needs the `plot`
    extra.
    """
    options.check_output(output, path)
    cmm.plot(path, output, index_base=base, **settings)
