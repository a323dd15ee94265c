"""One pass: deal the panels of some feeds to one accumulator a thread, and add these up."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Generic, TypeVar

import numpy as np

from cmm.base.limits import blas_threads
from cmm.base.panel import Feed, Panel, Restart
from cmm.base.progress import report
from cmm.base.runtime import Runtime, load_kernels
from cmm.passes.accumulator import Accumulator
from cmm.passes.helpers import helped_by
from cmm.passes.survey import Survey, Totals

Sum = TypeVar("Sum", bound=Accumulator)

_LARGEST_PANEL = 2**25
#: Below this, handing a panel to a thread costs more than it saves.
_SMALLEST_PANEL = 2**18
#: Panels that a thread may have waiting or in hand.
_BACKLOG = 2
#: Inputs of more bytes than this take NumPy longer to survey than the kernels take to load.
_LARGE_JOB = 2**26


def run(
    feeds: Sequence[Feed], make: Callable[[], Sum], runtime: Runtime, stage: str = "sketching"
) -> tuple[Sum, list[Totals]]:
    """An accumulator that has taken every panel, not yet finished, and each feed's totals."""
    if sum(feed.nbytes for feed in feeds) > _LARGE_JOB:
        load_kernels()
    while True:
        try:
            return _attempt(feeds, make, runtime, stage)
        except Restart:
            continue


class _Lane(Generic[Sum]):
    """One thread's share. Panels are dealt in turn, not on demand, so that sums repeat exactly."""

    def __init__(self, feeds: Sequence[Feed], accumulator: Sum) -> None:
        self.accumulator = accumulator
        self.surveys = [Survey(feed) for feed in feeds]
        self.thread = ThreadPoolExecutor(1, "cmm")

    def take(self, feed: int, panel: Panel, threads: int) -> None:
        # Overflow is reported once, from the sums.
        with np.errstate(all="ignore"), helped_by(threads):
            self.surveys[feed].add(panel)
            self.accumulator.add(panel)

    def merge(self, other: _Lane[Sum]) -> None:
        with np.errstate(all="ignore"):
            self.accumulator.merge(other.accumulator)
        for mine, theirs in zip(self.surveys, other.surveys, strict=True):
            mine.merge(theirs)


def _attempt(
    feeds: Sequence[Feed], make: Callable[[], Sum], runtime: Runtime, stage: str
) -> tuple[Sum, list[Totals]]:
    lanes = [_Lane(feeds, make())]
    count = runtime.lanes(lanes[0].accumulator.nbytes)
    lanes += [_Lane(feeds, make()) for _ in range(count - 1)]
    sizes = [feed.nbytes + 1 for feed in feeds]
    pending: deque[tuple[Future[None], float]] = deque()
    dealt = 0

    def wait(backlog: int) -> None:
        while len(pending) > backlog:
            future, fraction = pending.popleft()
            future.result()
            report(stage, min(fraction, 0.999))

    report(stage, 0)
    with blas_threads(1), ExitStack() as stack:
        for lane in lanes:
            stack.callback(lane.thread.shutdown, cancel_futures=True)
        for number, feed in enumerate(feeds):
            size = _panel_bytes(feed, runtime.memory, count)
            for panel in feed.panels(runtime.memory * 2 // 3, size):
                wait(_BACKLOG * count - 1)
                lane = lanes[dealt % count]
                share = (panel.ks[-1] + 1 - feed.span.start) / len(feed.span)
                fraction = (sum(sizes[:number]) + share * sizes[number]) / sum(sizes)
                taken = lane.thread.submit(lane.take, number, panel, runtime.threads // count)
                pending.append((taken, fraction))
                dealt += 1
        wait(0)
    with blas_threads(1), helped_by(runtime.threads):
        while len(lanes) > 1:
            lanes[0].merge(lanes.pop())
    report(stage, 1)
    return lanes[0].accumulator, [survey.finish() for survey in lanes[0].surveys]


def _panel_bytes(feed: Feed, memory: int, lanes: int) -> int:
    """Small enough that every thread gets several, and that all in flight fit the budget."""
    even = max(feed.nbytes // (4 * lanes), _SMALLEST_PANEL)
    return max(1, min(_LARGEST_PANEL, even, memory // (3 * (_BACKLOG * lanes + 1))))
