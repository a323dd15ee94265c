"""The options that several commands share. Most go to the library under their own names."""

import sys
from collections.abc import Callable
from typing import Any

import click

from cmm.cli import streams
from cmm.measures.measure import MEASURES
from cmm.planning.engines import ENGINES

Decorator = Callable[[Any], Any]

#: It completes as a file name. The library checks it, and knows `-` and `FILE:/inside`.
FILE = click.Path(readable=False)


def together(*decorators: Decorator) -> Decorator:
    """Several options as one, listed in the help in this order."""

    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def flag(name: str, help: str) -> Decorator:
    return click.option(name, is_flag=True, help=help)


def file(name: str, help: str, metavar: str = "FILE") -> Decorator:
    return click.option(name, type=FILE, metavar=metavar, help=help)


def whole(*names: str, metavar: str = "N", help: str) -> Decorator:
    return click.option(*names, type=int, metavar=metavar, help=help)


def real(name: str, metavar: str, help: str) -> Decorator:
    return click.option(name, type=float, metavar=metavar, help=help)


def choice(name: str, words: str, help: str, **settings: Any) -> Decorator:
    return click.option(name, type=click.Choice(words.split()), help=help, **settings)


def output(help: str, metavar: str = "OUT", required: bool = True) -> Decorator:
    return click.option("-o", "--output", type=FILE, metavar=metavar, required=required, help=help)


def check_output(path: str, *inputs: str | None) -> None:
    """Refuse, before any work, an output that cannot be written or that would replace an input."""
    from cmm.base import atomic
    from cmm.sources.opening import split_argument

    atomic.check_output(path, [split_argument(each)[0] for each in inputs if each])


def style(words: str, help: str, default: str | None = None) -> Decorator:
    """``--format``, as the parameter ``style``: by default a table on a terminal, else tsv."""
    return click.option(
        "--format",
        "style",
        type=click.Choice(words.split()),
        default=default or (lambda: "table" if streams.is_terminal(sys.stdout) else "tsv"),
        help=help,
    )


def orientation(required: bool) -> Decorator:
    return choice(
        "--variables",
        "rows columns",
        "Which way the variables of X lie. The samples lie the other way.",
        required=required,
    )


def variables(required: bool) -> Decorator:
    return together(
        orientation(required),
        flag("--correlation", "Scale each variable to deviation 1. It takes one more pass."),
    )


def measure(required: bool) -> Decorator:
    return choice("--measure", " ".join(MEASURES), "What a pair's value is.", required=required)


factors = together(click.argument("a", type=FILE), click.argument("b", type=FILE))

transposes = together(
    flag("--transpose-a", "Use the transpose of A."),
    flag("--transpose-b", "Use the transpose of B."),
)

minus = file("--minus", "Work on AB - C.", "C")

seed = whole("--seed", metavar="S", help="The seed of the random hashes. [default: 0]")

confidence = real("--confidence", "P", "The chance that the upper bound holds. [default: 0.99]")

sizes = together(
    real("--delta", "D", "Choose the sizes from the data, so that entries above D are found."),
    whole("-b", "--buckets", help="Cells in one repetition. Four times as many halve the noise."),
    whole("-d", "--depth", help="Repetitions."),
    whole(
        "--tiles",
        metavar="G",
        help="Hash rows and columns into G groups each, which is faster. G*G must divide -b.",
    ),
    choice(
        "--transform",
        "auto wht fft",
        "Walsh-Hadamard, for -b a power of two, or the paper's FFT. [default: auto]",
    ),
    choice(
        "--locator",
        "auto on off",
        "Add coded sketches, with which topk need not scan a huge product.",
    ),
    whole("--deflate", metavar="R", help="Keep a rank-R part aside, for data with strong factors."),
    choice("--precision", "single double", "What the pass computes in."),
    seed,
)

sharding = together(
    file("--plan", "Take sizes and scales from a file of `cmm plan -o`.", "PLAN"),
    click.option(
        "--shard",
        metavar="I/N",
        help="Take only share I (from 1) of N of the inner dimension, for `cmm merge`.",
    ),
)

machine = together(
    whole("--threads", help="Threads to use. [default: all usable cores]"),
    click.option(
        "--memory",
        metavar="SIZE",
        help="The working memory, like 512M or 4G. [default: 2G, or a quarter of all if less]",
    ),
)


reading = together(
    choice("--header", "yes no", "Whether a table's first row holds names. [default: as it looks]"),
    choice("--row-names", "yes no", "Whether its first column does. [default: as it looks]"),
    click.option(
        "--skip-columns",
        metavar="NAMES",
        multiple=True,
        help="Columns of a table that are not data: names or numbers, with commas between them.",
    ),
    click.option(
        "--missing-value",
        metavar="X",
        multiple=True,
        help="A code that stands for a missing value, such as -1. May be repeated.",
    ),
)

resources = together(
    reading,
    machine,
    flag("--assume-sorted", "Keep no copy of a pipe, and fail if its entries are out of order."),
    click.option("--scheduler", metavar="ADDRESS", help="Run the pass on this Dask cluster."),
)

index_base = click.option(
    "--index-base",
    "base",
    type=click.Choice([0, 1]),
    default=1,
    help="What the indices read and printed count from. [default: 1]",
)

entry_output = together(
    flag("--errors", "Add a column: the half-width of a 95% interval."),
    flag("--labels", "Add two columns: the names of the row and the column."),
    style("tsv csv json mtx table", "[default: table on a terminal, else tsv without a heading]"),
    index_base,
)

ranks = together(
    whole(
        "-k", metavar="K", help="Keep at most K entries. [default: 10, if nothing else is given]"
    ),
    whole("--per-row", metavar="K", help="Keep at most K entries of each row, and list by row."),
    choice("--sign", "both positive negative", "Which values count. [default: both]"),
)

which = together(real("--delta", "D", "Keep the entries of magnitude above D."), ranks)

missing = together(
    choice(
        "--missing",
        "refuse pairwise",
        "With pairwise, a pair uses the samples that both have. [default: refuse]",
    ),
    whole("--min-samples", help="With that, drop the pairs that share fewer. [default: 3]"),
)

engine = choice("--engine", f"auto {' '.join(ENGINES)}", "How entries are found. [default: auto]")

miss = real("--miss", "P", "The chance that an engine may miss any one entry. [default: 1e-6]")

searching = together(
    output("Write to a .tsv, .csv, .jsonl, .mtx, .npz or .parquet file.", required=False),
    entry_output,
    file("--row-labels", "Names for the rows, one a line."),
    file("--col-labels", "Names for the columns, one a line."),
    flag("--unsorted", "Print entries as they are found."),
    flag("--strict", "Exit with status 3 if the answer is incomplete, as a sketch's can be."),
    engine,
    miss,
    seed,
    click.option("--shard", metavar="I/N", help="Give only share I (from 1) of N of the answer."),
)

number_output = style("tsv csv json table", "[default: table on a terminal, else one bare number]")
