"""The list of engines, and the choice among them."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Collection
from importlib import import_module
from itertools import repeat
from typing import TYPE_CHECKING

from cmm.base.errors import UsageError, log

if TYPE_CHECKING:
    from cmm.engines.engine import Proposal, Request, Shortfall
    from cmm.select.selection import Selection

#: Each engine's module, in the order in which they are asked. See `cmm.engines.engine`.
ENGINES = {
    "exact": "cmm.engines.exact",
    "index": "cmm.engines.index",
    "screen": "cmm.engines.screen",
    "sketch": "cmm.engines.sketch.engine",
}
#: It supports every job.
FALLBACK = "exact"
#: A job that takes fewer seconds of one core is not worth loading another engine for.
_SMALL = 0.05


def check_engine(name: str | None) -> str:
    if name not in (None, "auto", *ENGINES):
        raise UsageError(f"engine must be auto or one of {', '.join(ENGINES)}; not {name!r}.")
    return name or "auto"


def proposal_of(name: str, request: Request, limit: float = math.inf) -> Proposal | None:
    return import_module(ENGINES[name]).propose(request, limit)


def choose(request: Request, engine: str, failed: Collection[str] = ()) -> tuple[str, Proposal]:
    """The engine that was asked for if it supports the job, and else the fastest."""
    if engine != "auto" and engine not in failed:
        if proposal := proposal_of(engine, request):
            return engine, proposal
        log.warning("the %s engine does not support this job, so cmm chooses another.", engine)
    best, fastest = FALLBACK, proposal_of(FALLBACK, request)
    assert fastest
    for name in ENGINES:
        if name in (FALLBACK, engine, *failed) or fastest.seconds < _SMALL:
            continue
        proposal = proposal_of(name, request, fastest.seconds)
        if proposal and proposal.seconds < fastest.seconds:
            best, fastest = name, proposal
    return best, fastest


def forecasts(request: Request, engine: str, skipped: Collection[str] = ()) -> dict[str, Proposal]:
    """The proposal of each engine that `choose` would consider, however slow."""
    names = [name for name in ENGINES if name not in skipped]
    # An infinite limit would say that the engine was asked for by name.
    limits = (math.inf if name == engine else sys.float_info.max for name in names)
    found = zip(names, map(proposal_of, names, repeat(request), limits), strict=True)
    return {name: proposal for name, proposal in found if proposal}


def fastest(proposals: dict[str, Proposal], engine: str) -> str:
    """The engine that `choose` would take, given those proposals."""
    if engine in proposals:
        return engine
    best = FALLBACK
    for name, proposal in proposals.items():
        if proposals[best].seconds >= _SMALL and proposal.seconds < proposals[best].seconds:
            best = name
    return best


def run(
    request: Request, engine: str, selection: Selection, announce: Callable[[str], None]
) -> tuple[str, Shortfall | None]:
    """Give the selection the request's entries, and say which engine did."""
    from cmm.engines.engine import GiveUp

    failed: list[str] = []
    while True:
        name, proposal = choose(request, engine, failed)
        announce(name)
        try:
            return name, proposal.run(selection)
        except GiveUp:
            failed.append(name)
