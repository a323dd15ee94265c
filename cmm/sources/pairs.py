"""The (row, column) pairs that ``cmm query`` reads, from tables and from cmm's own output."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np

from cmm.base.errors import InputError
from cmm.sources import kinds
from cmm.sources.text import Text, count_lines, counted, decoded, line_at, line_blocks, quoted

_BLOCK = 2**18
_AXES = ("row", "column")
_WHOLE = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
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
_NEEDLESS_QUOTES = rb'(?:[^"]++|(?<![^\n%s])"[^"\n%s]++"(?![^\n%s]))*+'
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
    stream: BinaryIO, name: str, shape: tuple[int, int], base: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of 0-based int64 rows and columns, in order, each as soon as its lines arrive.

    ``base`` is what the lines count from. All the pairs before a faulty line come before its error.
    """
    reader = _Reader(shape, base)
    for block in line_blocks(lambda out: _read_some(stream, out, name), name, _BLOCK):
        unknown = not reader.line and not block[:1].isdigit()
        if unknown and (what := kinds.describe(bytes(block))):
            raise kinds.seems(name, what, "Give plain text with a row and a column on each line.")
        try:
            for pairs in reader.batches(block):
                if len(pairs):
                    yield pairs[:, 0].copy(), pairs[:, 1].copy()
        except _Fault as fault:
            raise InputError(f"{name} line {reader.line}: {fault}") from None
    if reader.open_quote:
        raise InputError(
            f"{name} line {reader.open_quote}: a quotation mark opens a field that is never "
            "closed, which hides the lines after it. Close it, or remove it."
        )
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
    def __init__(self, shape: tuple[int, int], base: int) -> None:
        self.shape, self.base = shape, base
        #: The lines and the pairs so far, and how many pairs a Matrix Market size line gave.
        self.line = self.count = 0
        self.declared: int | None = None
        self._market = False
        self._heading: str | None = None
        #: What parted the first pair: a key of `_CELLS`, or a space.
        self._separator = ""
        #: The line on which a quoted field began that has not yet ended, or 0.
        self.open_quote = 0

    def batches(self, block: Text) -> Iterator[np.ndarray]:
        """The pairs of some whole lines."""
        start = 0
        while start < len(block) and not self.count:  # the first pair shows what the rest are like
            line, start = line_at(block, start)
            yield from self._slowly([line])
        block = block[start:]
        pairs = self._quickly(block)
        if pairs is None:
            yield from self._slowly(map(decoded, block.splitlines()))
        else:
            self.line += count_lines(block)
            self.count += len(pairs)
            yield pairs

    def _quickly(self, block: Text) -> np.ndarray | None:
        """The pairs of all the lines at once, or None if any is unusual."""
        if not (block and self._separator) or self.open_quote:
            return None
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b'"' in block and self._separator in ",;":
            if not re.fullmatch(_NEEDLESS_QUOTES % ((self._separator.encode(),) * 3), block):
                return None
            block = block.replace(b'"', b"")
        pairs = _plain_pairs(block, self._separator)
        pairs = _padded_pairs(block, self._separator) if pairs is None else pairs
        if pairs is None or ((pairs < self.base) | (pairs >= np.add(self.shape, self.base))).any():
            return None
        return pairs.astype(np.int64, copy=False) - self.base

    def _slowly(self, lines: Iterable[str]) -> Iterator[np.ndarray]:
        pairs: list[list[int]] = []
        try:
            for line in lines:
                self.line += 1
                if pair := self._pair(line):
                    pairs.append(pair)
                    self.count += 1
        except _Fault:
            yield np.array(pairs, np.int64)
            raise
        yield np.array(pairs, np.int64)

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
            if len(cells) == len(names) + 1 > 2 and _WHOLE.fullmatch(cells[2].strip()):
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
        if any(_WHOLE.fullmatch(name) for name in names) and not _NAMES[0].fullmatch(names[0]):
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
        self._heading = text
        return True

    def _indices(self, cells: list[str]) -> list[int]:
        pair = []
        for cell, word, size in zip(cells, _AXES, self.shape, strict=True):
            number = float(cell.replace(",", ".")) if _WHOLE.fullmatch(cell) else 0.5
            if _THOUSANDS.fullmatch(cell):
                raise _Fault(
                    f"the mark in {quoted(cell)} may be decimal or thousands. Leave it out."
                )
            if not number.is_integer():
                raise _Fault(f"{quoted(cell)} is no {word} index. Give a whole number.")
            if not self.base <= number < size + self.base:
                raise _Fault(self._out_of_range(word, int(number), size))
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


def _plain_pairs(block: Text, separator: str) -> np.ndarray | None:
    """The pairs, if every line starts with digits, one separator and digits."""
    text = np.frombuffer(b"\n" + block + b"\n" * (not block.endswith(b"\n")), np.uint8)
    digits = text - ord("0")
    stops = np.flatnonzero(digits > 9)
    ends = np.flatnonzero(text[stops] == ord("\n"))[:-1]  # of the lines before, among the stops
    if not (text[stops[ends + 1]] == ord(separator)).all():
        return None
    starts, stops = stops[ends[:, None] + (0, 1)], stops[ends[:, None] + (1, 2)]
    lengths, after = stops - starts - 1, text[stops[:, 1]]
    ended = (after == ord(separator)) | (after == ord("\n"))
    if not (ended.all() and lengths.min() > 0 and lengths.max() <= 10):
        return None
    pairs = np.zeros(lengths.shape, np.int64)
    for place in range(lengths.max(), 0, -1):
        pairs *= 10
        pairs += digits.take(stops - place, mode="clip") * (lengths >= place)
    return pairs


def _padded_pairs(block: Text, separator: str) -> np.ndarray | None:
    """The pairs among blank lines and padding, or as `numpy.savetxt` writes them."""
    if not block.isascii() or not block.decode().strip() or re.search(rb"\.[0-9]{3}\b", block):
        return None
    try:
        lines = block.decode().split("\n")
        pairs = np.loadtxt(
            lines, float, None, separator.strip(" ") or None, usecols=(0, 1), ndmin=2
        )
    except ValueError:
        return None
    return pairs if (pairs == np.floor(pairs)).all() else None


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
