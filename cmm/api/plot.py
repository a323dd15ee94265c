"""The picture of a sketch, as a file."""

from __future__ import annotations

import os
from collections.abc import Iterable

from cmm.api.sketch import Sketch, load
from cmm.api.view import view_of
from cmm.base.atomic import check_output
from cmm.base.errors import InputError, UsageError, missing_extra
from cmm.base.options import Path

_FORMATS = ("png", "pdf", "svg")
_MARKS = 100


def plot(
    sketch: Sketch | Path,
    path: Path,
    *,
    k: int | None = None,
    delta: float | None = None,
    index_base: int = 0,
    threads: int | None = None,
    memory: int | str | None = None,
) -> None:
    """Write a heat map of a sketch to a ``.png``, ``.pdf`` or ``.svg`` file.

    The entries that `Sketch.topk` gives for ``k`` and ``delta`` are marked; with neither, up to
    100. Estimates that could be noise are grey. Beyond 400 rows or columns a pixel shows one entry
    of its block, but the marks always come from the whole matrix. It needs the ``plot`` extra.
    """
    if index_base not in (0, 1):
        raise UsageError(f"index_base must be 0 or 1, not {index_base!r}.")
    suffix = picture_format(path, [] if isinstance(sketch, Sketch) else [sketch])
    sketch = sketch if isinstance(sketch, Sketch) else load(sketch)
    if not min(sketch.shape):
        raise InputError(f"{sketch._name} has no entries, so there is nothing to plot.")
    require_matplotlib()
    from cmm.api.figure import draw, save

    k = _MARKS if k is None and delta is None else k
    marked = sketch.topk(k, delta, threads=threads, memory=memory)
    save(lambda: draw(view_of(sketch, marked, k, delta), index_base), path, suffix)


def picture_format(path: Path, inputs: Iterable[Path]) -> str:
    """The format that a name asks for. A picture that cannot be written there is refused."""
    suffix = os.path.splitext(path)[1][1:].lower() or "png"
    if suffix not in _FORMATS:
        raise UsageError(f"cannot write a picture named {path}. End it in .png, .pdf or .svg.")
    check_output(path, inputs)
    return suffix


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise missing_extra("plot", "plotting") from None
