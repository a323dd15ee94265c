"""A plan in words: the sizes, and their cost beside that of the exact product."""

import textwrap
from collections.abc import Mapping
from typing import Any

from cmm.base.escape import printable
from cmm.base.limits import format_size
from cmm.cli.facts import print_facts, print_lines, print_table, readable
from cmm.cli.progress import duration
from cmm.planning.engines import ENGINES

_SIZES = ("buckets", "depth", "tiles", "transform", "locator", "deflate", "precision", "seed")
_OF_A_SEARCH = ("predicted", "time", "memory")


def print_plan(facts: Mapping[str, Any], style: str) -> None:
    """``facts`` is what `cmm.info` says of a plan."""
    if style != "table":
        print_facts(facts, style)
        return
    sketching = facts["method"] == "sketch" and facts["buckets"]
    sizes = _SIZES if sketching else () if facts["lists"] else ("precision",)
    names = ("kind", "shape", "delta", "method", "engine", *sizes)
    print_table([(name, readable(name, facts[name])) for name in names])
    print_lines([""])
    exact_size = format_size(facts["exact_bytes"])
    rows = [
        ("predicted", "this plan", "exact product"),
        ("time", duration(facts["seconds"]), duration(facts["exact_seconds"])),
        ("time of topk", duration(facts["search_seconds"]), ""),
        ("memory", format_size(facts["memory_bytes"]), f"{exact_size} if held whole"),
        ("file size", format_size(facts["artifact_bytes"]), exact_size),
    ]
    print_table([row for row in rows if not facts["lists"] or row[0] in _OF_A_SEARCH])
    times = {name: facts[f"{name}_seconds"] for name in ENGINES}
    applying = [(name, duration(x)) for name, x in times.items() if x is not None]
    if facts["lists"] and len(applying) > 1:
        print_lines([""])
        print_table([("engine", "time"), *applying])
    print_lines(["", *textwrap.wrap(printable(facts["advice"]), 80, break_on_hyphens=False)])
