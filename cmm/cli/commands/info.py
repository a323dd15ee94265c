"""``cmm info``"""

from typing import Any

import click

import cmm
from cmm.cli import options
from cmm.cli.command import command
from cmm.cli.facts import print_facts
from cmm.cli.forecast import print_plan


@command("info", "cmm info sample_data/A.mtx")
@click.argument("file", type=options.FILE)
@options.style("tsv csv json table", "[default: table on a terminal, else tsv]")
@options.resources
def info(file: str, style: str, **settings: Any) -> None:
    """Describe and check a sketch, a plan or a matrix.

    A matrix is read in full, so any fault in it is found.
    """
    facts = cmm.info(file, **settings)
    (print_plan if facts["content"] == "plan" else print_facts)(facts, style)
