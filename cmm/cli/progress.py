"""Progress as a bar that redraws itself, or as lines for a log file."""

import contextlib
import sys
from time import monotonic
from typing import Any

from cmm.cli import streams

#: Seconds before the first plain line. The gaps then double, up to the second figure.
_FIRST_GAP, _LONGEST_GAP = 10.0, 600.0


def duration(seconds: float) -> str:
    """A time, to the two digits that a forecast deserves."""
    units = (("days", 86400, 2), ("h", 3600, 1.5), ("min", 60, 1.5), ("s", 1, 0))
    unit, size = next((unit, size) for unit, size, least in units if seconds >= least * size)
    return "under 0.01 s" if seconds < 0.01 else f"{float(f'{seconds / size:.2g}'):,.10g} {unit}"


class _Clock:
    """The time that the current stage still needs."""

    def __init__(self) -> None:
        self._stage, self._fraction, self._start = "", 0.0, (0.0, 0.0)

    def left(self, stage: str, fraction: float) -> str:
        now = monotonic()
        # The rate is taken from the first step on: the time before it went on compiling.
        if stage != self._stage or fraction < self._fraction or not self._fraction:
            self._start = now, fraction
        self._stage, self._fraction = stage, fraction
        elapsed, done = now - self._start[0], fraction - self._start[1]
        if done <= 0:
            return ""
        return f"about {duration(max(1, round(elapsed * (1 - fraction) / done)))} left"


class Lines:
    """A line now and then: none for a short job, and a few an hour for a long one."""

    def __init__(self) -> None:
        self._clock, self._gap, self._due = _Clock(), _FIRST_GAP, monotonic() + _FIRST_GAP

    def show(self, stage: str, fraction: float) -> None:
        left = self._clock.left(stage, fraction)
        if left and fraction < 1 and monotonic() >= self._due:
            streams.tell(f"note: {stage}, {int(100 * fraction)}% done, {left}.\n")
            self._gap = min(2 * self._gap, _LONGEST_GAP)
            self._due = monotonic() + self._gap

    def clear(self) -> None:
        """Lines stay."""


class Bar:
    """One line of a terminal, which is given back when the stage ends."""

    def __init__(self) -> None:
        self._clock = _Clock()
        self._bar: Any = None

    def show(self, stage: str, fraction: float) -> None:
        left = self._clock.left(stage, fraction)
        if fraction >= 1:
            self.clear()
        elif bar := self._bar:
            bar.update(bar.task_ids[0], description=stage, completed=fraction, left=left)
        else:
            self._bar = _new_bar()
            self._bar.add_task(stage, total=1, completed=fraction, left=left)
            with contextlib.suppress(OSError):  # the terminal has gone
                self._bar.start()

    def clear(self) -> None:
        bar, self._bar = self._bar, None
        if bar:
            with contextlib.suppress(OSError):
                bar.stop()


def _new_bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[left]}", markup=False),
        console=Console(file=sys.stderr),
        refresh_per_second=4,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
