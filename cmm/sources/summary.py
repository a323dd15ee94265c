"""The note that says what was read, so that a user sees at once if it is not what they meant."""

from __future__ import annotations

from cmm.base.errors import log
from cmm.sources.source import Source
from cmm.sources.text import counted, quoted


def announce(source: Source, variables: int | None) -> None:
    """``variables`` is the axis along which they lie, if the job has any.

    A matrix that has no names, and is no table, can be read in only one way and gets no note.
    """
    ends = [source.end_labels(axis) for axis in (0, 1)]
    if not (source.tabular or any(ends)):
        return
    sides = []
    for axis, word in enumerate(("row", "column")):
        count, names = source.shape[axis], ends[axis]
        side = counted(count, word)
        if variables is not None:
            side = f"{counted(count, 'variable' if axis == variables else 'sample')} in {word}s"
        shown = " to ".join(map(quoted, names[: min(count, 2)])) if names else "no names"
        sides.append(f"{side} ({shown})")
    left_out = f" Left out: {'; '.join(source.left_out)}." if source.left_out else ""
    log.info("%s: read %s by %s.%s", source.name, *sides, left_out)
