"""The exact engine: it computes every pair, and so suits any job. Internal."""

from __future__ import annotations

from cmm.engines.engine import Proposal, Request
from cmm.engines.exact import dense


def propose(request: Request, limit: float) -> Proposal:
    return dense.propose(request)
