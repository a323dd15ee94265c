"""The screen: short signatures rule out nearly all pairs. See docs/screen.md. Internal."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from cmm.base import rates
from cmm.engines.engine import Proposal, Request

if TYPE_CHECKING:
    from cmm.select.selector import Selector

#: The least bytes for each sample: the signs of a fold, and without chance, some unfolded rows.
_FOLDED_BYTES, _UNFOLDED_BYTES = 24, 2**11
#: If it is asked for by name, it may take this much for those whatever the memory.
_FORCED_BYTES = 2**31
#: With bands, a variable costs at least as much as this many pairs.
_BANDED_PAIRS = 20_000


def propose(request: Request, limit: float) -> Proposal | None:
    comparison = request.comparison
    if not comparison.plain:
        return None
    if not comparison.count or not comparison.width:
        return Proposal(0, 0, lambda _: None)
    least = comparison.width * (_FOLDED_BYTES if request.miss else _UNFOLDED_BYTES)
    if least > max(request.memory, _FORCED_BYTES * math.isinf(limit)):
        return None
    variables = len(comparison.left) + len(comparison.right) * (not comparison.symmetric)
    signing = variables * (rates.SCREEN_ROW + comparison.width * rates.SCREEN_UNIT)
    sweeping = min(comparison.count, variables * _BANDED_PAIRS) * rates.SCREEN_PAIR
    if rates.SCREEN_START + signing + sweeping > limit:
        return None

    import numpy as np

    from cmm.base.limits import blas_threads
    from cmm.engines.screen.looking import look, shares
    from cmm.engines.screen.search import search

    with blas_threads(1), np.errstate(all="ignore"):
        seen = look(request, limit, np.random.default_rng([request.seed, 0]))

    def run(selector: Selector) -> None:
        with blas_threads(1), np.errstate(all="ignore"):
            search(request, seen, selector, np.random.default_rng([request.seed, 1]))

    held, working = shares(request)
    nbytes = math.ceil(held * min(variables / seen.plan.most, 1)) + working
    return Proposal(seen.plan.seconds - seen.plan.answering, nbytes, request.feeding(run))
