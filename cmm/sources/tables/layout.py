"""Which cells of a table are names and which are data, judged from its first rows.

The judgement knows nothing of how the cells were stored. What could be read in two ways is refused,
with the option that settles it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from cmm.base.errors import InputError, log
from cmm.base.reading import ReadOptions
from cmm.sources.tables import clues
from cmm.sources.tables.cells import Kind, text_of
from cmm.sources.tables.header import HeaderSearch, Top
from cmm.sources.tables.sample import SAMPLE_CELLS, Column, Row, usual_rows
from cmm.sources.text import counted, listed, quoted

#: What a column is for. A blank one must stay empty, as must all after the last.
DATA, NAMES, IGNORED, BLANK = range(4)


@dataclass(frozen=True)
class Layout:
    #: How many rows of the sample come before the data.
    start: int
    #: What each column of the table is for.
    roles: np.ndarray
    #: The name of each, if there is a header.
    headings: list[str] | None
    #: Phrases for what is left out, such as "2 lines above it".
    left_out: tuple[str, ...]

    def column(self, at: int) -> str:
        """A column of the table, for a message."""
        return _column(self.headings, at)

    def option(self, at: int) -> str:
        """The option that leaves it out."""
        return _option(self.headings, [at])


def judge(rows: Sequence[Row], name: str, options: ReadOptions, annotations: int = 0) -> Layout:
    """The layout of a table that starts so.

    ``annotations`` is how many columns after the names are known not to be data.
    """
    if not (usual := usual_rows(rows)):
        raise InputError(f"{name} has no numbers in its first {counted(len(rows), 'row')}.")
    top = HeaderSearch(rows, usual, name).find(options.header)
    return _Columns(rows, usual, top, name).layout(options, annotations)


def skipped_columns(
    headings: Sequence[str] | None, count: int, name: str, options: ReadOptions
) -> list[int]:
    """The columns, out of ``count``, that ``skip_columns`` names.

    Each of its items is a name or, failing that, a number or a list with commas.
    """
    found = set()
    lists = ([x] if x in (headings or ()) else x.split(",") for x in options.skip_columns)
    for word in map(str.strip, chain.from_iterable(lists)):
        named = [at for at, heading in enumerate(headings or ()) if heading.strip() == word]
        if not named and word.isdecimal() and len(word) < 10 and 1 <= int(word) <= count:
            named = [int(word) - 1]
        if not named:
            known = f"Its columns are {listed(headings)}" if headings else "It has no header"
            fact = f"--skip-columns names {quoted(word)}, which is not a column of {name}. {known}"
            if not options.several:
                raise InputError(f"{fact}. Give names, or numbers from 1 to {count}.")
            log.warning("%s.", fact)
        found.update(named)
    return sorted(found)


class _Columns:
    """Gives each column its role, from the left."""

    def __init__(self, rows: Sequence[Row], usual: Sequence[Row], top: Top, name: str) -> None:
        self._top, self._name = top, name
        header = top.header
        self._body = [row for row in usual if not header or row.line > header.line] or usual
        self._above = top.start - bool(header)
        count = max(row.filled for row in self._body)
        self._headings = None
        if header:
            if header.width < count or header.filled > usual[0].width:
                raise InputError(
                    f"{name} line {header.line}: the header has {counted(header.width, 'field')}, "
                    f"and the rows below it have {usual[0].width}. Give it one for each column."
                )
            count = max(count, header.filled)
            self._headings = list(map(text_of, header.whole()[:count]))
        self._roles = np.full(count, DATA, np.uint8)
        self._columns = [Column(self._body, at) for at in range(min(count, SAMPLE_CELLS))]

    def layout(self, options: ReadOptions, annotations: int) -> Layout:
        roles = self._roles
        for at, column in enumerate(self._columns):
            if column.empty and not self._heading(at) and (self._headings or not self._data(at)):
                roles[at] = BLANK
        roles[skipped_columns(self._headings, len(roles), self._name, options)] = IGNORED
        roles[1 : 1 + annotations] = IGNORED
        if (data := self._data()) and self._has_names(data, options.row_names):
            roles[data[0]] = NAMES
            self._pass_over_text(data[1:])
        if DATA not in roles:
            raise InputError(f"{self._name} has no column of numbers left: {self._taken()}.")
        self._check_data(self._data())
        self._check_truths(np.setdiff1d(data, self._data())[bool(options.row_names) :].tolist())
        if self._headings:
            self._check_one_header(self._data(), bool(options.header))
        if self._body[0].width > len(roles):  # a separator ends each row
            roles = np.append(roles, np.uint8(BLANK))
        return Layout(self._top.start, roles, self._headings, tuple(self._left_out()))

    def _data(self, stop: int = SAMPLE_CELLS) -> list[int]:
        """Those of the first columns that have no other role so far."""
        return np.flatnonzero(self._roles[:stop] == DATA).tolist()

    def _heading(self, at: int) -> str:
        return self._headings[at] if self._headings else ""

    def _has_names(self, data: list[int], stated: bool | None) -> bool:
        if stated is not None:
            return stated
        at, *rest = data
        column, heading = self._columns[at], self._heading(at)
        if self._top.short and not at:
            doubt = self._doubt_of_short_header(column)
        elif (self._headings and not heading) or (
            clues.heads_identifiers(heading) and not column.numbers
        ):
            return True
        elif column.mostly_text:
            texts = column.of_kind(Kind.TEXT)
            decimals = [x for x in column.of_kind(Kind.FRACTION) if "." in x or "," in x]
            like_data = decimals or len(set(texts)) < len(texts)
            plain = column.plainly_text or clues.heads_identifiers(heading) or not like_data
            doubt = "" if plain else "holds both text and numbers"
        elif not rest or not (doubt := self._doubt_of_numbers(at, rest)):
            return False
        if doubt:
            raise InputError(
                f"{self._name}: {_column(self._headings, at)} {doubt} ({listed(column.cells)}), "
                "so it may be the names of the rows or data. Say which, with --row-names yes or "
                "--row-names no."
            )
        return True

    def _doubt_of_short_header(self, column: Column) -> str:
        """R leaves out the cell over the names. A header may also be short by mistake."""
        if clues.heads_identifiers(self._heading(1)) and not self._columns[1].mostly_text:
            header = self._top.header
            assert header
            raise InputError(
                f"{self._name} line {header.line}: the header starts with "
                f"{quoted(self._heading(1))}, and is one field shorter than the rows. Give it a "
                "name for each column, and put quotes around any cell that holds the separator."
            )
        # Under a single heading, 1,5 may be one number.
        numbered = len(self._roles) > 2 and clues.distinct_whole(column.cells)
        named = column.mostly_text or numbered
        return "" if named else "holds numbers, under a header that is one field short"

    def _doubt_of_numbers(self, at: int, rest: list[int]) -> str:
        column, heading = self._columns[at], self._heading(at)
        if clue := clues.unlike_data(column.cells, [self._columns[x].cells for x in rest]):
            return f"holds {clue}"
        apart = clues.stands_apart(heading, [self._heading(x) for x in rest])
        if clues.heads_identifiers(heading) or (apart and clues.distinct_whole(column.cells)):
            return "holds numbers, under a heading that may mean names"
        return ""

    def _pass_over_text(self, following: list[int]) -> None:
        """Text after the names is not data, nor is a column with nothing in it before such text."""
        for count, at in enumerate(following, 1):
            if self._columns[at].plainly_text:
                self._roles[following[:count]] = IGNORED
            elif self._columns[at].numbers:
                break

    def _check_data(self, data: list[int]) -> None:
        texts = [at for at in data if self._columns[at].mostly_text and self._columns[at].text > 1]
        if texts:
            # Numbers between two columns of text, such as positions on a genome, are seldom data.
            between = texts[-1] if texts[-1] < len(self._roles) - 1 and NAMES in self._roles else 0
            unwanted = [at for at in data if at in texts or at < between or self._describes(at)]
            raise InputError(
                f"{self._name} line {self._body[0].line}: {_column(self._headings, texts[0])} "
                f"holds text ({listed(self._columns[texts[0]].cells)}) among the columns of "
                f"numbers. Leave out what is not data, as with {_option(self._headings, unwanted)}."
            )
        if NAMES not in self._roles or len(data) < 2:
            return
        first, *rest = (self._columns[at].cells for at in data)
        odd = clues.distinct_whole(first) and len(first) > 3 and clues.has_fractions(rest)
        odd = odd and not any(map(clues.distinct_whole, rest))
        doubtful = [at for at in data if (odd and at == data[0]) or self._describes(at)]
        if doubtful:
            log.warning(
                "%s: %s is read as data, but may describe the rows instead. If so, add %s.",
                self._name,
                _column(self._headings, doubtful[0]),
                _option(self._headings, doubtful),
            )

    def _check_truths(self, passed: list[int]) -> None:
        """``passed`` are the columns that are not data for being text."""
        if truths := [x for x in passed if clues.are_truths(self._columns[x].of_kind(Kind.TEXT))]:
            log.warning(
                "%s: %s holds words (%s), so it is %s. If it is data, write 1 and 0.",
                *(self._name, _column(self._headings, truths[0])),
                listed(sorted(set(self._columns[truths[0]].of_kind(Kind.TEXT)))),
                "taken for the names of the rows"
                if self._roles[truths[0]] == NAMES
                else "left out",
            )

    def _check_one_header(self, data: list[int], stated: bool) -> None:
        first, *rest = ([row.cell(at) for at in data] for row in self._body)
        named = np.flatnonzero(self._roles[:SAMPLE_CELLS] == NAMES)
        nameless = any(self._columns[at].cells.count("") == 1 for at in named)
        nameless = nameless and not self._body[0].cell(named[0])
        if rest and clues.is_second_level(list(map(self._heading, data)), first, rest, nameless):
            doubt = (
                f"{self._name} line {self._body[0].line} ({listed(first)}) may be a second line of "
                "the header. If so, remove it or join it to the first."
            )
            if not stated:
                raise InputError(f"{doubt} If it is data, add --header yes.")
            log.warning("%s It is read as data.", doubt)

    def _taken(self) -> str:
        """Why nothing is data."""
        names = np.flatnonzero(self._roles == NAMES).tolist()
        facts = [
            f"{_column(self._headings, at)} is taken for the names of the rows" for at in names
        ]
        facts += [f"{phrase} left out" for phrase in self._left_out()[bool(self._above) :]]
        return f"{'; '.join(facts)}. Check --row-names and --skip-columns, and the separator"

    def _describes(self, at: int) -> bool:
        """Whether a column seems by its heading to describe the rows, as lengths of genes do."""
        whole = Kind.FRACTION not in self._columns[at].kinds
        return whole and clues.heads_annotation(self._heading(at))

    def _left_out(self) -> list[str]:
        phrases = [f"{counted(self._above, 'line')} above the table"] * bool(self._above)
        if ignored := np.flatnonzero(self._roles == IGNORED).tolist():
            words = [self._heading(at) or str(at + 1) for at in ignored]
            phrases.append(f"{'columns' if ignored[1:] else 'column'} {listed(words)}")
        if blank := int(np.count_nonzero(self._roles == BLANK)):
            phrases.append(counted(blank, "empty column"))
        return phrases


def _column(headings: list[str] | None, at: int) -> str:
    heading = headings[at] if headings and at < len(headings) else ""
    return f"column {at + 1} ({quoted(heading)})" if heading else f"column {at + 1}"


def _option(headings: list[str] | None, columns: list[int]) -> str:
    """Columns go by their names where a shell would leave those alone, and else by number."""
    words = [headings[at] if headings else "" for at in columns]
    safe = (
        word if word.isidentifier() else str(at + 1)
        for word, at in zip(words, columns, strict=True)
    )
    return f"--skip-columns {','.join(safe)!r}"
