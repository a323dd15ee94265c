"""Independent tasks on several threads, with progress."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from cmm.base.limits import blas_threads
from cmm.base.progress import report

Task = TypeVar("Task")
Result = TypeVar("Result")

#: The tasks that wait for each thread, so that one slow task leaves no thread idle.
_BACKLOG = 8


def in_order(
    function: Callable[[Task], Result], tasks: Iterable[Task], threads: int, backlog: int = 2
) -> Iterator[Result]:
    """Like `map`, with up to ``backlog`` tasks a thread under way. BLAS has one thread in each."""

    def quietly(task: Task) -> Result:
        with np.errstate(all="ignore"):  # overflow is reported once, from the results
            return function(task)

    pool = ThreadPoolExecutor(threads, "cmm")
    pending: deque[Future[Result]] = deque()
    with blas_threads(1):
        try:
            for task in tasks:
                pending.append(pool.submit(quietly, task))
                if len(pending) >= backlog * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def run_all(
    function: Callable[[Task], Any],
    tasks: Sequence[Task],
    threads: int,
    stage: str = "",
    sizes: Sequence[float] | None = None,
) -> None:
    """Do every task, reporting progress by their ``sizes``. The first failure ends them all.

    An interrupt waits for the tasks in hand, so each should take well under a second.
    """
    shares = np.cumsum(np.ones(len(tasks)) if sizes is None else sizes)
    for number, _ in enumerate(in_order(function, tasks, threads, _BACKLOG)):
        report(stage, min(shares[number] / max(shares[-1], 1e-300), 0.999))
    report(stage, 1)


def runs(count: int, step: int, first: int = 0) -> list[range]:
    """The numbers from ``first`` up to ``count``, ``step`` at a time."""
    return [range(start, min(start + step, count)) for start in range(first, count, max(step, 1))]


def even_runs(sizes: np.ndarray, most: float, first: int = 0) -> list[range]:
    """Runs of positions from ``first`` on, whose sizes come to ``most`` at most, but for the last
    position of each.
    """
    if not len(sizes):
        return []
    ends = np.cumsum(sizes)
    edges = np.searchsorted(ends, np.arange(most, ends[-1], most).astype(ends.dtype)) + 1
    edges = np.unique([0, *edges.tolist(), len(sizes)]) + first
    return [range(start, stop) for start, stop in pairwise(edges.tolist())]
