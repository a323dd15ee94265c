"""A plan in words: the sizes, and their cost beside that of the exact product."""

import textwrap
from collections.abc import Mapping
from typing import Any

from cmm.base.escape import printable
from cmm.base.limits import format_size
from cmm.cli.facts import print_facts, print_lines, print_table, readable
from cmm.cli.progress import duration

_SIZES = ("buckets", "depth", "tiles", "transform", "locator", "deflate", "precision", "seed")


def print_plan(facts: Mapping[str, Any], style: str) -> None:
    """``facts`` is what `cmm.info` says of a plan."""
    if style != "table":
        print_facts(facts, style)
        return
    sizes = _SIZES if facts["method"] == "sketch" else ("precision",)
    names = ("kind", "shape", "delta", "method", *sizes)
    print_table([(name, readable(name, facts[name])) for name in names])
    print_lines([""])
    exact_size = format_size(facts["exact_bytes"])
    print_table(
        [
            ("predicted", "this plan", "exact product"),
            ("time", duration(facts["seconds"]), duration(facts["exact_seconds"])),
            ("time of topk", duration(facts["search_seconds"]), ""),
            ("memory", format_size(facts["memory_bytes"]), f"{exact_size} if held whole"),
            ("file size", format_size(facts["artifact_bytes"]), exact_size),
        ]
    )
    print_lines(["", *textwrap.wrap(printable(facts["advice"]), 80, break_on_hyphens=False)])
