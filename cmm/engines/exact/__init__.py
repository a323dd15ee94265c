"""The exact engine: it computes every pair, and so suits any job. Internal."""

from __future__ import annotations

from cmm.engines.engine import Proposal, Request
from cmm.engines.exact import dense

#: A job that BLAS does in fewer seconds of one core is not worth loading other kernels for.
_SMALL = 0.02


def propose(request: Request, limit: float) -> Proposal:
    """By BLAS or by a sparse product, whichever is forecast to be faster."""
    by_blas = dense.propose(request)
    if by_blas.seconds < _SMALL and by_blas.nbytes <= request.memory:
        return by_blas
    from cmm.engines.exact import sparse

    by_terms = sparse.propose(request, by_blas.seconds)
    return by_terms if by_terms and by_terms.seconds < by_blas.seconds else by_blas
