"""Names of rows or columns, from a text file with one on each line."""

from __future__ import annotations

import os
import re
from contextlib import closing
from typing import Any

from cmm.base.errors import InputError, log
from cmm.sources import kinds
from cmm.sources.streams import display_name, open_stream
from cmm.sources.text import counted, line_blocks, quoted

_BOM = b"\xef\xbb\xbf"
_REMEDY = "Give a text file with one name on each line."


def read_labels(path: str | os.PathLike[str], count: int) -> list[str]:
    """Exactly ``count`` names. Each is a whole line, whatever it holds, less trailing spaces."""
    path = os.fsdecode(path)
    name = display_name(path)
    lines: list[bytes] = []
    found = filled = 0  # lines in all, and up to the last that is not blank
    with closing(open_stream(path, name, spool=False)) as stream:
        head = stream.open()[0].read(kinds.HEAD_BYTES)
        stream.begin_pass()
        reader: Any = stream.open()[0]
        for block in line_blocks(reader.readinto, name, 2**20):
            if b"\0" in block:  # only then is a signature more than a name: PAR1 is a gene
                raise kinds.seems(name, kinds.describe(head) or kinds.BINARY, _REMEDY)
            text = bytes(block if found else block.removeprefix(_BOM))
            more = re.sub(rb"\r\r\n", b"\n", text).splitlines()
            if content := len(b"\n".join(more).rstrip(b" \t\n\x1a").splitlines()):
                filled = found + content
            lines += more[: count - len(lines)]
            found += len(more)
    if filled != count:
        raise _wrong_count(name, filled, count, lines)
    if blank := [number for number, line in enumerate(lines, 1) if not line.strip()]:
        log.warning(
            f"{name} line {blank[0]} is blank, and is taken as an empty name. If it is not meant "
            "as one, a name is missing."
        )
    return _decode(lines, name)


def _wrong_count(name: str, found: int, count: int, lines: list[bytes]) -> InputError:
    blank = [number for number, line in enumerate(lines[:found], 1) if not line.strip()]
    remedy = "Give one name on each line, in order, and check that they are for this axis."
    if blank and found > count:
        remedy = f"Blank lines such as line {blank[0]} count as names: remove them."
    elif lines and found == count + 1:
        remedy = f"If line 1 ({quoted(lines[0].decode(errors='replace'))}) is a heading, remove it."
    return InputError(
        f"{name} has {counted(found, 'name')}, but {count} {'is' if count == 1 else 'are'} "
        f"needed. {remedy}"
    )


def _decode(lines: list[bytes], name: str) -> list[str]:
    try:
        return [line.decode().rstrip(" ") for line in lines]
    except UnicodeDecodeError as error:
        # Code pages cannot be told apart, and a wrong guess would change names without a sign.
        raise InputError(
            f"{name} line {lines.index(error.object) + 1} is not UTF-8: "
            f"{quoted(error.object.decode(errors='replace'))}. Save the file as UTF-8, or convert "
            "it from its code page, as in: iconv -f WINDOWS-1252 -t UTF-8"
        ) from None
