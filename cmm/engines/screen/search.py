"""The screen's search: sign the variables, go through the tiles, and plan again as floors rise."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from cmm.base import rates
from cmm.base.errors import log
from cmm.base.progress import report, share_of
from cmm.engines.engine import Request
from cmm.engines.screen.cascade import Cascade
from cmm.engines.screen.floods import Floods
from cmm.engines.screen.grid import Grid, Task
from cmm.engines.screen.looking import Look, look, shares
from cmm.engines.screen.plan import Plan, Planner
from cmm.engines.screen.sieve import Sieve
from cmm.engines.screen.tiles import Tiles
from cmm.kernels.screen import COLUMNS
from cmm.passes.threads import in_order
from cmm.select.selector import Selector

_STAGE = "screening"
#: A task should take about this long, so that Python's part in it is small.
_TASK_SECONDS = 15e-3
#: The most segments of rows in a task.
_LONGEST = 32
#: The shares of the pairs after which the plan is looked at again, if floors can rise.
_REVIEWS = (1 / 32, 1 / 8, 1 / 3)
#: It is not, unless the work that is left takes this many times as long as planning.
_WORTH_REVIEW = 12


def search(request: Request, seen: Look, selector: Selector, random: np.random.Generator) -> None:
    part, plan = seen.sample.part, seen.plan
    if part.variables <= plan.most:
        _Search(request, seen, selector, random).run()
        return
    done = 0
    for piece in (piece for piece in part.pieces(plan.most) if piece.count):
        with share_of(done / part.count, (done := done + piece.count) / part.count):
            again = look(request, piece, random, seen.sample.folding)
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
        self._floors = np.empty(0)

    def run(self) -> None:
        part = self.sample.part
        sieve = self._sign()
        # Small parts are cut finer, to give every thread some tiles.
        even = math.sqrt(part.count / (8 * self.request.threads)) // 64 * 64
        self.grid = Grid(sieve.cascade, int(np.clip(even, 128, COLUMNS)))
        self.tiles = Tiles(sieve, self.grid, self.floods)
        del sieve
        down, across = len(self.grid.rows.heaviest), len(self.grid.cols.heaviest)
        self._done, self._total = 0, down * (down + 1) // 2 if part.triangle else down * across
        self._do(self.grid.near_tasks(1 if self.ranked else self._longest()))
        columns = iter(range(across))
        for share in (*_REVIEWS, 1) if self.ranked else (1,):
            if self.ranked:
                self.floods.drain()
                self._review()
            self._do(self._far_tasks(columns, share))
        self.floods.drain()
        log.debug(
            "the screen left %d of %d pairs to the exact kernel.", self.floods.count, part.count
        )
        report(_STAGE, 1)

    def _sign(self) -> Sieve:
        log.debug("the screen's plan is %s.", self.plan)
        cascade = Cascade(self.sample, self.plan, self.request.miss, self.random)
        cascade.sign(self.working, self.request.threads, "signing")
        return Sieve(cascade, self.selector)

    def _longest(self) -> int:
        pair = rates.SCREEN_PAIR + self.tiles.sieve.cascade.stages[0].size * rates.SCREEN_BYTE
        fitting = self.working // self.request.threads // (2**10 * self.grid.side)
        return int(np.clip(min(_TASK_SECONDS / pair / self.grid.side**2, fitting), 1, _LONGEST))

    def _far_tasks(self, columns: Iterator[int], share: float) -> Iterator[Task]:
        longest = self._longest()
        while (share == 1 or self._done < share * self._total) and (
            col := next(columns, None)
        ) is not None:
            yield from self.grid.far_tasks(col, longest)

    def _do(self, tasks: Iterable[Task]) -> None:
        def search(task: Task) -> int:
            self.tiles.search(task)
            return len(task.rows)

        for count in in_order(
            search, self._until_full(pending := iter(tasks)), self.request.threads, 4
        ):
            self._done += count
            report(_STAGE, min(self._done / self._total, 0.999))
        self.tiles.sieve.flush()
        if self.floods.full:
            self.floods.drain()
            self._do(pending)

    def _until_full(self, tasks: Iterator[Task]) -> Iterator[Task]:
        while not self.floods.full and (task := next(tasks, None)):
            yield task

    def _review(self) -> None:
        """Make new signatures, if the floors have risen so far that others would pay."""
        sample, selector, left = self.sample, self.selector, 1 - self._done / max(self._total, 1)
        floors = selector.floors(sample.rows)
        if left * self.plan.searching < _WORTH_REVIEW * rates.SCREEN_PLAN or (
            len(self._floors) and np.median(floors) <= 1.02 * np.median(self._floors)
        ):
            return
        self._floors = floors
        others = (
            selector.floors(sample.cols)
            if selector.both_ways
            else np.full(len(sample.cols), np.inf)
        )
        planner = Planner(sample, (floors, others), selector.which.sign, self.request.miss)
        plan: Plan = planner.best(self.held, left, whole=True)
        self.plan = planner.again(self.plan)
        if plan.signing + left * plan.searching < 0.9 * left * self.plan.searching:
            self.plan = plan
            del self.tiles  # the old signatures go first
            self.tiles = Tiles(self._sign(), self.grid, self.floods)
