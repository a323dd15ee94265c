"""Spare threads, lent to an accumulator that is too large to have a copy for each thread."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise

import numpy as np

#: Adding fewer numbers than this takes less time than handing them to another thread.
_FEW = 2**18

_lent: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("helpers", default=None)


@contextmanager
def helped_by(threads: int) -> Iterator[None]:
    """Let `split` use that many threads, whenever this one calls it meanwhile."""
    with ThreadPoolExecutor(threads, "cmm-helper") as pool:
        token = _lent.set((pool, threads) if threads > 1 else None)
        try:
            yield
        finally:
            _lent.reset(token)


def helpers() -> int:
    """The threads that `split` may use."""
    lent = _lent.get()
    return lent[1] if lent else 1


def split(count: int, work: Callable[[int, slice], object]) -> None:
    """Do ``count`` independent pieces of work, in one run for each helper.

    ``work`` takes the helper's number and its run. No two runs may write to the same place, so the
    result does not depend on timing.
    """
    lent, runs = _lent.get(), min(helpers(), count)
    if not lent or runs < 2:
        work(0, slice(0, count))
        return

    def quietly(number: int, run: slice) -> None:
        with np.errstate(all="ignore"):  # overflow is reported once, from the sums
            work(number, run)

    cuts = pairwise(count * number // runs for number in range(runs + 1))
    futures = [lent[0].submit(quietly, number, slice(*cut)) for number, cut in enumerate(cuts)]
    wait(futures)
    for future in futures:
        future.result()


def add_into(total: np.ndarray, other: np.ndarray) -> None:
    """``total += other``, for C-contiguous arrays of one shape."""
    ours, theirs = total.reshape(-1), other.reshape(-1)

    def add(_: int, run: slice) -> None:
        part = slice(run.start * _FEW, run.stop * _FEW)
        ours[part] += theirs[part]

    split(-(-ours.size // _FEW), add)
