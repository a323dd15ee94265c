"""What every benchmark shares: timing, peak memory, and the row that it reports.

A case is a function without arguments that yields `Row` records. A module of cases ends with
``main([...])``, so that ``python -m benchmarks.kernels tiled sparse`` runs those two alone.
"""

from __future__ import annotations

import logging
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba.core.event import install_recorder

from cmm.base.limits import format_size

COLUMNS = (
    "case",
    "peer",
    "cmm s",
    "peer s",
    "ratio",
    "target",
    "cmm peak",
    "peer peak",
    "recall",
    "false",
    "note",
)


@dataclass(frozen=True)
class Row:
    """One comparison. What was not measured is None."""

    case: str
    peer: str
    seconds: float
    peer_seconds: float
    peak: int | None = None  # bytes
    peer_peak: int | None = None
    recall: float | None = None
    false_entries: int | None = None
    note: str = ""
    target: float | None = None  # the least ratio aimed at

    @property
    def ratio(self) -> float:
        """How many times as fast as the peer cmm was; under 1 is a loss."""
        return self.peer_seconds / self.seconds

    @property
    def missed(self) -> bool:
        return self.target is not None and self.ratio < self.target

    def cells(self) -> list[str]:
        """The text under each of `COLUMNS`."""
        return [
            self.case,
            self.peer,
            f"{self.seconds:.3g}",
            f"{self.peer_seconds:.3g}",
            f"{self.ratio:.3g}",
            "" if self.target is None else f"{self.target:.3g}" + " MISSED" * self.missed,
            "" if self.peak is None else format_size(self.peak),
            "" if self.peer_peak is None else format_size(self.peer_peak),
            "" if self.recall is None else f"{self.recall:.4g}",
            "" if self.false_entries is None else str(self.false_entries),
            self.note,
        ]


Case = Callable[[], Iterable[Row]]


class Run(NamedTuple):
    seconds: float
    peak: int | None  # bytes; None where the system does not tell
    result: Any


def _status(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))


def _reset_peak() -> int | None:
    """Make Linux forget the resident peak so far, and return what is resident now."""
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return None
    return _status("VmRSS")


def measure(function: Callable[[], Any], repeats: int = 3, enough: float = 5.0) -> Run:
    """The best time of some calls, which stop once they have taken ``enough`` seconds.

    The peak is the most that the process grew by during a call, so it leaves out the inputs.
    It misses memory that the allocator kept from earlier work. A call that compiles a kernel
    is made again.
    """
    times, peaks = [], []
    while not times or (len(times) < repeats and sum(times) < enough):
        result = None  # the last one must not count towards this peak
        resident = _reset_peak()
        start = time.perf_counter()
        with install_recorder("numba:compile") as compiled:
            result = function()
        if compiled.buffer:
            continue
        times.append(time.perf_counter() - start)
        if resident is not None:
            peaks.append(_status("VmHWM") - resident)
    return Run(min(times), max(peaks, default=None), result)


# A child's peak starts from its parent's size, so a small process stands between the two.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:])
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(f"\\n{time.perf_counter() - start} {peak}", end="")
sys.exit(status)
"""


def measure_command(command: Sequence[object], **options: Any) -> Run:
    """Time a whole process; the result is its output. ``options`` go to `subprocess.run`.

    One that compiles kernels is run again, unless it has an environment of its own.
    """
    words = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True, **options)
    if "compiling kernels" in done.stderr and "env" not in options:
        done = subprocess.run(words, capture_output=True, text=True, **options)
    if done.returncode:
        raise RuntimeError(f"{' '.join(words[4:])} failed:\n{done.stderr}")
    output, _, figures = done.stdout.rpartition("\n")
    seconds, peak = figures.split()
    return Run(float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024), output)


def compare(case: str, peer: str, ours: Run, theirs: Run, scale: float = 1.0, **more: Any) -> Row:
    """The row for two runs. A peer that did a ``1 / scale`` slice of the job is scaled up."""
    if scale != 1:
        notes = [more.get("note"), f"peer timed on 1/{scale:.3g} of the job and scaled"]
        more["note"] = "; ".join(filter(None, notes))
    peer_peak = theirs.peak if scale == 1 else None
    return Row(case, peer, ours.seconds, theirs.seconds * scale, ours.peak, peer_peak, **more)


def score(found: Sequence[np.ndarray], truth: Sequence[np.ndarray]) -> dict[str, Any]:
    """``recall`` and ``false_entries`` for a row, from two (rows, cols) pairs of arrays."""
    got, wanted = (
        set(zip(rows.tolist(), cols.tolist(), strict=True)) for rows, cols in (found, truth)
    )
    recall = len(got & wanted) / len(wanted) if wanted else 1.0
    return {"recall": recall, "false_entries": len(got - wanted)}


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def table(rows: Iterable[Row]) -> str:
    """As Markdown."""
    lines = [COLUMNS, ["---"] * len(COLUMNS), *(row.cells() for row in rows)]
    return "".join(f"{_line(cells)}\n" for cells in lines)


def main(cases: Sequence[Case], names: Sequence[str] | None = None) -> list[Row]:
    """Run the cases named on the command line, or all, and print a Markdown table as it grows."""
    known = {case.__name__: case for case in cases}
    names = (sys.argv[1:] if names is None else names) or list(known)
    for name in names:
        if name not in known:
            sys.exit(f"there is no case {name!r}. Choose from: {', '.join(known)}.")
    logging.getLogger("cmm").setLevel(logging.ERROR)  # a row says if its answer was incomplete
    print(table([]), end="")
    rows = []
    for name in names:
        for row in known[name]():
            print(_line(row.cells()), flush=True)
            rows.append(row)
    return rows
