"""Lines of text into fields, and which separator a file has."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from cmm.sources.tables.cells import NUMBERS, Kind, kind_of, text_of
from cmm.sources.text import line_end

#: The most bytes in a line of a table, and the most fields. NumPy's default format fills the two
#: at about the same time.
MAX_LINE, MAX_FIELDS = 2**26, 2**21
#: A quote that is still open at a line's end, and so many bytes later, was no quote.
_LONGEST_QUOTE = 2**16

#: In order of preference. A space stands for any run of spaces and tabs.
SEPARATORS = {b"\t": "tabs", b";": "semicolons", b",": "commas", b"|": "bars", b" ": "spaces"}
#: A spreadsheet's errors, such as #N/A and #REF!, start no comment.
COMMENT = re.compile(rb"[ \t]*[#%](?![Nn]/[Aa]|[A-Z][A-Z/0_]+[!?])")

#: The separator is judged from so many bytes of text, and from no more than so many of one line.
_SAMPLE_BYTES, _LINE_BYTES = 2**15, 2**13


class Record(NamedTuple):
    """One row of a table. It is one line, unless a quoted field holds a line end."""

    fields: list[bytes]
    #: The offset of the next.
    following: int


class Splitter:
    """A quote within quotes is doubled, or follows a backslash as in R. A stray one is a letter."""

    def __init__(self, separator: bytes) -> None:
        self.separator, self._spaced = separator, separator == b" "
        mark = rb"[ \t]" if self._spaced else re.escape(separator)
        pad = rb" *+" if separator == b"\t" else rb"[ \t]*+"
        end = rb"(?![^ \t\r\n])" if self._spaced else pad + rb"(?=%s|[\r\n]|\Z)" % mark
        self._doubled = re.compile(pad + rb'"((?:[^"]++|"")*+)"' + end)
        self._escaped = re.compile(pad + rb'"((?:[^"\\\r\n]++|\\.)*+)"' + end)
        self._unclosed = re.compile(pad + rb'"(?:[^"]++|"")*+\Z')
        self._bare = re.compile(
            pad + (rb"[^ \t\r\n]*+" if self._spaced else rb"[^%s\r\n]*+" % mark)
        )
        number = mark + pad + rb"[-+]?[0-9][-+0-9.,eE]*?" + pad
        self._like_a_row = re.compile(rb"%s(?:[\r\n]|%s(?:%s|[\r\n]))" % (number, number, mark))

    def record(self, text: bytes, at: int, more: bool = False) -> Record | None:
        """The record at an offset. None if it may go on in the ``more`` text that follows."""
        stop, following = line_end(text, at)
        fields: list[bytes] = []
        while text.find(b'"', at, stop) >= 0 and len(fields) <= MAX_FIELDS:
            if (found := self._doubled.match(text, at)) and self._is_field(found, stop):
                fields.append(found[1].replace(b'""', b'"'))
            elif found := self._escaped.match(text, at):
                fields.append(re.sub(rb'\\(["\\])', rb"\1", found[1]))
            elif more and len(text) - at < _LONGEST_QUOTE and self._unclosed.match(text, at):
                return None
            else:
                found = self._bare.match(text, at)
                assert found
                fields.append(found[0])
            at = found.end()
            if at > stop:
                stop, following = line_end(text, at)
            if at == stop:
                return Record(fields, following)
            at += 1
        rest = text[at:stop].split(None if self._spaced else self.separator, MAX_FIELDS)
        return Record(fields + rest if fields else rest, following)

    def fields(self, text: bytes, at: int = 0) -> list[bytes]:
        """The fields of a record that the text holds whole."""
        record = self.record(text, at)
        assert record
        return record.fields

    def _is_field(self, found: re.Match[bytes], stop: int) -> bool:
        """Two stray quotes must not make one field of the rows between them."""
        return found.end() <= stop or (
            len(found[0]) < _LONGEST_QUOTE and not self._like_a_row.search(found[1])
        )


class _Trial:
    """What a separator makes of some text."""

    def __init__(self, separator: bytes, text: bytes) -> None:
        self.splitter = Splitter(separator)
        #: By the offset of each record: its fields, or 0 if it was cut off; its bytes of numbers.
        self._widths: dict[int, int] = {}
        self.numeric: dict[int, int] = {}
        at = 0
        while at < len(text) and (record := self.splitter.record(text, at)):
            fields, following = record
            self._widths[at] = len(fields) * (following - at < _LINE_BYTES)
            if size := sum(len(field.strip()) + 1 for field in fields if _is_numeric(field)):
                self.numeric[at] = size
            at = following
        self.numeric_bytes = sum(self.numeric.values())
        #: The commonest width of the records that hold numbers, and how many have it.
        widths = Counter(self._widths[at] for at in self.numeric)
        self.support, self._width = max(((n, x) for x, n in widths.items()), default=(0, 0))

    def has_header(self, before: int) -> bool:
        """Whether the last record before an offset is as wide as a header would be."""
        width = self._widths.get(max((at for at in self._widths if at < before), default=-1), 0)
        return width > 1 and 0 <= self._width - width <= 1


def guess_splitter(lines: Iterable[bytes]) -> Splitter:
    """The separator that gives rows of one width, a header that fits them, and the most numbers."""
    text = b""
    for line in lines:
        if line.strip() and not COMMENT.match(line):
            text += line[:_LINE_BYTES] + b"\n"
            if len(text) >= _SAMPLE_BYTES:
                break
    trials = [_Trial(mark, text) for mark in SEPARATORS if mark in text or mark == b" "]
    most = max(trial.support for trial in trials)
    if not (steady := [trial for trial in trials if 2 * trial.support > most]):
        return trials[0].splitter
    # Names often hold spaces, commas or bars. Tabs and semicolons are seldom there by chance.
    first, fullest = steady[0], max(trial.numeric_bytes for trial in steady)
    if first.splitter.separator in b"\t;" and 2 * first.numeric_bytes > fullest:
        return first.splitter
    start = min(min(trial.numeric) for trial in steady)
    return max(steady, key=lambda trial: (trial.has_header(start), trial.numeric_bytes)).splitter


def _is_numeric(field: bytes) -> bool:
    """A number such as 1 234,5 counts too: it is to be refused, not split."""
    kind = kind_of(text_of(field))
    return kind in NUMBERS or (kind is Kind.SPOILT and bool(re.search(rb"[0-9]", field)))
