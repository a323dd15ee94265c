"""``cmm multiply``"""

from typing import Any

import cmm
from cmm.cli import options
from cmm.cli.command import command


@command(
    "multiply",
    """
    cmm multiply sample_data/A.mtx sample_data/B.mtx -o ab.mtx
    cmm multiply sample_data/A.mtx sample_data/B.mtx --minus sample_data/C.mtx -o wrong.mtx
    """,
)
@options.factors
@options.output("The Matrix Market file to write.")
@options.transposes
@options.minus
@options.seed
@options.resources
def multiply(a: str, b: str, output: str, **settings: Any) -> None:
    """Write the exact product AB, where it is sparse.

    The factors may be dense. The result is checked by an independent random test before it is
    written. It is exact down to a rounding floor, which is reported; integers give integers.
    With --minus it holds the wrong entries of a claimed product.
    """
    options.check_output(output, a, b, settings["minus"])
    cmm.multiply(a, b, **settings).save(output)
