"""A few named values on standard output."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from cmm.base.escape import printable
from cmm.cli import cells, messages, streams


def print_facts(facts: Mapping[str, Any], style: str) -> None:
    """As a JSON object, a CSV heading and row, or a line for each: its name, then its value."""
    if style == "table":
        print_table([(name.replace("_", " "), readable(name, x)) for name, x in facts.items()])
        return
    if style == "json":
        lines = [json.dumps({name: _finite(value) for name, value in facts.items()})]
    elif style == "csv":
        row = (cells.csv("; ".join(_words(value))) for value in _shape_split(facts).values())
        lines = [",".join(_shape_split(facts)), ",".join(row)]
    else:
        lines = ["\t".join([name, *map(cells.tsv, _words(x))]) for name, x in facts.items()]
    print_lines(lines)


def print_number(facts: Mapping[str, Any], name: str, style: str) -> None:
    """The facts, or for tsv the bare value of one of them."""
    if style == "tsv":
        print_lines([str(facts[name])])
    else:
        print_facts(facts, style)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Rows of equal length, in columns that are aligned on the left."""
    rows = [[printable(streams.spelled_for(sys.stdout, text)) for text in row] for row in rows]
    widths = [max(map(cells.width, column)) for column in zip(*rows, strict=True)]
    print_lines(["  ".join(map(cells.padded, row, widths)).rstrip() for row in rows])


def print_lines(lines: Sequence[str]) -> None:
    messages.clear_progress()
    streams.write("".join(f"{line}\n" for line in lines))


def readable(name: str, value: Any) -> str:
    """A value as a person would write it."""
    if name == "shape":
        return "{:,} × {:,}".format(*value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.8g}"
    return ", ".join(_words(value)) or "none"


def _words(value: Any) -> list[str]:
    if isinstance(value, list | tuple):
        return [str(each) for each in value] or [""]
    return ["" if value is None else str(value).lower() if isinstance(value, bool) else str(value)]


def _shape_split(facts: Mapping[str, Any]) -> dict[str, Any]:
    split: dict[str, Any] = {}
    for name, value in facts.items():
        split |= {"rows": value[0], "cols": value[1]} if name == "shape" else {name: value}
    return split


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
