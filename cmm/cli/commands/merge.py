"""``cmm merge``"""

from typing import Any

import click

import cmm
from cmm.cli import options
from cmm.cli.command import command


@command(
    "merge",
    """
    cmm sketch sample_data/A.mtx sample_data/B.mtx -b 4096 -d 20 --shard 1/2 -o 1.sketch
    cmm sketch sample_data/A.mtx sample_data/B.mtx -b 4096 -d 20 --shard 2/2 -o 2.sketch
    cmm merge 1.sketch 2.sketch -o ab.sketch
    """,
)
@click.argument("sketches", metavar="SKETCH...", type=options.FILE, nargs=-1, required=True)
@options.output("The sketch file to write.")
@click.option(
    "--subtract",
    type=options.FILE,
    multiple=True,
    metavar="SKETCH",
    help="Subtract this sketch. If it repeats, those named are merged and then subtracted.",
)
@options.machine
def merge(
    sketches: tuple[str, ...], output: str, subtract: tuple[str, ...], **settings: Any
) -> None:
    """Add sketches, or take their difference.

    Sketches of products add. Sketches of covariances pool into the covariance of all their
    samples. All must have the same shape, sizes and seed.
    """
    options.check_output(output, *sketches, *subtract)
    cmm.merge(sketches, subtract=subtract, **settings).save(output)
