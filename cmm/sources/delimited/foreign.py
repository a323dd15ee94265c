"""Text that is not a table, and what to do about it."""

from __future__ import annotations

import re
from collections.abc import Sequence

from cmm.base.errors import InputError
from cmm.base.reading import ReadOptions
from cmm.sources.delimited.splitting import COMMENT, SEPARATORS
from cmm.sources.kinds import BINARY, READABLE, SAVE, seems
from cmm.sources.tables.sample import SAMPLE_ROWS, Row
from cmm.sources.text import MAX_LINE, quoted

_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19]")
_HARWELL_BOEING = re.compile(rb"(?i)[RCPI][SUHZR][AE]\s+\d+\s+\d+\s+\d+\s+\d+\s*$")
_JSON = re.compile(rb'\s*(\{\s*("|$)|\[\s*([-\[{"]|[0-9.]+\s*[,\s]|$))')
#: How much of a line is looked at.
_START = 256
#: So many control characters are damage to a table, whose line can be named.
_STRAY = 2


def refuse_other_text(lines: Sequence[bytes], name: str, options: ReadOptions) -> None:
    """Refuse a file whose first lines show it to be something else."""
    starts = [line[:_START] for line in lines if line.strip() and not COMMENT.match(line)]
    if len(_CONTROL.findall(b"".join(starts[:9]))) > _STRAY:
        raise seems(name, BINARY, READABLE)
    if lines and len(lines[0]) > MAX_LINE and not any(mark in lines[0] for mark in SEPARATORS):
        what = f"no table: it starts with a line of more than {MAX_LINE >> 20} MiB in one field"
        raise seems(name, what, READABLE)
    if starts and _JSON.match(starts[0]):
        raise seems(name, "JSON, or a printed array", SAVE)
    if len(starts) > 3 and _HARWELL_BOEING.match(starts[2]) and starts[3].lstrip()[:1] == b"(":
        remedy = "Get its Matrix Market form, or convert it with scipy.io.hb_read."
        raise seems(name, "a Harwell-Boeing or Rutherford-Boeing file", remedy)
    kind = _market_kind([line.split() for line in starts], len(lines) < SAMPLE_ROWS)
    if kind and options.header is None:
        number = next(at for at, line in enumerate(lines, 1) if line[:_START] == starts[0])
        raise InputError(
            f"{name} has no Matrix Market banner. If line {number} gives the matrix's size and all "
            f"its entries follow, add this as the first line: %%MatrixMarket matrix {kind} general"
            ". If it is a plain table of numbers, add --header no."
        )


def _market_kind(lines: list[list[bytes]], whole: bool) -> str | None:
    """The words of the banner under which these lines, which may be the whole file, make sense."""
    if len(lines) < 2 or not all(field.isdigit() for field in lines[0]):
        return None
    sizes, entries = list(map(int, lines[0])), lines[1:]
    form = (len(sizes), *set(map(len, entries)))
    if form == (2, 1):
        return "array real"
    if form not in ((3, 3), (3, 2)) or len(entries) > sizes[2]:
        return None
    indices = (zip(entry[:2], sizes, strict=False) for entry in entries)
    if not all(index.isdigit() and int(index) <= size for pair in indices for index, size in pair):
        return None
    if form == (3, 2):
        return "coordinate pattern"
    return "coordinate real" if len(entries) == sizes[2] or not whole else None


def without_numbers(name: str, rows: Sequence[Row], series: bool) -> InputError:
    """The error for text in whose first rows no number was found."""
    if series:
        return InputError(
            f"{name} is a GEO series matrix with an empty table, as those of sequencing studies "
            "are. Their counts are among the series' supplementary files."
        )
    first = next((row for row in rows if not row.comment), None)
    if first is None:
        return InputError(f"{name} holds no matrix, only blank lines or comments. {READABLE}")
    return InputError(
        f"{name} is text, but has no Matrix Market banner, and no numbers in its first lines: line "
        f"{first.line} starts {quoted(first.cells[0] or ' '.join(first.cells))}. {READABLE}"
    )
