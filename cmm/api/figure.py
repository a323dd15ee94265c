"""Draw a view of a sketch with matplotlib, without pyplot and so without a window."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib import font_manager, patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure

from cmm.base.atomic import atomic_write
from cmm.base.escape import printable
from cmm.base.options import Path

if TYPE_CHECKING:
    from cmm.api.view import View

_GREY = "#ececec"
#: The marks that get a number and a line in the list.
_LISTED = 10
#: Up to this many rows or columns, each shows its name.
_NAMED = 40
_LONGEST_NAME = 24
#: Names are text, never TeX, whatever the user's own settings.
_STYLE: Any = {
    "text.usetex": False,
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
    "font.family": "DejaVu Sans",
    "font.size": 9,
}


def save(make: Callable[[], Figure], path: Path, suffix: str) -> None:
    with matplotlib.rc_context(_STYLE):
        figure = make()
        with atomic_write(path) as file:
            figure.savefig(file, format=suffix, dpi=150, bbox_inches="tight")


def draw(view: View, base: int) -> Figure:
    sketch = view.sketch
    figure = Figure(figsize=(9.5, 6.5))
    axes = figure.add_axes((0.08, 0.1, 0.55, 0.8))
    top = view.top or float(np.nan_to_num(np.abs(view.pixels)).max()) or 1.0
    colours = {"cmap": _colours(), "vmin": -top, "vmax": top}
    rows, cols = sketch.shape
    extent = (base - 0.5, cols + base - 0.5, rows + base - 0.5, base - 0.5)
    image = axes.imshow(view.pixels, extent=extent, aspect="auto", interpolation="none", **colours)  # type: ignore[arg-type]
    axes.set_autoscale_on(False)
    clipped = bool((np.abs(view.pixels) > top).any())
    scale = figure.add_axes((0.645, 0.1, 0.018, 0.8))
    figure.colorbar(image, scale, extend="both" if clipped else "neither")
    _mark(axes, view, base, colours)
    _axis(axes.yaxis, "row", rows, sketch.row_labels, base)
    _axis(axes.xaxis, "column", cols, sketch.col_labels, base)
    name = (
        "" if sketch._name == "the sketch" else f"{legible(os.path.basename(sketch._name), 40)}: "
    )
    axes.set_title(f"{name}estimated {sketch.kind}, {rows:,} × {cols:,}", fontsize=11, pad=10)
    figure.text(0.74, 0.9, "\n".join(_key(view, base)), va="top", linespacing=1.6)
    return figure


def _colours() -> Colormap:
    """Blue and red with no white between them, so that a small entry still stands out from grey."""
    shades = np.linspace(0.18, 0.95, 128)
    blues, reds = matplotlib.colormaps["Blues"](shades[::-1]), matplotlib.colormaps["Reds"](shades)
    return ListedColormap(np.vstack([blues, reds])).with_extremes(bad=_GREY)


def _mark(axes: Axes, view: View, base: int, colours: dict[str, Any]) -> None:
    rows, cols, values = view.marked
    sides = [(cols, rows)] + [(rows, cols)] * (view.sketch.kind != "product")
    crowding = float(np.clip(200 / max(len(values), 1), 0.02, 1))
    areas = crowding * (12 + 48 * np.abs(values[::-1]) / colours["vmax"])
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    for x, y in sides:
        axes.scatter(
            x[::-1] + base,  # the largest are drawn last
            y[::-1] + base,
            areas,
            values[::-1],
            edgecolors="black",
            linewidths=0.6 * crowding,
            path_effects=halo if crowding == 1 else None,
            clip_on=False,
            zorder=3,
            rasterized=len(values) > 5000,
            **colours,
        )
    taken: list[np.ndarray] = []
    for rank, (row, col) in enumerate(zip(rows[:_LISTED], cols[:_LISTED], strict=True), 1):
        place = np.array([row, col]) / view.sketch.shape
        if all(np.abs(place - other).max() > 0.025 for other in taken):  # or the numbers overlap
            taken.append(place)
            point = (col + base, row + base)
            axes.annotate(str(rank), point, (4, 3), textcoords="offset points", path_effects=halo)


def _axis(axis: Any, noun: str, size: int, names: Sequence[str] | None, base: int) -> None:
    if names and size <= _NAMED:
        turn = 90 if noun == "column" else 0
        axis.set_ticks(np.arange(size) + base, list(map(legible, names)), rotation=turn, fontsize=8)
        return
    axis.set_major_locator(
        ticker.MaxNLocator(5 if size > 10**5 else 8, integer=True, min_n_ticks=1)
    )
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    axis.set_label_text(f"{noun} ({base}-based)")


def _key(view: View, base: int) -> list[str]:
    """The lines beside the map: what is marked, and what the map cannot show."""
    sketch, marked = view.sketch, view.marked
    count = len(marked.values)
    which = f"the {count:,} largest" if count == view.k else f"{count:,} significant"
    noun = ("entry", "entries") if sketch.kind == "product" else ("pair", "pairs")
    lines = [f"Dots: {which} {noun[count != 1]}"]
    lines[0] += f" above {view.delta:g}" if view.delta else ""
    listed = zip(*(array[:_LISTED] for array in (*marked, marked.errors)), strict=True)
    for rank, (row, col, value, error) in enumerate(listed, 1):
        place = ", ".join(
            legible(names[index]) if names else str(index + base)
            for index, names in ((row, sketch.row_labels), (col, sketch.col_labels))
        )
        lines.append(f"  {rank}.  ({place})   {value:.4g} ± {error:.2g}")
    if not marked.complete:
        known = np.isfinite(marked.resolution)
        lines += ["", f"Entries {f'under {marked.resolution:.3g} ' * bool(known)}may be missing."]
    lines += ["", "Grey: cannot be told from zero"]
    if 0 < view.noise < np.inf:
        lines.append(f"(magnitudes under about {view.noise:.2g})")
    if view.pixels.shape != sketch.shape:
        block = (-(-size // n) for size, n in zip(sketch.shape, view.pixels.shape, strict=True))
        lines += ["", "A pixel shows one entry of a", "block of up to {:,} × {:,}.".format(*block)]
        lines.append("Dots come from the whole matrix.")
    return lines


def legible(name: str, longest: int = _LONGEST_NAME) -> str:
    """A user's text, short, with the characters that the font lacks spelled out."""
    font = font_manager.get_font(font_manager.findfont(_STYLE["font.family"]))
    name = printable(name if len(name) <= longest else f"{name[: longest - 1]}…")
    return "".join(x if font.get_char_index(ord(x)) else ascii(x)[1:-1] for x in name)
