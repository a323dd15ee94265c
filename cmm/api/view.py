"""What a picture of a sketch shows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmm.api.sketch import Sketch
from cmm.select.entries import Entries

#: The most pixels along a side.
_SIDE = 400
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
