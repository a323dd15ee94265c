"""``cmm nnz-estimate``"""

from dataclasses import asdict
from typing import Any

import cmm
from cmm.cli import options
from cmm.cli.command import command
from cmm.cli.facts import print_number


@command("nnz-estimate", "cmm nnz-estimate sample_data/A.mtx sample_data/B.mtx")
@options.factors
@options.real("--zero-below", "T", "Do not count magnitudes under T. [default: the rounding floor]")
@options.confidence
@options.transposes
@options.seed
@options.number_output
@options.resources
def nnz_estimate(a: str, b: str, style: str, **settings: Any) -> None:
    """Estimate the number of nonzero entries of AB.

    It takes one pass, and entries that cancel are not counted. Into a pipe it prints the estimate
    alone. The other formats add an upper bound.
    """
    print_number(asdict(cmm.nnz_estimate(a, b, **settings)), "estimate", style)
