"""``cmm cov``"""

from typing import Any

import click

import cmm
from cmm.base.errors import UsageError
from cmm.cli import options
from cmm.cli.command import command


@command(
    "cov",
    """
    cmm cov sample_data/figure2.mtx --variables rows --correlation --delta 0.5 -o x.sketch
    cmm topk x.sketch --delta 0.5 --verify
    """,
)
@click.argument("x", type=options.FILE)
@options.output("The sketch file to write.")
@options.variables(required=True)
@options.sizes
@options.engine
@options.file("--row-labels", "Names for the variables, one a line.")
@options.file("--col-labels", "The same as --row-labels.")
@options.sharding
@options.resources
def cov(
    x: str, output: str, row_labels: str | None, col_labels: str | None, **settings: Any
) -> None:
    """Sketch the covariances or correlations in a data matrix.

    X is a matrix, as for `cmm sketch`. Sparse data stays sparse. The diagonal is kept exactly,
    and `cmm topk` lists each pair of variables once.
    """
    if None not in (row_labels, col_labels) and row_labels != col_labels:
        raise UsageError(
            "--row-labels and --col-labels both name the variables of a covariance. Give one."
        )
    labels = col_labels if row_labels is None else row_labels
    options.check_output(output, x, labels, settings["plan"])
    cmm.covariance(x, labels=labels, **settings).save(output)
