"""What a picture of a sketch shows. Drawing it is left to `cmm._figure`."""

from __future__ import annotations

import os
from typing import NamedTuple

import numpy as np

from cmm._entries import Entries
from cmm._options import Path
from cmm._sketch import Sketch, load
from cmm.base.atomic import check_output
from cmm.base.errors import InputError, UsageError, missing_extra

_FORMATS = ("png", "pdf", "svg")
#: The most pixels along a side.
_SIDE = 400
_MARKS = 100
#: Three 95% half-widths are 5.9 deviations, which noise passes once in thousands of pictures.
_MARGIN = 3


class View(NamedTuple):
    sketch: Sketch
    #: An estimate from each pixel's block of entries, or NaN where it could be noise.
    pixels: np.ndarray
    #: The magnitude under which a typical pixel counts as noise.
    noise: float
    marked: Entries
    k: int | None
    delta: float | None
    #: The largest magnitude shown, but for a covariance's diagonal.
    top: float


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
    suffix = os.path.splitext(path)[1][1:].lower() or "png"
    if suffix not in _FORMATS:
        raise UsageError(f"cannot write a picture named {path}. End it in .png, .pdf or .svg.")
    if index_base not in (0, 1):
        raise UsageError(f"index_base must be 0 or 1, not {index_base!r}.")
    check_output(path, [] if isinstance(sketch, Sketch) else [sketch])
    sketch = sketch if isinstance(sketch, Sketch) else load(sketch)
    if not min(sketch.shape):
        raise InputError(f"{sketch._name} has no entries, so there is nothing to plot.")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise missing_extra("plot", "plotting") from None
    from cmm._figure import draw, save

    k = _MARKS if k is None and delta is None else k
    marked = sketch.topk(k, delta, threads=threads, memory=memory)
    save(lambda: draw(view_of(sketch, marked, k, delta), index_base), path, suffix)


def view_of(sketch: Sketch, marked: Entries, k: int | None, delta: float | None) -> View:
    """``marked`` is what `Sketch.topk` gave for ``k`` and ``delta``."""
    random = np.random.default_rng(0)
    rows, cols = (_one_per_pixel(size, random) for size in sketch.shape)
    rows = rows[:, None]
    values = sketch.query(rows, cols, refit=True)
    noise = _MARGIN * sketch.errors(rows, cols, refit=True)
    sizes = np.abs(values)
    symmetric = sketch.kind != "product"
    diagonal = (rows == cols) & symmetric
    first, second = (np.minimum(rows, cols), np.maximum(rows, cols)) if symmetric else (rows, cols)
    found = np.isin(first << 32 | second, marked.rows << 32 | marked.cols)
    # Noise can have longer tails than its error bars suggest. The search allows for them, so its
    # verdict holds for all the magnitudes that it went through.
    searched = np.abs(marked.values[-1]) if len(marked.values) == k else delta or 0
    if not marked.complete:
        noise = np.maximum(noise, np.where(diagonal, 0, marked.resolution))
    shown = found | ((sizes > noise) & (diagonal | (sizes <= searched)))
    top = max(sizes[shown & ~diagonal].max(initial=0), np.abs(marked.values).max(initial=0))
    pixels = np.where(shown, values, np.nan)
    return View(sketch, pixels, float(np.median(noise)), marked, k, delta, top)


def _one_per_pixel(size: int, random: np.random.Generator) -> np.ndarray:
    """A random index in each equal block: a fixed stride would alias with a periodic matrix."""
    count = min(size, _SIDE)
    edges = np.arange(count + 1) * size // count
    return random.integers(edges[:-1], edges[1:])
