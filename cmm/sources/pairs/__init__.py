"""The (row, column) pairs that ``cmm query`` reads, from tables and from cmm's own output."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np

from cmm.base.errors import InputError, log
from cmm.base.names import Names
from cmm.sources import kinds
from cmm.sources.pairs.named import NUMBER, NamedLines, number_in
from cmm.sources.pairs.quick import quick_pairs
from cmm.sources.text import Text, count_lines, counted, decoded, line_at, line_blocks, quoted

_BLOCK = 2**18
_AXES = ("row", "column")
_CELL = r"""\s*+(?:"([^"]*+)"\s*+|'([^']*+)'\s*+|([^{0}]*+))"""
#: The first two cells of a line, for each separator. What follows them is not looked at.
_CELLS = {
    mark: re.compile(f"{_CELL.format(mark)}[{mark}]{_CELL.format(mark)}(?:[{mark}]|$)")
    for mark in ",;|"
}
_FIRST_SEPARATOR = re.compile(r"""\s*?(?:"[^"]*"|[^,;|\s]*) *([,;|\t]?)""")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,\s][0-9]{3}\b")
#: A start of a line that is either a pair, or numbers in groups of three parted by something else.
_GROUPED = re.compile(
    r"\s*[1-9][0-9]{0,2}(?:(?:,[0-9]{3})+(?=[;|\t]| +[0-9])|(?: [0-9]{3})+(?=[,;|\t]))"
    r"|(?=.*[0-9][ \t]+[0-9])\s*(?:[0-9]+[ \t]+)?[1-9][0-9]{0,2}[\xa0\u2009\u202f][0-9]{3}\b"
)
_NAMES = (
    re.compile(r"(?:rows?|i|r)(?:[ _.-]?(?:index|idx|id|number|no))?"),
    re.compile(r"(?:col(?:umn)?s?|j|c)(?:[ _.-]?(?:index|idx|id|number|no))?"),
)
_INDEX_LIKE = re.compile(r"(?!\([01]-based)\W*[0-9]|(?i:na|nan|#n/a|#[a-z/0]+[!?]|none|null)$")
#: A spreadsheet's error value starts like a comment, but stands for an index.
_COMMENT = re.compile(r"%|#(?!N/A\b|[A-Z][A-Z/0]+[!?])")
_VALUE = re.compile(r"values?|errors?|estimate")


class _Fault(Exception):
    """What is wrong with a line, and the remedy."""


def read_pairs(
    stream: BinaryIO,
    name: str,
    shape: tuple[int, int],
    base: int,
    names: tuple[Names, Names] | None = None,
    by_name: bool = False,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of 0-based int64 rows and columns, in order, each as soon as its lines arrive.

    ``base`` is what the lines count from. All the pairs before a faulty line come before its error.
    A cell that is no whole number is one of ``names``; with ``by_name``, every cell is.
    """
    names = names or (Names(None, "row", "the product"), Names(None, "column", "the product"))
    reader = _Reader(shape, base, NamedLines(names, by_name))
    for block in line_blocks(lambda out: _read_some(stream, out, name), name, _BLOCK):
        unknown = not reader.line and not block[:1].isdigit()
        unknown &= b"\0" in block or not any(names)  # PAR1 is a gene, and starts a Parquet file
        if unknown and (what := kinds.describe(bytes(block))):
            raise kinds.seems(name, what, "Give plain text with a row and a column on each line.")
        try:
            for pairs in reader.batches(block):
                if len(pairs):
                    yield pairs[:, 0].copy(), pairs[:, 1].copy()
        except (_Fault, InputError) as fault:
            raise InputError(f"{name} line {reader.line}: {fault}") from None
    if reader.open_quote:
        raise InputError(
            f"{name} line {reader.open_quote}: a quotation mark opens a field that is never "
            "closed, which hides the lines after it. Close it, or remove it."
        )
    if reader.odd_heading and not reader.count:
        raise InputError(f"{name} line {reader.odd_heading[0]}: {reader.odd_heading[1]}")
    if reader.declared not in (None, reader.count):
        raise InputError(
            f"{name} declares {counted(reader.declared or 0, 'entry', 'entries')} and holds "
            f"{reader.count}. It may be cut short, or lack its size line."
        )


def _read_some(stream: Any, out: memoryview, name: str) -> int:
    try:
        while (count := getattr(stream, "readinto1", stream.readinto)(out)) is None:
            import select  # the pipe was left non-blocking

            select.select([stream], [], [])
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}.") from None
    return count


class _Reader:
    def __init__(self, shape: tuple[int, int], base: int, named: NamedLines) -> None:
        self.shape, self.base, self._named = shape, base, named
        #: The lines and the pairs so far, and how many pairs a Matrix Market size line gave.
        self.line = self.count = 0
        self.declared: int | None = None
        self._market = False
        self._heading: str | None = None
        #: The line of a heading that may as well be two mistaken names, and why it is no pair.
        self.odd_heading: tuple[int, str] | None = None
        #: What parted the first pair: a key of `_CELLS`, or a space.
        self._separator = ""
        #: The line on which a quoted field began that has not yet ended, or 0.
        self.open_quote = 0

    def batches(self, block: Text) -> Iterator[np.ndarray]:
        """The pairs of some whole lines."""
        start = 0
        while start < len(block) and not self.count:  # the first pair shows what the rest are like
            stop = line_at(block, start)[1]
            yield from self._slowly([block[start:stop].rstrip(b"\r\n")])
            start = stop
        block = block[start:]
        pairs = self._quickly(block)
        if pairs is None:
            yield from self._slowly(block.splitlines())
        else:
            self.line += count_lines(block)
            self.count += len(pairs)
            yield pairs

    def _quickly(self, block: Text) -> np.ndarray | None:
        """The pairs of all the lines at once, or None if any is unusual."""
        if not (block and self._separator) or self.open_quote or self._named.only:
            return None
        pairs = quick_pairs(block, self._separator)
        if pairs is None or ((pairs < self.base) | (pairs >= np.add(self.shape, self.base))).any():
            return None
        pairs = pairs.astype(np.int64, copy=False)
        for names, indices in zip(self._named.names, pairs.T, strict=True):
            names.notice_indices(indices)
        return pairs - self.base

    def _slowly(self, lines: Iterable[Text]) -> Iterator[np.ndarray]:
        pairs: list[list[int]] = []
        try:
            for line in lines:
                self.line += 1
                if pair := self._named_pair(line) or self._pair(decoded(line)):
                    pairs.append(pair)
                    self.count += 1
        except (_Fault, InputError):
            yield np.array(pairs, np.int64)
            raise
        yield np.array(pairs, np.int64)

    def _named_pair(self, line: Text) -> list[int] | None:
        if self.open_quote or self._market or not any(self._named.names):
            return None
        text = line.decode(errors="replace")
        if not (cells := self._named.cells(text)) or text.strip() == self._heading:
            return None
        if not self.count and not self._heading and all(_usual_titles(cells)):
            # Such a heading starts cmm's own CSV, whatever the names: row and col are fly genes.
            known = all(map(Names.__contains__, self._named.names, cells))
            if not (known and self._named.only):
                if known:
                    log.warning(f"{quoted(text)} is taken as a heading. For a pair, add --by-name.")
                return None
        pair = self._indices(cells)
        if self.odd_heading and not self.count:
            log.warning("line %d of the pairs is taken as a heading: %s", *self.odd_heading)
        return pair

    def _pair(self, line: str) -> list[int] | None:
        if self.open_quote:
            self.open_quote *= _leaves_quotes_open('"' + line, self._separator)
            return None
        text = line.strip()
        if re.match(r"%+\s*matrixmarket", text, re.IGNORECASE):
            self._begin_market(text)
        if not text.strip(",;") or _COMMENT.match(text) or text.lower()[:4] == "sep=":
            return None
        if text.startswith("{"):
            return self._indices(_from_json(text))
        if self._market and self.declared is None:
            self._read_sizes(text)
            return None
        separator, cells = _split(line, self._separator)
        if separator in ",;" and _leaves_quotes_open(line, separator):
            self.open_quote = self.line
        if self._is_heading(text, cells):
            self._separator = self._separator or separator.strip(" ")  # names may hold spaces
            return None
        if len(cells) < 2:
            raise _Fault(f"{quoted(line)} is not a pair. Give a row and a column on each line.")
        if separator == "," != self._separator and self.count and _THOUSANDS.match(text):
            raise _Fault(f"the comma in {quoted(text)} may part two fields or thousands.")
        if not self.count:
            self._refuse_line_numbers(text, separator)
            self._separator = separator
        return self._indices(cells)

    def _refuse_line_numbers(self, text: str, separator: str) -> None:
        """R's write.table, and a printed data frame, number their lines under no heading."""
        if self._heading:
            names = _names(self._heading)
            cells = text.strip(separator).split(separator.strip(" ") or None)
            if len(cells) == len(names) + 1 > 2 and NUMBER.fullmatch(cells[2].strip()):
                raise _Fault(
                    f"{quoted(text)} has more fields than the heading, so the first may be a line "
                    "number. Leave that out (row.names=FALSE in R), or name every field."
                )

    def _begin_market(self, banner: str) -> None:
        if self.count or self._market:
            raise _Fault("a Matrix Market file starts here, after other pairs. Give it alone.")
        if banner.lower().split()[1:3] != ["matrix", "coordinate"]:
            raise _Fault("only a Matrix Market 'matrix coordinate' file lists pairs.")
        self._market, self.base = True, 1

    def _read_sizes(self, text: str) -> None:
        if not (sizes := re.fullmatch(r"([0-9]{1,30})\s+([0-9]{1,30})\s+([0-9]{1,30})", text)):
            raise _Fault(f"{quoted(text)} is not the size line 'rows columns entries'.")
        rows, cols, self.declared = map(int, sizes.groups())
        if (rows, cols) != tuple(self.shape):
            raise _Fault(
                f"these pairs are of a {rows} × {cols} matrix, and the product is "
                f"{self.shape[0]} × {self.shape[1]}. Check that this is the right file."
            )

    def _is_heading(self, text: str, cells: list[str]) -> bool:
        """Whether a line names the fields. One with a mistyped index must not pass for that."""
        if text == self._heading:  # two tables were joined
            return True
        if self.count or self._market or any(map(_INDEX_LIKE.match, cells)):
            return False
        names = _names(text)
        if len(cells) < 2:
            return False
        if self._heading is not None:
            raise _Fault(
                f"{quoted(text)} is not a pair, and only one heading may come before the pairs. "
                "Remove the other lines, or start them with #."
            )
        if any(NUMBER.fullmatch(name) for name in names) and not _NAMES[0].fullmatch(names[0]):
            return False
        places = [[at for at, name in enumerate(names) if n.fullmatch(name)] for n in _NAMES]
        moved = any(found and axis not in found for axis, found in enumerate(places))
        if moved or not all(cells) or any(map(_VALUE.fullmatch, names[:2])):
            raise _Fault(
                f"by the heading {quoted(text)}, the first two fields are not the row and the "
                "column. Put those first, and leave out any line numbers (index=False in pandas, "
                "row.names=FALSE in R)."
            )
        if f"({1 - self.base}-based)" in text:
            raise _Fault(f"these pairs count from {1 - self.base}. Give that as --index-base.")
        if not any(_usual_titles(names)):
            try:
                self._named.names[0].position(cells[0])
            except InputError as error:
                self.odd_heading = self.line, str(error)
        self._heading = text
        return True

    def _indices(self, cells: list[str]) -> list[int]:
        pair = []
        for side, (cell, word, size) in enumerate(zip(cells, _AXES, self.shape, strict=True)):
            names = self._named.names[side]
            if self._named.is_name(cell, side) and not self._market:
                pair.append(names.position(cell))
                continue
            number = number_in(cell)
            if _THOUSANDS.fullmatch(cell):
                raise _Fault(
                    f"the mark in {quoted(cell)} may be decimal or thousands. Leave it out."
                )
            if not number.is_integer():
                raise _Fault(f"{quoted(cell)} is no {word} index. Give a whole number.")
            if not self.base <= number < size + self.base:
                raise _Fault(self._out_of_range(word, int(number), size) + names.hint(int(number)))
            if not self._market:
                names.notice_indices([int(number)])
            pair.append(int(number) - self.base)
        return pair

    def _out_of_range(self, word: str, index: int, size: int) -> str:
        hint = ""
        if index == (0 if self.base else size) and not self._market:
            other = 1 - self.base
            hint = f" If the pairs count from {other}, give --index-base {other}."
        return (
            f"{word} {index} is out of range: the product has {counted(size, word)}, counted "
            f"from {self.base}.{hint}"
        )


def _usual_titles(cells: list[str]) -> list[bool]:
    """Whether each of the first two cells is a usual title for the rows, or for the columns."""
    return [bool(title.fullmatch(cell.lower())) for title, cell in zip(_NAMES, cells, strict=False)]


def _names(heading: str) -> list[str]:
    """The names of the fields in lower case, without quotes or remarks in brackets."""
    bare = re.sub(r"""\([^()]*\)|["']""", "", heading.lower())
    names = [name.strip() for name in re.split(r"[,;|\t]", bare)]
    return names if len(names) > 1 else bare.split() or [""]


def _split(line: str, usual: str) -> tuple[str, list[str]]:
    """A line's separator, which is the ``usual`` one if it has that, and its first two cells."""
    if enclosed := re.fullmatch(r"\s*[(\[](.*)[)\]],?\s*", line):
        line = enclosed[1]
    if usual.strip(" ") and usual in line.strip():
        mark = usual
    elif grouped := _GROUPED.match(line):
        raise _Fault(
            f"the mark in {quoted(grouped[0])} may part two fields, or be decimal or thousands. "
            "Write plain whole numbers, with one kind of separator."
        )
    elif inside := re.match(r"\s*[0-9]+,0+([;|\t ])", line):
        mark = inside[1].strip(" ")
    else:
        first = _FIRST_SEPARATOR.match(line.lstrip(" "))
        mark = first[1] if first else ""
    if usual == " " and mark == "\t":
        mark = ""
    if mark in _CELLS and (match := _CELLS[mark].match(line)):
        found = match.groups("")
        return mark, ["".join(found[:3]).strip(), "".join(found[3:]).strip()]
    cells = line.split(mark, 2) if mark == "\t" else line.split(None, 2)
    return mark or " ", [cell.strip().strip("\"'") for cell in cells[:2]]


def _leaves_quotes_open(line: str, mark: str) -> bool:
    """Whether a line of CSV ends inside a quoted field, as a label with a line break makes it."""
    field = rf'(?:"(?:[^"]|"")*+"|(?!"))[^{mark}]*+{mark}'
    return '"' in line and bool(re.fullmatch(rf'(?:{field})*+"(?:[^"]|"")*+', line))


def _from_json(text: str) -> list[str]:
    import json

    try:
        entry = json.loads(text)
        return [json.dumps(entry["row"]), json.dumps(entry["col" if "col" in entry else "column"])]
    except (ValueError, KeyError, RecursionError):
        raise _Fault(
            f'{quoted(text)} is not a JSON object with "row" and "col", on a line of its own.'
        ) from None
