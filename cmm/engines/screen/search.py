"""The screen's search: sign the variables, try their pairs, and plan again as floors rise."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from cmm.base import rates
from cmm.base.errors import log
from cmm.base.progress import report, share_of
from cmm.engines.engine import Request
from cmm.engines.screen.buckets import Buckets, Searched
from cmm.engines.screen.cascade import Cascade
from cmm.engines.screen.floods import Floods
from cmm.engines.screen.grid import Grid, Task
from cmm.engines.screen.looking import Look, look_again, shares
from cmm.engines.screen.plan import Planner, sweep_seconds
from cmm.engines.screen.sieve import Sieve
from cmm.engines.screen.tiles import Tiles
from cmm.kernels.screen import COLUMNS
from cmm.passes.threads import in_order
from cmm.select.selector import Selector

#: Signing and searching are reported as one stage, so that the time left is that of both.
_STAGE = "screening"
#: A task should take about this long, so that Python's part in it is small.
_TASK_SECONDS = 15e-3
#: The most segments of rows in a task, and the bytes that each of its rows may take.
_LONGEST, _ROW_BYTES = 32, 2**10
#: The least side of a tile, and the tasks that wait for each thread.
_LEAST_SIDE, _BACKLOG = 128, 4
#: The shares of the tiles after which the plan is looked at again, if floors can rise.
_REVIEWS = (1 / 32, 1 / 8, 1 / 3)
#: It is not, unless the floors have risen by this factor, and the work left is so many times that
#: of planning. A new plan must then take under this share of the old one's time.
_RISEN, _WORTH_REVIEW, _BETTER = 1.02, 12, 0.9


def search(request: Request, seen: Look, selector: Selector, random: np.random.Generator) -> None:
    part, plan = seen.sample.part, seen.plan
    if size := seen.sample.folding.size:
        log.debug("rows are folded to %d values.", size)
    if part.variables <= plan.most:
        _Search(request, seen, selector, random).run()
        return
    done = 0
    for piece in (piece for piece in part.pieces(plan.most) if piece.count):
        with share_of(done / part.count, (done := done + piece.count) / part.count):
            again = look_again(request, piece, seen, selector, random)
            _Search(request, again, selector, random).run()


class _Search:
    """Of a part whose signatures fit in memory."""

    def __init__(
        self, request: Request, seen: Look, selector: Selector, random: np.random.Generator
    ) -> None:
        self.request, self.sample, self.plan = request, seen.sample, seen.plan
        self.selector, self.random = selector, random
        self.held, self.working = shares(request)
        self.floods = Floods(selector, self.working, request.threads)
        self.ranked = bool(request.which.k or request.which.per_row)
        #: The tiles done, those in all, and the segments of columns that are finished.
        self._done = self._total = self._columns = 0
        self._reviewed_floor = -math.inf

    def run(self) -> None:
        signing = self.plan.signing / self.plan.seconds
        with share_of(0, signing):
            self._sign(_STAGE)
        with share_of(signing, 1):
            if self.plan.bands and not self.ranked:
                sides = self.sieve.cascade.sides
                self._by_buckets([np.flatnonzero(side.weights > 0) for side in sides], None)
            else:
                self._by_tiles()
            report(_STAGE, 1)
        log.debug("the screen left %d pairs to the exact kernel.", self.floods.count)

    def _sign(self, stage: str) -> None:
        log.debug("the screen's plan is %s.", self.plan)
        cascade = Cascade(self.sample, self.plan, self.request.miss, self.random)
        cascade.sign(self.working, self.request.threads, stage)
        self.sieve = Sieve(cascade, self.selector)

    def _by_buckets(self, members: list[np.ndarray], searched: Searched | None) -> None:
        buckets, start = Buckets(self.sieve, members, searched), self._done / max(self._total, 1)
        batches = buckets.batches(_TASK_SECONDS)
        for share in in_order(buckets.search, batches, self.request.threads, _BACKLOG):
            report(_STAGE, min(start + (1 - start) * share, 0.999))
        self.sieve.flush()

    def _by_tiles(self) -> None:
        # Small parts are cut finer, to give every thread some tiles.
        even = math.sqrt(self.sample.part.count / (8 * self.request.threads)) // 64 * 64
        side = int(np.clip(even, _LEAST_SIDE, COLUMNS))
        grid = self.grid = Grid(self.sieve.cascade, self.request.which, side)
        self._total = grid.tiles
        self._do(grid.near_tasks(1 if self.ranked else self._longest()))
        for share in (*_REVIEWS, 1) if self.ranked else (1,):
            if self.ranked:
                self.floods.drain()
                self._review()
            if self.plan.bands:
                members = [grid.rows.order, grid.cols.order]
                self._by_buckets(members, partial(grid.searched, finished=self._columns))
                return
            self._do(self._far_tasks(share))
        self.floods.drain()

    def _longest(self) -> int:
        pair = sweep_seconds(self.sieve.cascade.stages[0].size)
        fitting = self.working // self.request.threads // (_ROW_BYTES * self.grid.side)
        return int(np.clip(min(_TASK_SECONDS / pair / self.grid.side**2, fitting), 1, _LONGEST))

    def _far_tasks(self, share: float) -> Iterator[Task]:
        """Whole segments of columns, until that share of the tiles is done."""
        longest = self._longest()
        while self._columns < self.grid.across and self._done < share * self._total:
            self._columns += 1
            yield from self.grid.far_tasks(self._columns - 1, longest)

    def _do(self, tasks: Iterable[Task]) -> None:
        tiles, pending = Tiles(self.sieve, self.grid, self.floods), iter(tasks)

        def until_full() -> Iterator[Task]:
            while not self.floods.full and (task := next(pending, None)):
                yield task

        while True:
            for count in in_order(tiles.search, until_full(), self.request.threads, _BACKLOG):
                self._done += count
                report(_STAGE, min(self._done / self._total, 0.999))
            self.sieve.flush()
            if not self.floods.full:
                return
            self.floods.drain()

    def _review(self) -> None:
        """Make new signatures, if the floors have risen so far that others would pay."""
        sample, selector, left = self.sample, self.selector, 1 - self._done / max(self._total, 1)
        if left * self.plan.searching < _WORTH_REVIEW * rates.SCREEN_PLAN:
            return
        if not selector.comparison.in_memory:
            selector.settle(self.request.threads)
        floors = sample.floors(selector)
        if (typical := float(np.median(floors.rows))) <= _RISEN * self._reviewed_floor:
            return
        self._reviewed_floor = typical
        planner = Planner(sample, floors, selector.which.sign, self.request.miss)
        plan, self.plan = planner.best(self.held, left, whole=True), planner.again(self.plan)
        if plan.signing + plan.searching_for(left) < _BETTER * self.plan.searching_for(left):
            self.plan = plan
            del self.sieve  # the old signatures go first
            self._sign("")
