"""Lines of text into fields, and which separator a file has."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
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
COMMENT = re.compile(rb"[ \t]*[#%]")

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


class _Trial(NamedTuple):
    """What a separator makes of some lines."""

    splitter: Splitter
    #: For each line: its fields, or 0 if it was cut off; and how many of its bytes are in numbers.
    widths: list[int]
    numeric: list[int]

    @property
    def usual(self) -> tuple[int, int]:
        """The commonest width of the lines that hold numbers, and how many have it."""
        widths = (width for width, count in zip(self.widths, self.numeric, strict=True) if count)
        return max(Counter(widths).items(), key=lambda item: item[::-1], default=(0, 0))


def guess_splitter(lines: Iterable[bytes]) -> Splitter:
    """The separator that gives rows of one width, a header that fits them, and the most numbers."""
    sample, size = [], 0
    for line in lines:
        if line.strip() and not COMMENT.match(line):
            sample.append(line[:_LINE_BYTES])
            if (size := size + len(sample[-1])) >= _SAMPLE_BYTES:
                break
    text = b"\n".join(sample)
    present = [mark for mark in SEPARATORS if mark in text and mark != b" "]
    trials = [_trial(Splitter(mark), sample) for mark in [*present, b" "]]
    most = max(trial.usual[1] for trial in trials)
    if not most:
        return trials[0].splitter
    header = min(next((at for at, n in enumerate(x.numeric) if n), len(sample)) for x in trials) - 1

    def merit(trial: _Trial) -> tuple[bool, bool, int]:
        width, count = trial.usual
        fits = header >= 0 and trial.widths[header] > 1 and 0 <= width - trial.widths[header] <= 1
        return 2 * count > most, fits, sum(trial.numeric)

    return max(trials, key=merit).splitter


def _trial(splitter: Splitter, lines: Sequence[bytes]) -> _Trial:
    widths, numeric = [], []
    for line in lines:
        fields = splitter.fields(line)
        widths.append(len(fields) * (len(line) < _LINE_BYTES))
        numeric.append(sum(len(field.strip()) + 1 for field in fields if _is_numeric(field)))
    return _Trial(splitter, widths, numeric)


def _is_numeric(field: bytes) -> bool:
    """A number such as 1 234,5 counts too: it is to be refused, not split."""
    kind = kind_of(text_of(field))
    return kind in NUMBERS or (kind is Kind.SPOILT and bool(re.search(rb"[0-9]", field)))
