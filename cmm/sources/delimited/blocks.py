"""A run of whole lines becomes a batch of rows.

The kernel takes the lines and the cells that it is sure of. `Batch` has the last word on the rest.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmm.sources.delimited.splitting import COMMENT, MAX_FIELDS, Splitter
from cmm.sources.tables.batch import COMMENTED_ROW, HASHED_NAME, MARKS, Batch, Fault, Form, Sighting
from cmm.sources.tables.cells import MISSING_WORDS, NUMBER, text_of
from cmm.sources.tables.stored import Packed, pack
from cmm.sources.text import count_lines, line_end

#: The last line of a GEO series matrix, and the name of its sighting.
SERIES_END = "!series_matrix_table_end"
TOO_MANY_FIELDS = (
    f"it has more than {MAX_FIELDS:,} fields, the most that cmm reads on a line. Save the table "
    "transposed, or as .npy."
)
NOT_TEXT = "it holds a zero byte, which text does not. The file may be damaged: copy it again."


class Parsed(NamedTuple):
    rows: Packed
    seen: dict[str, Sighting]
    #: How many lines were taken.
    lines: int
    #: The start of a record whose quotes go on into the next block.
    rest: bytes


def parse_block(text: bytes, form: Form, splitter: Splitter, more: bool, compiled: bool) -> Parsed:
    """``more`` says that text follows. The kernel is far faster, but takes a moment to load."""
    if (zero := text.find(0)) >= 0:
        raise Fault(count_lines(text, zero) + 1, NOT_TEXT)
    block = _Block(text, form, splitter, more)
    kernel = _Kernel(block) if compiled else None
    while block.at < len(text):
        if kernel:
            kernel.take_lines()
        if block.at < len(text) and not block.take_record():
            break
    return Parsed(pack(block.batch), block.batch.seen, block.lines, text[block.at :])


class _Block:
    def __init__(self, text: bytes, form: Form, splitter: Splitter, more: bool) -> None:
        self.text, self.splitter, self._more = text, splitter, more
        self.at = self.lines = 0
        # A field takes a byte, if only its separator. One more row is for the kernel to fail in.
        self.batch = Batch(form, len(text) // max(len(form.is_data), 2) + 2)

    def take_record(self) -> bool:
        """False if the record may go on in the next block."""
        text, line = self.text, self.lines + 1
        hashed = COMMENT.match(text, self.at)
        if hashed and self._is_comment():
            following = line_end(text, self.at)[1]
        elif record := self.splitter.record(text, self.at, self._more):
            fields, following = record
            if len(fields) > MAX_FIELDS:
                raise Fault(line, TOO_MANY_FIELDS)
            if fields and fields[0] == SERIES_END.encode():
                self.batch.see(SERIES_END, line)
            else:
                self.batch.add(fields, line)
            if hashed:
                self.batch.see(HASHED_NAME, line, text_of(fields[0]))
        else:
            return False
        self.lines += max(count_lines(text[self.at : following]), 1)
        self.at = following
        return True

    def _is_comment(self) -> bool:
        """A name may start with # or % too. It is taken to if numbers follow, but not after "# ",
        which is how rows are commented out.
        """
        name, *rest = self.splitter.fields(self.text[self.at : line_end(self.text, self.at)[0]])
        form, name = self.batch.form, name.strip()
        if form.names != 0:
            return True
        numbers = sum(bool(NUMBER.fullmatch(text_of(field))) for field in rest)
        if name[1:2] == b" ":
            whole = numbers and len(form.is_data) - len(form.blank) <= len(rest) + 1
            if whole and name.startswith(b"#"):
                self.batch.see(COMMENTED_ROW, self.lines + 1, text_of(name))
            return not whole or name.startswith(b"#")
        if len(name) == 1:
            return not numbers == len(rest) == len(form.data)
        return not (numbers and (len(rest) >= len(form.data) or 2 * numbers > len(form.data)))


class _Kernel:
    """The kernel's view of a block, and its room to work in."""

    def __init__(self, block: _Block) -> None:
        from cmm.kernels.parse import OVERREAD
        from cmm.kernels.table import DEFERRED, word_of

        self._block, form = block, block.batch.form
        self._text = np.frombuffer(b"".join([block.text, b"\n", bytes(OVERREAD)]), np.uint8)
        codes = [code for code in form.options.missing_value if not NUMBER.fullmatch(code)]
        spellings = ["NA", "NaN", *codes, *MISSING_WORDS, *map(str.upper, MISSING_WORDS), "None"]
        words = (word.encode(errors="replace") for word in spellings)
        self._words = np.array([word_of(word) for word in words if len(word) < 8], np.uint64)
        self._names = np.empty(len(self._text), np.uint8)
        self._deferred = np.empty((max(len(form.data), DEFERRED), 3), np.int64)

    def take_lines(self) -> None:
        """Go on to the block's end, or to a line that the kernel leaves."""
        from cmm.kernels.parse import POWERS
        from cmm.kernels.table import parse_rows

        block, batch = self._block, self._block.batch
        text, width, deferred = block.text, len(batch.form.data), 1
        while deferred and block.at < len(text):  # it stops too when it has deferred many cells
            marks = np.full((len(MARKS), 3), -1)
            block.at, batch.count, block.lines, named, deferred = parse_rows(
                *(self._text, block.at, len(text), block.splitter.separator[0]),
                *(batch.form.layout.roles, self._words, POWERS, batch.count, block.lines),
                *(batch.values, batch.lines, self._names, self._deferred, marks),
            )
            batch.names += self._names[:named].data
            for mark, (line, start, stop) in zip(MARKS, marks.tolist(), strict=True):
                if 0 < line <= block.lines:
                    batch.see(mark, line, text_of(text[start:stop]))
            for index, start, stop in self._deferred[:deferred].tolist():
                row, column = divmod(index, width)
                batch.values[row, column] = batch.number(
                    text[start:stop], int(batch.lines[row]), column
                )
