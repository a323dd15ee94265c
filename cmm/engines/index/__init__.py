"""The index engine: it tries only the pairs of sparse rows that could reach the floor. Internal."""

from __future__ import annotations

from cmm.base import rates
from cmm.engines.engine import Proposal, Request
from cmm.engines.exact.terms import Terms, too_full

#: On full rows, no index has saved more than all but this share of the terms.
_LEAST_SHARE = 1 / 16


def propose(request: Request, limit: float) -> Proposal | None:
    comparison = request.comparison
    if not comparison.plain or too_full(comparison, limit / _LEAST_SHARE):
        return None
    if not comparison.count:
        return Proposal(0, 0, lambda selection: None)
    terms = Terms(comparison)
    entries = terms.left.entries, terms.right.entries
    if terms.overflows or entries[0] * rates.INDEX_ARRANGE + entries[1] * rates.INDEX_POST > limit:
        return None
    from cmm.engines.index import search

    return search.propose(request, terms, limit)
