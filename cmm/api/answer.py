"""A finished search, whose entries may be too many to hold at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cmm.select.entries import Entries
from cmm.select.order import joined

if TYPE_CHECKING:
    from cmm.select.selection import Selection

_ARRAYS = ("rows", "cols", "values", "errors", "pvalues")


def unpacked(records: np.ndarray, blank: Entries) -> Entries:
    """Records as entries, with all else as in ``blank``."""
    values, pvalues = records["value"].copy(), None
    if blank.pvalues is not None:
        from cmm.measures.significance import p_values

        pvalues = p_values(values, records["samples"])
    rows, cols = (records[name].astype(np.int64) for name in ("row", "col"))
    errors = records["error"].copy()
    return replace(blank, rows=rows, cols=cols, values=values, errors=errors, pvalues=pvalues)


@dataclass(frozen=True, eq=False)
class Answer:
    selection: Selection
    #: No entries, but all else that the answer has.
    blank: Entries
    #: The values of some random pairs, if they were asked for.
    sample: np.ndarray

    def batches(self) -> Iterator[Entries]:
        """The entries in order. They may be drawn more than once."""
        return (unpacked(records, self.blank) for records in self.selection.batches())

    def count(self) -> int:
        return sum(map(len, self.selection.batches()))

    def entries(self) -> Entries:
        """All at once. What was too much for memory stays on disk, behind the arrays."""
        if not self.selection.spilled:
            return unpacked(joined(list(self.selection.batches())), self.blank)
        from cmm.sources.scratch import Scratch

        names = (name for name in _ARRAYS if getattr(self.blank, name) is not None)
        files, arrays = {name: Scratch("the answer") for name in names}, dict[str, Any]()
        for batch in self.batches():
            for name, file in files.items():
                file.append(getattr(batch, name))
        for name, file in files.items():
            with file, file.duplicate() as mapped:
                arrays[name] = np.asarray(np.memmap(mapped, getattr(self.blank, name).dtype, "c"))
        return replace(self.blank, **arrays)
