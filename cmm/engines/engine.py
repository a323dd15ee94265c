"""What every engine provides.

An engine is a module with a function ``propose(request, limit) -> Proposal | None``, named in
`cmm.planning.engines`. It gives None for a job that it does not support. It may also give None
where it cannot take under ``limit`` seconds, and should then say so before any costly look at the
data. If the user asked for it by name, ``limit`` is infinite.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from cmm.base.runtime import Runtime
from cmm.select.selection import Selection
from cmm.select.which import Which

if TYPE_CHECKING:
    from cmm.measures.comparison import Comparison
    from cmm.passes.job import Job
    from cmm.select.selector import Selector

#: The share of the memory for the answer, and as much again for candidates that wait.
SELECTION_SHARE = 1 / 8
#: An engine always has this much, which costs less than the interpreter itself.
_LEAST_MEMORY = 2**20


@dataclass(frozen=True, eq=False)
class Request:
    """A job, or one block of its pairs."""

    #: Reads the inputs. Use `comparison`, which does that once.
    read: Callable[[], Comparison]
    which: Which
    #: The chance with which any one wanted pair may be missed.
    miss: float
    seed: int
    runtime: Runtime
    #: The open inputs, if the pairs are all the entries of their product AB or AB - C.
    product: Job | None = None

    @cached_property
    def comparison(self) -> Comparison:
        return self.read()

    @property
    def threads(self) -> int:
        return self.runtime.threads

    @property
    def memory(self) -> int:
        """The bytes that an engine may hold, on all its threads together."""
        left = self.runtime.memory * (1 - 2 * SELECTION_SHARE) - self.comparison.nbytes
        return int(max(left, self.runtime.memory / 8, _LEAST_MEMORY))

    def feeding(self, search: Callable[[Selector], None]) -> Callable[[Selection], None]:
        """A proposal's ``run``, from a function that offers candidates to a selector."""

        def run(selection: Selection) -> None:
            from cmm.select.selector import Selector

            selector = Selector(self.comparison, self.which, selection)
            search(selector)
            selector.finish(self.threads)

        return run


class Shortfall(NamedTuple):
    """Why an answer may lack entries."""

    #: The smallest magnitude that would surely have been found.
    resolution: float


class Proposal(NamedTuple):
    #: Of one core, from `cmm.base.rates`, once the inputs are read. It includes verifying false
    #: candidates, but not the answer's own pairs, which cost every engine the same.
    seconds: float
    #: The most memory that it will hold.
    nbytes: int
    #: Gives the selection every wanted entry, or returns a `Shortfall`, as only a sketch that was
    #: asked for by name may. Before giving it any, it may raise `GiveUp`.
    run: Callable[[Selection], Shortfall | None]


class GiveUp(Exception):
    """The data has defeated an engine, and the next best is to do the job."""
