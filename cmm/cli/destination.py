"""Where a command's entries go: to standard output, or to a file in the format of its suffix."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from cmm.base.atomic import atomic_write
from cmm.base.errors import log
from cmm.cli import binary, options, streams, suffixes
from cmm.cli.entries import Batch, Columns, Printer

if TYPE_CHECKING:
    from cmm import Entries, Sketch
    from cmm.api.answer import Answer
    from cmm.api.search import Search

#: The exit status of ``--strict``.
_INCOMPLETE = 3
_BINARY = {"npz": binary.write_npz, "parquet": binary.write_parquet}
#: These can be written before the entries are counted.
_STREAMED = ("tsv", "csv", "json", "table")


class Destination:
    """Make it before the work: it refuses an output that cannot be written."""

    def __init__(self, settings: dict[str, Any], inputs: Iterable[str | None]) -> None:
        """It takes the output options out of a command's ``settings``."""
        self.path, style = settings.pop("output"), settings.pop("style")
        self._strict, self._unsorted = settings.pop("strict"), settings.pop("unsorted")
        if self.path is not None:
            given = click.get_current_context().get_parameter_source("style")
            if self.path != "-":
                options.check_output(self.path, *inputs)
            style = suffixes.style_of(
                self.path, None if given is ParameterSource.DEFAULT else style
            )
            if style == "parquet":
                binary.require_parquet()
        shown = (settings.pop(name) for name in ("base", "errors", "labels"))
        self.columns = Columns(style, *shown, settings.get("pvalues", False))  # type: ignore[call-arg]

    def check(self, sketch: Sketch, name: str) -> None:
        Printer(self.columns, sketch, name)

    def write(self, found: Entries) -> None:
        """Entries that are at hand."""
        self._write(self.columns, found, lambda: [Batch.of(found)], lambda: len(found.rows))

    def answer(self, search: Search, sample_side: int = 0) -> Answer | None:
        """Run a search and write its entries. It gives None if the reader left before the end."""
        columns, blank = self.columns, search.blank
        if columns.style == "table" and (blank.row_labels or blank.col_labels):
            columns = replace(columns, labels=True)
        if self._unsorted and columns.style in _STREAMED and not sample_side:
            with contextlib.suppress(streams.ClosedPipe), self._text() as write:
                printer = Printer(columns, blank, None, write)
                answer = search.run(lambda entries: printer.send(Batch.of(entries)))
                printer.print(map(Batch.of, answer.batches()), None)
                return answer
            return None
        answer = search.run(sample_side=sample_side)
        self._write(columns, blank, lambda: map(Batch.of, answer.batches()), answer.count)
        return answer

    def conclude(self, answer: Answer | None) -> None:
        """Say so if a search found nothing, and end the command if ``--strict`` asks for that."""
        if answer is None:
            return
        which = answer.selection.which
        if answer.blank.complete and not answer.selection.seen:
            size = {0: "above %g in magnitude", 1: "above %g", -1: "below -%g"}[which.sign]
            log.info("no entry is %s.", size % which.delta)
        self.insist(answer.blank.complete)

    def insist(self, complete: bool) -> None:
        if self._strict and not complete:
            raise click.exceptions.Exit(_INCOMPLETE)

    def _write(
        self,
        columns: Columns,
        matrix: Entries,
        batches: Callable[[], Iterable[Batch]],
        count: Callable[[], int],
    ) -> None:
        if columns.style in _BINARY:
            with atomic_write(self.path) as file:
                _BINARY[columns.style](file, columns, matrix, batches)
            return
        # --strict holds for `topk | head` too.
        with contextlib.suppress(streams.ClosedPipe), self._text() as write:
            total = None if columns.style in _STREAMED else count()
            Printer(columns, matrix, None, write).print(batches(), total)

    @contextlib.contextmanager
    def _text(self) -> Any:
        if self.path is None:
            yield None
            return
        with atomic_write(self.path) as file, suffixes.compressing(self.path, file) as out:
            yield lambda text: out.write(text.encode(errors="backslashreplace"))
