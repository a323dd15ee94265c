"""The paper's method as an engine. It is loaded only for a job that it may well win."""

from __future__ import annotations

import math
from functools import partial

from cmm.engines.engine import Proposal, Request, Shortfall
from cmm.engines.sketch.prospect import Prospect, prospect
from cmm.select.selection import Selection


def propose(request: Request, limit: float) -> Proposal | None:
    """Asked for by name, it takes any product and may be incomplete. Otherwise it takes only
    products that cancel, and its answer is checked."""
    if limit == math.inf:
        from cmm.engines.sketch import forced

        return forced.propose(request)
    if not (found := prospect(request, limit)):
        return None
    return Proposal(found.seconds, found.nbytes, partial(_run_checked, request, found))


def _run_checked(request: Request, found: Prospect, selection: Selection) -> Shortfall | None:
    from cmm.engines.sketch import checked

    checked.run(request, found, selection)
    return None
