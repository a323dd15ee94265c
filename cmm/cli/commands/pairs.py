"""``cmm pairs``"""

from typing import Any

import click

from cmm.cli import options
from cmm.cli.command import command
from cmm.cli.destination import Destination


@command(
    "pairs",
    "cmm pairs sample_data/figure2.mtx --variables rows --measure pearson --delta 0.6",
)
@click.argument("x", type=options.FILE)
@click.argument("y", type=options.FILE, required=False)
@options.orientation(required=True)
@options.measure(required=True)
@options.which
@click.option(
    "--only",
    metavar="NAME",
    multiple=True,
    help="Keep only the pairs of this variable of X, by name or index. May repeat.",
)
@options.missing
@options.flag("--pvalues", "Add a last column p: the two-sided t-test of a correlation.")
@click.option(
    "--plot",
    type=options.FILE,
    metavar="OUT.png",
    help="Draw the strongest pairs as a network, beside a histogram of sampled values.",
)
@options.searching
@options.resources
def pairs(x: str, y: str | None, only: tuple[str, ...], plot: str | None, **settings: Any) -> None:
    """List the most correlated or similar pairs of variables.

    It compares the variables of X with each other, or with those of Y over the same samples. It
    prints row, column and value, largest magnitude first, with 1-based indices. The answer is
    complete, and is that of a float64 computation whichever engine finds it.
    """
    from cmm.api.network import PairsPicture
    from cmm.api.search import Search

    inputs = x, y, settings["row_labels"], settings["col_labels"]
    destination = Destination(settings, inputs)
    picture = None if plot is None else PairsPicture(plot, inputs)
    base = destination.columns.base
    with Search.of_pairs(x, y, only=only or None, _base=base, **settings) as search:
        answer = destination.answer(search, picture.sample_side(search) if picture else 0)
        if picture and answer:
            picture.save(search, answer, base)
    destination.conclude(answer)
