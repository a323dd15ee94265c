"""A run of whole lines becomes entries, whatever came before it.

A fast parser takes the lines that it is sure of, and `parse_line` has the last word on the rest.
"""

from __future__ import annotations

import re

import numpy as np

from cmm.sources.market.header import Header
from cmm.sources.market.lines import COMMA, DOUBTFUL_COMMA, POINT, Fault, parse_line
from cmm.sources.market.tally import FAULT, FRACTION, ROUNDED, UNENDED, Note, Tally
from cmm.sources.pieces import Chunk
from cmm.sources.text import Text, count_lines, line_at, quoted

_PLAIN = b"0123456789+-.eE \t\r\n"


def parse_block(text: Text, header: Header, compiled: bool) -> tuple[Chunk, Tally]:
    """The entries, 0-based, up to any fault. An array's rows and columns are empty.

    ``compiled`` asks for the kernel, which is far faster but takes a moment to load.
    """
    if header.separator:
        text = _spaced(text, header.separator.encode())
    block = _Block(text, header)
    try:
        if compiled:
            block.take_compiled()
        else:
            block.take_plain()
        while block.at < len(text):
            block.take_line()
    except Fault as fault:
        block.notes[FAULT] = Note(block.lines, str(fault))
    return block.finish()


def _spaced(text: Text, mark: bytes) -> Text:
    """Spaces for the separators. One that ends an empty field stays, to be found as a fault."""
    tight = b"\n" + text.translate(None, b" \t")
    if not any(before + mark in tight for before in (b"\n", b"\r", mark)):
        return text.replace(mark, b" ")
    parts = re.split(rb"(?<![^%s\r\n])[ \t]*+%s(?=[ \t]*+[^%s\s])" % (mark, mark, mark), text)
    return mark.join(part.replace(mark, b" ") for part in parts)


class _Block:
    def __init__(self, text: Text, header: Header) -> None:
        self.text, self.header = text, header
        self.at = self.lines = self.count = 0
        self.notes: dict[str, Note] = {}
        room = len(text) // (2 * header.fields) + 1  # a field takes a digit and a space
        self.indices = np.empty((header.indices, room), np.int32)
        self.values = np.empty(room)

    def note(self, kind: str, offset: int) -> None:
        """Remember the line that holds an offset, if it is the first of its kind."""
        start = max(self.text.rfind(end, 0, offset) for end in (b"\n", b"\r")) + 1
        note = Note(count_lines(self.text, start), quoted(line_at(self.text, start)[0]))
        self.notes[kind] = min(self.notes.get(kind, note), note)

    def take_line(self) -> None:
        line, following = line_at(self.text, self.at)
        numbers, marks = parse_line(line, self.header)
        for mark in marks - self.notes.keys():
            self.notes[mark] = Note(self.lines, quoted(line))
        if numbers:
            for axis in range(self.header.indices):
                self.indices[axis, self.count] = numbers[axis] - 1
            self.values[self.count] = 1 if self.header.field == "pattern" else numbers[-1]
            self.count += 1
            if following == len(self.text) and self.text[-1:].isdigit():
                self.notes[UNENDED] = Note(self.lines, quoted(line))
        self.at, self.lines = following, self.lines + 1

    def take_plain(self) -> None:
        """Take all the ended lines with NumPy's parser, or none if any is unusual."""
        header = self.header
        text = self.text[: max(map(self.text.rfind, (b"\n", b"\r"))) + 1]
        if not text or text.isspace() or text.translate(None, _PLAIN):
            return
        lines = text.decode().splitlines()
        try:
            table = np.loadtxt(lines, comments=None, ndmin=2).T
        except ValueError:
            return
        indices = table[: header.indices]
        limits = np.array(header.shape)[: header.indices, None]
        if (
            len(table) != header.fields
            or not np.isfinite(table).all()
            or ((indices < 1) | (indices > limits) | (indices != np.floor(indices))).any()
            or (header.mirror < 0 and header.indices == 2 and table[2, table[0] == table[1]].any())
        ):
            return
        self.at, self.lines, self.count = len(text), len(lines), table.shape[1]
        self.indices[:, : self.count] = indices - 1
        self.values[: self.count] = 1 if header.field == "pattern" else table[-1]
        if b"." in text:
            self.note(POINT, text.find(b"."))

    def take_compiled(self) -> None:
        """Take all but the last few lines, past which the kernel would read."""
        from cmm.kernels.parse import OVERREAD, POWERS, parse_entries

        header, end = self.header, max(len(self.text) - OVERREAD, 0)
        stop = self.text.rfind(b"\n", 0, end) + 1
        stop = max(stop, self.text.rfind(b"\r", stop, end) + 1)
        text = np.frombuffer(memoryview(self.text).toreadonly(), np.uint8)
        marks = np.full(3, -1)
        form = (np.array(header.shape), header.fields, header.mirror < 0)
        while self.at < stop:
            self.at, self.count, lines = parse_entries(
                text, self.at, stop, *form, POWERS, self.indices, self.values, self.count, marks
            )
            self.lines += lines
            if self.at < stop:
                self.take_line()
        for kind, offset in zip((POINT, COMMA, DOUBTFUL_COMMA), marks.tolist(), strict=True):
            if offset >= 0:
                self.note(kind, offset)

    def finish(self) -> tuple[Chunk, Tally]:
        # Copies let go of the room that was not needed.
        values, indices = self.values[: self.count].copy(), self.indices[:, : self.count].copy()
        if self.header.field == "integer":
            odd = {FRACTION: values != np.rint(values), ROUNDED: np.abs(values) >= 2.0**53}
            for kind, found in odd.items():
                if found.any():
                    self.notes[kind] = Note(0, repr(float(values[found.argmax()])))
        zeros = np.zeros(self.count * (len(indices) == 1), np.int32)
        rows, cols = (*indices, zeros, zeros)[:2]
        return (rows, cols, values), Tally(self.lines, self.count, self.notes)
