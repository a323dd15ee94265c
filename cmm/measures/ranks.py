"""Spearman's step: each value gives way to its rank, and tied ones to the mean of theirs."""

from __future__ import annotations

import numpy as np

from cmm.passes.rows import Csr


def transform(rows: np.ndarray | Csr, width: int) -> np.ndarray | Csr:
    """Ranks up to a shift, which no correlation sees. What is not finite stays, to be refused."""
    from cmm.kernels.ranks import mean_ranks

    if isinstance(rows, Csr):
        values, indptr = rows.values, rows.indptr
        order = np.argsort(values)
        owners = rows.row_of_each().astype(np.min_scalar_type(len(indptr)))
        order = order[np.argsort(owners[order], kind="stable")]
    else:
        rows = np.ascontiguousarray(rows)
        values, indptr = rows.reshape(-1), np.arange(len(rows) + 1) * width
        order = (np.argsort(rows, axis=1) + indptr[:-1, None]).reshape(-1)
    ranks = np.empty(len(values))
    mean_ranks(np.array(indptr), order, values[order], width, ranks)
    return rows._replace(values=ranks) if isinstance(rows, Csr) else ranks.reshape(rows.shape)
