"""What only a whole file can show, gathered from parts that were parsed apart."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from cmm.base.errors import InputError
from cmm.sources.market.header import Header
from cmm.sources.market.lines import COMMA, DOUBTFUL_COMMA, POINT
from cmm.sources.text import counted

FAULT, FRACTION, ROUNDED, UNENDED = "fault", "fraction", "rounded", "unended"
#: A file with fewer lines may have been typed, and editors often leave out the last line end.
_TYPED_LINES = 100


class Note(NamedTuple):
    #: How many lines of the part come before it.
    line: int
    text: str


@dataclass(frozen=True)
class Tally:
    """The counts of a run of lines, and the first of each kind of thing seen in it."""

    lines: int = 0
    entries: int = 0
    notes: dict[str, Note] = field(default_factory=dict)

    def __add__(self, later: Tally) -> Tally:
        moved = {kind: Note(self.lines + line, text) for kind, (line, text) in later.notes.items()}
        return Tally(self.lines + later.lines, self.entries + later.entries, moved | self.notes)

    @property
    def integer(self) -> bool:
        """False if a file that is declared to hold integers has shown a fraction."""
        return FRACTION not in self.notes

    def check(self, header: Header, whole: bool = True) -> None:
        """Refuse a file whose entries, or (unless ``whole``) first entries, have this tally."""
        name, notes = header.name, self.notes

        def line(kind: str) -> str:
            return f"line {header.lines + notes[kind].line + 1}"

        if FAULT in notes:
            raise InputError(f"{name} {line(FAULT)}: {notes[FAULT].text}")
        comma = next((kind for kind in (COMMA, DOUBTFUL_COMMA) if kind in notes), None)
        if comma and POINT in notes:
            raise InputError(
                f"{name} {line(comma)}: {notes[comma].text} has a comma, and {line(POINT)} has a "
                "point, so one may be decimal and the other thousands. Write every number with a "
                "decimal point and no thousands separator."
            )
        declared = f"{name} declares {counted(header.stored, 'entry', 'entries')} on line "
        declared += str(header.lines)
        if self.entries > header.stored:
            half = f" A {header.symmetry} file holds one triangle." * bool(header.mirror)
            raise InputError(
                f"{declared}, but more were found. Correct the size line, or see whether two "
                f"files were joined.{half}"
            )
        if whole and self.entries < header.stored:
            raise InputError(
                f"{declared}, but {self.entries} {'was' if self.entries == 1 else 'were'} found. "
                "It may be cut short: copy or write it again, or correct the size line."
            )
        if whole and comma == DOUBTFUL_COMMA:
            raise InputError(
                f"{name} {line(comma)}: the comma in {notes[comma].text} may be decimal or "
                "thousands, and no other number tells which. Write a point, or leave it out."
            )

    def warnings(self, header: Header) -> list[str]:
        """What to tell the user of a whole file that passes `check`."""
        said = {
            FRACTION: "is declared 'integer' but holds fractions, such as {}. They are kept.",
            ROUNDED: "holds integers too large for float64 to keep exact, such as {}. They are "
            "rounded to about 16 digits.",
        }
        if self.lines > _TYPED_LINES:
            said[UNENDED] = (
                "ends in {} with no line end. If it was cut short there, that entry is wrong."
            )
        return [
            f"{header.name} {words.format(self.notes[kind].text)}"
            for kind, words in said.items()
            if kind in self.notes
        ]
