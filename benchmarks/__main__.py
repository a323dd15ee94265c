"""Every benchmark in one table: ``python -m benchmarks [CASE ...]``.

The table goes to benchmarks/data/results.md, and the plots beside it.
"""

from __future__ import annotations

from pathlib import Path

from benchmarks import (
    cancelling,
    cluster,
    correlation,
    dense,
    files,
    formats,
    hdf5,
    kernels,
    recovery,
    routes,
    scale,
    sparse,
    startup,
    tables,
    tools,
)
from benchmarks.harness import main, table

MODULES = (
    dense,
    sparse,
    scale,
    recovery,
    cancelling,
    correlation,
    kernels,
    routes,
    tools,
    files,
    tables,
    formats,
    hdf5,
    cluster,
    startup,
)
DATA = Path(__file__).parent / "data"


def plot(path: Path) -> None:
    from matplotlib.figure import Figure

    sizes = recovery.SIZES
    double, single = zip(*(recovery.against_blas(size)[:2] for size in sizes), strict=True)
    lines = {
        "A @ B, float64": ([row.peer_seconds for row in double], "#444444"),
        "A @ B, float32": ([row.peer_seconds for row in single], "#999999"),
        "cmm, given only --delta": ([row.seconds for row in double], "#0b62c4"),
    }
    figure = Figure((6.4, 3.8), 110, layout="constrained")
    axes = figure.subplots()
    for name, (seconds, colour) in lines.items():
        axes.loglog(sizes, seconds, "o-", color=colour, label=name)
    axes.set_xticks(sizes, map(str, sizes))
    axes.minorticks_off()
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="n", ylabel="seconds", title="Dense n × n factors, n nonzeros in the product")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path)


if __name__ == "__main__":
    rows = main([case for module in MODULES for case in module.CASES])
    DATA.mkdir(exist_ok=True)
    (DATA / "results.md").write_text(table(rows), "utf-8")
    if recovery.against_blas.cache_info().currsize:
        plot(DATA / "time-against-n.png")
    if scale.against_threshold.cache_info().currsize:
        scale.plot(DATA / "ratio-against-threshold.png")
