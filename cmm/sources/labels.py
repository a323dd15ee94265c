"""Names of rows or columns, from a text file: its lines, or one column of a table."""

from __future__ import annotations

import csv
import os
import re
from contextlib import closing
from typing import Any, NamedTuple

from cmm.base.errors import InputError, log
from cmm.sources import kinds
from cmm.sources.opening import split_argument
from cmm.sources.streams import display_name, open_stream, reading
from cmm.sources.text import counted, line_blocks, quoted

_BOM = b"\xef\xbb\xbf"
_REMEDY = "Give a text file with one name on each line."
_BLOCK = 2**20
#: No list of names is this many blocks long with a separator on every line: it is the matrix.
_SUSPECT_BLOCKS = 64
#: The types of feature that Cell Ranger writes in the third field of features.tsv.
_FEATURE_TYPE = re.compile(r"Gene Expression|Peaks|Custom|\w+( \w+)? Capture")


class _Lines(NamedTuple):
    """The first lines of a file, and how many it has up to the last that is not blank."""

    name: str
    first: list[bytes]
    total: int

    def exactly(self, count: int) -> list[str]:
        if self.total != count:
            raise _wrong_count(self.name, self.total, count, self.first[:count])
        return _decode(self.first[:count], self.name)


def read_labels(path: str | os.PathLike[str], count: int) -> list[str]:
    """Exactly ``count`` names. Each is a whole line, whatever it holds, less trailing spaces.

    A table is refused, unless it is 10x's features, or ``FILE:column`` picks a column by its
    heading or its number. Column 0 is the whole line. Of an HDF5 file, it picks a list.
    """
    path, inside = split_argument(os.fsdecode(path))
    column = inside and inside[1:]
    if column and (names := _from_hdf5(path, column, count)):
        return names
    lines = _read_lines(path, count + 1, column)
    if column not in (None, "0"):
        return _column(lines, count, str(column))
    if column is None and _is_features(lines.first[: lines.total]):
        log.info("%s: taking the names of the features, from the second field.", lines.name)
        return _features(lines.exactly(count))
    if column is None:
        _refuse_table(lines.first[: lines.total], lines.name)
    names = lines.exactly(count)
    if blank := [number for number, name in enumerate(names, 1) if not name.strip()]:
        log.warning(
            f"{lines.name} line {blank[0]} is blank, and is taken as an empty name. If it is not "
            "meant as one, a name is missing."
        )
    return names


def read_features(path: str, count: int) -> list[str]:
    """The names in 10x's features.tsv or genes.tsv."""
    return _features(_read_lines(path, count, "2").exactly(count))


def read_barcodes(path: str, count: int) -> list[str]:
    """The names in 10x's barcodes.tsv."""
    return [line.partition("\t")[0] for line in _read_lines(path, count, "1").exactly(count)]


def _from_hdf5(path: str, inside: str, count: int) -> list[str] | None:
    if not os.path.isfile(path):
        return None
    with reading(path), open(path, "rb") as file:
        if not kinds.is_hdf5(file.read(kinds.HEAD_BYTES)):
            return None
    from cmm.sources.hdf5 import read_names

    return read_names(path, inside, count)


def _features(lines: list[str]) -> list[str]:
    """Each line's symbol, or its identifier if it has none."""
    fields = (f"{line}\t".split("\t", 2) for line in lines)
    return [symbol or identifier for identifier, symbol, *_ in fields]


def _is_features(lines: list[bytes]) -> bool:
    def fits(line: bytes) -> bool:
        fields = line.decode(errors="replace").split("\t")
        if len(fields) == 2:  # before Cell Ranger 3, there were only genes
            return bool(re.search(r"ENS[A-Z]*G[0-9]{6}", fields[0]))
        return len(fields) > 2 and bool(_FEATURE_TYPE.fullmatch(fields[2]))

    return bool(lines) and fits(lines[0]) and all(b"\t" in line for line in lines)


def _read_lines(path: str, most: int, column: str | None) -> _Lines:
    name = display_name(path)
    lines: list[bytes] = []
    found = filled = 0  # lines in all, and up to the last that is not blank
    with closing(open_stream(path, name, spool=False)) as stream:
        head = stream.open()[0].read(kinds.HEAD_BYTES)
        stream.begin_pass()
        reader: Any = stream.open()[0]
        for number, block in enumerate(line_blocks(reader.readinto, name, _BLOCK)):
            if b"\0" in block:  # only then is a signature more than a name: PAR1 is a gene
                raise kinds.seems(name, kinds.describe(head) or kinds.BINARY, _REMEDY)
            text = bytes(block if found else block.removeprefix(_BOM))
            more = re.sub(rb"\r\r\n", b"\n", text).splitlines()
            if content := len(b"\n".join(more).rstrip(b" \t\n\x1a").splitlines()):
                filled = found + content
            lines += more[: most - len(lines)]
            found += len(more)
            if number == _SUSPECT_BLOCKS and column is None and not _is_features(lines):
                _refuse_table(lines, name)
    return _Lines(name, lines, filled)


def _refuse_table(lines: list[bytes], name: str) -> None:
    if len(lines) > 1 and _separator(lines):
        raise InputError(
            f"{name} seems to be a table, not a list of names: line 1 is "
            f"{quoted(lines[0].decode(errors='replace'))}. Pick a column by its heading or its "
            "number, as FILE:name or FILE:1. If each whole line is a name, give FILE:0."
        )


def _separator(lines: list[bytes]) -> str | None:
    """What parts every line into fields, if anything does."""
    for mark, pattern in (
        ("\t", rb"\t"),
        (";", rb";(?! )|; *[-+.0-9]"),
        (",", rb",(?! )|, *[-+.0-9]"),  # "Smith, Ann" is a name
        (" ", rb'" "|(?: +[-+]?[0-9]*\.[0-9]+(?:[eE][-+]?[0-9]+)?){2}|(?: +[0-9]+){4}'),
    ):
        body = lines[1:] if mark == " " and len(lines) > 2 else lines  # a heading has no numbers
        if not all(map(re.compile(pattern).search, body)):
            continue
        widths = {len(_fields(line.decode(errors="replace"), mark)) for line in lines[1:] or lines}
        # Names such as those of chemicals have commas, but not equally many.
        if mark == "\t" or (len(widths) == 1 and widths != {1}):
            return mark
    return None


def _fields(line: str, mark: str) -> list[str]:
    if '"' not in line:
        return line.split(mark.strip(" ") or None)
    try:
        return next(csv.reader([line], delimiter=mark, skipinitialspace=True))
    except csv.Error:
        return [line]


def _column(lines: _Lines, count: int, column: str) -> list[str]:
    """One line more than is needed is a heading."""
    headed = lines.total == count + 1
    text = lines.exactly(count + headed)
    # A column was asked for, so even ", " parts fields.
    shared = (mark for mark in ";," if all(mark in line for line in text))
    mark = _separator(lines.first[: lines.total]) or next(shared, "\t")
    heading = [field.strip() for field in _fields(text[0], mark)] if headed else []
    if headed and count and len(heading) + 1 == len(_fields(text[1], mark)):
        heading.insert(0, "")  # R writes no heading over the row names
    if heading.count(column) == 1:
        at = heading.index(column)
    elif column.isdecimal():
        at = int(column) - 1
    else:
        known = (
            f"its heading is {quoted(text[0])}"
            if headed
            else f"its {count} lines leave none for a heading"
        )
        raise InputError(
            f"{lines.name} has no one column named {quoted(column)}: {known}. Give the column's "
            "number, from 1."
        )
    if headed and heading.count(column) != 1:
        log.warning("%s line 1, %s, is taken as a heading.", lines.name, quoted(text[0]))
    names = []
    for number, line in enumerate(text[headed:], 1 + headed):
        if not 0 <= at < len(fields := _fields(line, mark)):
            raise InputError(
                f"{lines.name} line {number} has {counted(len(fields), 'field')}, so no column "
                f"{at + 1}. Pick another, or fill it in."
            )
        names.append(fields[at].strip())
    return names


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
