"""Signs that some numbers in a table are not data: identifiers, years, times, lengths.

No sign settles anything. It makes the reader ask, or warn.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from cmm.sources.tables.cells import NUMBER, NUMBERS, Kind, kind_of, tidied, value_of

_IDENTIFIER = re.compile(
    r"(.*[ _.-])?(ids?|index|idx|names?|keys?|symbols?)|unnamed: 0|id_ref"
    r"|(entrez|gene|entrezgene|probe|probeset|sample|subject|patient|user|item|cell|feature|row)"
    r"s?(id|name)?",
    re.IGNORECASE,
)
_ANNOTATION = re.compile(
    r"(gene|effective)?[ _.]?length|start|end|stop|pos|position|chr(om(osome)?)?|strand|gweight",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"(grand |row |column )?(totals?|sum|mean|average):?", re.IGNORECASE)

#: Identifiers may repeat a little, as when two probes measure one gene.
_MOSTLY = 0.9
#: So many random numbers are in order once in 20,000 times.
_LONG_RUN = 8
#: Where data repeats this often, a line of it without a repeat comes under once in 100 times.
_MANY_REPEATS = 5


def heads_identifiers(heading: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(heading))


def heads_annotation(heading: str) -> bool:
    return bool(_ANNOTATION.fullmatch(heading)) or heads_identifiers(heading)


def heads_summary(heading: str) -> bool:
    return bool(_SUMMARY.fullmatch(heading))


def stands_apart(heading: str, others: Sequence[str]) -> bool:
    """Whether the other headings are a numbered series, such as s1, s2, s3, without this one."""
    stem, *stems = (re.sub(r"[0-9]+", "0", each) for each in (heading, *others))
    return len(stems) >= 3 and len(set(stems)) == 1 and stem != stems[0]


def distinct_whole(line: Sequence[str]) -> bool:
    whole = len(line) > 1 and all(kind_of(cell) is Kind.WHOLE for cell in line)
    return whole and len(set(line)) >= _MOSTLY * len(line)


def has_fractions(lines: Sequence[Sequence[str]]) -> bool:
    return any(kind_of(cell) is Kind.FRACTION for line in lines for cell in line)


def unlike_data(line: Sequence[str], others: Sequence[Sequence[str]]) -> str | None:
    """What sets a first row or column of numbers apart from the lines beside it, if anything."""
    if len(line) < 2 or not all(kind_of(cell) in NUMBERS for cell in line):
        return None
    if any(re.fullmatch(r"0[0-9]+", cell) for cell in line):
        return "numbers with zeros in front"
    values = _values(line)
    if not (rest := [numbers for other in others if (numbers := _values(other))]):
        return None
    if distinct_whole(line):
        if has_fractions(others):
            return "distinct whole numbers, ahead of fractions"
        if len(line) > 3 and median(values) > max(map(max, rest)):
            return "distinct whole numbers, far above the rest"
        repeats = min(len(numbers) - len(set(numbers)) for numbers in rest)
        if len(set(line)) == len(line) and repeats >= _MANY_REPEATS:
            return "distinct whole numbers, where the rest repeat"
    steps = {f"{after - before:.6g}" for before, after in pairwise(values)}
    regular = len(line) >= _LONG_RUN or (len(line) > 2 and len(steps) == 1)
    if regular and _in_order(values) and 2 * sum(map(_in_order, rest)) <= len(rest):
        return "numbers in order, unlike the rest"
    return None


def is_second_level(
    headings: Sequence[str], line: Sequence[str], others: Sequence[Sequence[str]], nameless: bool
) -> bool:
    """Whether a first row of numbers goes on with the header, as times under treatments do.

    Any one sign may be chance, so it takes two. ``nameless`` says that it alone has no name.
    """
    groups: dict[str, list[str]] = {}
    above = ""
    for heading, cell in zip(headings, line, strict=True):
        above = heading or above
        groups.setdefault(above, []).append(cell)
    first, *rest = groups.values()
    tells_apart = len(groups) < len(line) and all(len(set(x)) == len(x) for x in groups.values())
    recurs = tells_apart and bool(rest) and all(group == first for group in rest)
    whole = all(kind_of(cell) is Kind.WHOLE for cell in line) and has_fractions(others)
    return nameless + tells_apart + recurs + whole >= 2


def are_truths(texts: Sequence[str]) -> bool:
    return bool(texts) and {text.lower() for text in texts} <= {"true", "false", "yes", "no"}


def _values(line: Sequence[str]) -> list[float]:
    return [value_of(cell) for cell in map(tidied, line) if NUMBER.fullmatch(cell)]


def _in_order(values: list[float]) -> bool:
    pairs = list(pairwise(values))
    return all(a < b for a, b in pairs) or all(a > b for a, b in pairs)
