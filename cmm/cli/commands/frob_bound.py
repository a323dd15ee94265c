"""``cmm frob-bound``"""

from dataclasses import asdict
from typing import Any

import click

import cmm
from cmm.cli import options
from cmm.cli.command import command
from cmm.cli.facts import print_number


@command("frob-bound", "cmm frob-bound sample_data/A.mtx sample_data/B.mtx -b 4096 --format json")
@click.argument("a", type=options.FILE)
@click.argument("b", type=options.FILE, required=False)
@options.whole("-b", "--buckets", help="Also give the delta that so many buckets support.")
@options.confidence
@options.transposes
@options.seed
@options.number_output
@options.resources
def frob_bound(a: str, b: str | None, style: str, **settings: Any) -> None:
    """Bound the Frobenius norm of AB from above.

    Give two matrices A B, which are read once, or one sketch. Into a pipe it prints the upper
    bound alone: on the norm, not on its square. The other formats add an estimate.
    """
    facts = asdict(cmm.frob_bound(a, b, **settings))
    if facts["delta"] is None:
        del facts["delta"]
    print_number(facts, "upper_bound", style)
