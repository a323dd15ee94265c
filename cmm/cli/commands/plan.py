"""``cmm plan``"""

from typing import Any

import click

import cmm
from cmm.base.errors import UsageError
from cmm.cli import options
from cmm.cli.command import command
from cmm.cli.forecast import print_plan


@command("plan", "cmm plan sample_data/A.mtx sample_data/B.mtx --delta 0.5")
@click.argument("a", type=options.FILE)
@click.argument("b", type=options.FILE, required=False)
@options.output("Store the plan, to give to each shard as --plan.", "PLAN", required=False)
@options.sizes
@options.transposes
@options.minus
@options.variables(required=False)
@options.measure(required=False)
@options.ranks
@options.missing
@options.engine
@options.miss
@options.style("tsv csv json table", "[default: table]", default="table")
@options.resources
def plan(a: str, b: str | None, output: str | None, style: str, **settings: Any) -> None:
    """Predict the engine, the sizes, the time and the memory.

    Give A B as for `cmm sketch`, or one matrix X and --variables as for `cmm cov`. Sizes that
    are given are kept. --delta may be left out with -b, or where only the scales of a
    --correlation are wanted.

    With --measure it forecasts `cmm pairs` instead, and with -k or --per-row `cmm topk A B`.
    """
    sizing = ("delta", "buckets", "measure", "k", "per_row")
    if all(settings[name] is None for name in sizing) and not settings["correlation"]:
        raise UsageError("give --delta D, the magnitude above which entries must be found, or -b.")
    if output is not None:
        options.check_output(output, a, b, settings["minus"])
    chosen = cmm.plan(a, b, **settings)
    if output is not None:
        chosen.save(output)
        chosen = chosen._as_stored()
    print_plan(cmm.info(chosen), style)
