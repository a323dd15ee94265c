"""Draw a graph and a sample of values with matplotlib. Lengths are in points."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.textpath import text_to_path

from cmm.api.answer import Answer
from cmm.api.figure import legible
from cmm.api.network.graph import Graph
from cmm.api.network.placing import place
from cmm.measures.measure import Measure
from cmm.select.which import Which
from cmm.sources.text import counted

_POSITIVE, _NEGATIVE, _GREY, _INK = "#c8402f", "#2b6cb0", "#b9bdc4", "#444444"
#: The boxes of the first input's variables, and of the second's.
_FILLS = ("#f3f3f1", "#fdeab7")
_FONT, _PADDING = 9.0, 0.3
#: The least size of the network's panel, that of the histogram's, and the space around them.
_NETWORK, _HISTOGRAM, _MARGIN = np.array([300.0, 250.0]), np.array([290.0, 250.0]), 80.0
#: A network that is smaller than its panel is enlarged, as is the histogram beside a tall one.
_MOST_ZOOM = 1.35
_BINS = 80
_TITLES = {
    "pearson": "Pearson correlation",
    "spearman": "Spearman correlation",
    "dot": "dot product",
}


def draw(graph: Graph, answer: Answer, measure: Measure, inputs: Sequence[str]) -> Figure:
    names = list(map(legible, graph.names))
    files = [legible(os.path.basename(name.rstrip("/")), 40) for name in inputs]
    sizes = np.array([_box_size(name) for name in names])
    centres, extent = place(sizes, graph.edges) if names else (sizes, _NETWORK)
    zoom = float(np.clip((_NETWORK / extent).min(), 1, _MOST_ZOOM))
    panel = np.maximum(extent * zoom, _NETWORK)
    side = _HISTOGRAM * np.clip((panel[1] - _MARGIN) / _HISTOGRAM[1], 1, _MOST_ZOOM)
    page = np.array([panel[0] + side[0] + 3 * _MARGIN, panel[1] + 2 * _MARGIN])
    figure = Figure(figsize=tuple(page / 72))

    def axes_at(left: float, size: np.ndarray) -> Axes:
        corner = np.array([left, page[1] - _MARGIN - size[1]])
        return figure.add_axes(tuple(np.append(corner / page, size / page)))

    network = axes_at(_MARGIN, panel)
    network.set(xlim=(0, panel[0]), ylim=(panel[1], 0))
    network.set_axis_off()
    if names:
        _network(network, graph, names, centres * zoom + (panel - extent * zoom) / 2, zoom)
        _legend(network, graph, files)
    else:
        network.text(
            panel[0] / 2, panel[1] / 2, "No pair passes the cut.", ha="center", color=_INK, size=11
        )
    which, title = answer.selection.which, _TITLES.get(measure.name, measure.name)
    doubt = "" if answer.blank.complete else ". Others may be hidden in the sketch's noise."
    _heading(network, " against ".join(files), _summary(graph, title) + doubt)
    histogram = axes_at(panel[0] + 2 * _MARGIN, side)
    _histogram(histogram, graph, answer.sample, which, measure.normalised)
    histogram.set_xlabel(title)
    _heading(histogram, "All pairs, for comparison", "The values of a random sample of them")
    return figure


def _box_size(name: str) -> tuple[float, float]:
    width = text_to_path.get_text_width_height_descent(name, FontProperties(size=_FONT), False)[0]
    return width + 2 * _PADDING * _FONT, (1 + 2 * _PADDING) * _FONT


def _heading(axes: Axes, title: str, line: str) -> None:
    above = {"xy": (0, 1), "xycoords": "axes fraction", "textcoords": "offset points"}
    axes.annotate(title, xytext=(0, 32), size=12, weight="bold", **above)  # type: ignore[arg-type]
    axes.annotate(line, xytext=(0, 17), color=_INK, **above)  # type: ignore[arg-type]


def _summary(graph: Graph, title: str) -> str:
    if graph.whole:
        return f"{counted(len(graph.edges), 'pair')}, by {title}"
    return f"The strongest {len(graph.edges)} of {graph.listed:,} pairs listed, by {title}"


def _network(axes: Axes, graph: Graph, names: list[str], centres: np.ndarray, zoom: float) -> None:
    strengths, colours = np.abs(graph.values), np.where(graph.values > 0, _POSITIVE, _NEGATIVE)
    widths = zoom * (0.7 + 1.5 * (strengths / strengths.max()) ** 2)
    lines = centres[graph.edges]
    axes.add_collection(LineCollection(list(lines), colors=colours, linewidths=widths, alpha=0.6))
    for name, side, (x, y) in zip(names, graph.sides, centres, strict=True):
        box = {"boxstyle": f"round,pad={_PADDING}", "fc": _FILLS[side], "ec": "#999999", "lw": 0.6}
        axes.text(x, y, name, size=_FONT * zoom, ha="center", va="center", bbox=box, zorder=4)
    _values(axes, graph, centres, zoom * np.array([_box_size(name) for name in names]), zoom)


def _values(axes: Axes, graph: Graph, centres: np.ndarray, sizes: np.ndarray, zoom: float) -> None:
    """A value stands on its edge where that can be mistaken for no other's."""
    steps = np.linspace(0, 1, 60)[:, None, None]
    starts, stops = centres[graph.edges[:, 0]], centres[graph.edges[:, 1]]
    traces = starts + steps * (stops - starts)
    for at, (ends, value) in enumerate(zip(graph.edges, graph.values, strict=True)):
        text = _number(value)
        size = 0.75 * zoom * np.array(_box_size(text))
        # The middle of what shows of the edge, between its two boxes.
        hidden = (np.abs(traces[:, at, None] - centres[ends]) < sizes[ends] / 2).all(axis=2)
        x, y = spot = traces[~hidden.any(axis=1), at].mean(axis=0)
        on_line = (np.abs(np.delete(traces, at, axis=1) - spot) < size / 2).all(axis=2).any()
        if not (on_line or (np.abs(centres - spot) < (sizes + size) / 2).all(axis=1).any()):
            box = {"boxstyle": "square,pad=0.12", "fc": "white", "ec": "none"}
            axes.text(x, y, text, size=7 * zoom, ha="center", va="center", color=_INK, bbox=box)


def _number(value: float) -> str:
    """Three digits, without rounding a correlation up to 1."""
    text = f"{value:.3g}" if abs(value) < 1000 or abs(value) >= 10**5 else f"{value:.0f}"
    if text.lstrip("-") == "1" and 1 - abs(value) > 1e-12:
        text = f"{np.copysign(min(abs(value), 0.9999), value):.4f}"
    return text.replace("-", "−")


def _legend(axes: Axes, graph: Graph, files: list[str]) -> None:
    signs = (("positive", _POSITIVE, graph.values > 0), ("negative", _NEGATIVE, graph.values < 0))
    keys: list[Line2D | Patch] = [
        Line2D([], [], color=colour, lw=2, alpha=0.6) for _, colour, used in signs if used.any()
    ]
    words = [word for word, _, used in signs if used.any()]
    if len(files) > 1:
        keys += [Patch(fc=fill, ec="#999999", lw=0.6) for fill in _FILLS]
        words += files
    axes.legend(keys, words, loc="upper left", bbox_to_anchor=(0, 0), ncols=4, frameon=False)


def _cut(graph: Graph, which: Which) -> tuple[float, str]:
    """The magnitude that parts the answer from the rest, and what set it."""
    if graph.listed and (graph.listed == which.k or not which.delta):
        return graph.weakest, "the weakest listed"
    return which.delta, "the cut"


def _histogram(axes: Axes, graph: Graph, sample: np.ndarray, which: Which, unit: bool) -> None:
    """Shares are on a log scale, since what matters is the tails."""
    sample = sample[np.isfinite(sample)]
    size, cause = _cut(graph, which)
    ends = np.concatenate([sample, graph.values, [0]])
    cuts = [sign * size for sign in (1, -1) if which.sign in (0, sign)]
    low, high = min(ends.min(), cuts[0]), max(ends.max(), cuts[0])
    low, high = (-1.0 if low < 0 else 0.0, 1.0) if unit else (low, high if high > low else low + 1)
    # Few values fill few bins, and a bin never straddles the cut.
    step = (high - low) / np.clip(2 * np.sqrt(len(sample)), 20, _BINS)
    step = size / round(size / step) if size > step else step
    edges = step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)
    counts = np.histogram(sample.clip(edges[0], edges[-1]), edges)[0]
    middles = edges[:-1] + step / 2
    colours = np.where(
        which.score(middles) > size, np.where(middles > 0, _POSITIVE, _NEGATIVE), _GREY
    )
    percent = 100 / max(len(sample), 1)
    axes.set_ylim(percent / 2, 2.5 * percent * max(counts.max(), 4))
    axes.bar(middles, counts * percent, step, color=colours, log=True, linewidth=0)
    axes.yaxis.set_major_formatter(
        lambda share, _: f"{np.format_float_positional(share, 8, trim='-')}%"
    )
    axes.yaxis.set_minor_formatter("")
    axes.locator_params("x", nbins=6)
    margin = 0.03 * (high - low)
    axes.set(xlim=(low - margin, high + margin), ylabel="share of the pairs")
    shown = [cut for cut in cuts if low <= cut <= high]
    keys = [axes.axvline(cut, color="black", ls="--", lw=1) for cut in shown][:1]
    words = [f"{cause}: {'±' + _number(size) if len(shown) > 1 else _number(cuts[0])}"]
    if len(graph.values):
        for colour, sign in ((_NEGATIVE, -1), (_POSITIVE, 1)):
            own = graph.values[sign * graph.values > 0]
            top = np.full(len(own), 0.975)
            axes.plot(own, top, "|", color=colour, ms=9, transform=axes.get_xaxis_transform())
        keys.append(Line2D([], [], ls="", marker="|", ms=9, color=_INK))
        words.append("the pairs that are drawn")
    axes.legend(
        keys, words, loc="upper left", bbox_to_anchor=(-0.03, -0.14), ncols=2, frameon=False
    )
    axes.spines[["top", "right"]].set_visible(False)
