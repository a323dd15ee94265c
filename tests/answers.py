"""The slow, obvious answer to a search, and a comparison with it that allows for rounding."""

import warnings

import numpy as np
import pandas as pd
import scipy.sparse
import scipy.stats


def dense(x):
    return np.asarray(x.toarray() if scipy.sparse.issparse(x) else x, np.float64)


def matrix_of(x, y=None, measure="cosine", min_samples=None):
    """Every value of the rows of x with those of y. NaN marks a pair that has none."""
    both = dense(x) if y is None else np.vstack([dense(x), dense(y)])
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        if min_samples:
            frame = pd.DataFrame(both.T)
            values = (frame.corr if measure == "pearson" else frame.cov)(min_periods=min_samples)
            values = values.to_numpy().copy()
        elif measure in ("pearson", "spearman"):
            ranked = scipy.stats.rankdata(both, axis=1) if measure == "spearman" else both
            values = np.atleast_2d(np.corrcoef(ranked))
            constant = np.ptp(both, axis=1) == 0
            values[constant] = values[:, constant] = np.nan
        elif measure == "covariance":
            values = np.atleast_2d(np.cov(both - both[:, :1]))
        else:
            values = both @ both.T
            if measure == "cosine":
                values = values / np.sqrt(np.outer(np.diag(values), np.diag(values)))
    if y is not None:
        return values[: x.shape[0], x.shape[0] :]
    np.fill_diagonal(values, np.nan)
    return values


def wanted(values, one_set, delta=None, k=None, per_row=None, sign="both"):
    """The rows and columns that the contract lists, in its order."""
    k = 10 if delta is None and k is None and per_row is None else k
    scores = {"both": np.abs(values), "positive": values, "negative": -values}[sign]
    above = scores > (delta or 0)
    rows, cols = np.nonzero(np.triu(above, 1) if one_set and not per_row else above)
    order = np.lexsort((cols, rows, -scores[rows, cols]))
    rows, cols = rows[order], cols[order]
    if per_row:
        kept = pd.Series(rows).groupby(rows).cumcount().to_numpy() < per_row
        rows, cols = rows[kept][:k], cols[kept][:k]
        order = np.argsort(rows, kind="stable")
        return rows[order], cols[order]
    return rows[:k], cols[:k]


def assert_answer(found, values, one_set, tolerance=1e-12, **which):
    """With a ``tolerance`` of 0 the very entries, in order. Otherwise entries may differ from the
    oracle's only where values are within that much of each other or of the cut.
    """
    assert found.complete
    rows, cols = wanted(values, one_set, **which)
    np.testing.assert_allclose(found.values, values[found.rows, found.cols], 0, tolerance)
    if not tolerance:
        assert (found.rows.tolist(), found.cols.tolist()) == (rows.tolist(), cols.tolist())
        return
    assert len(set(zip(found.rows.tolist(), found.cols.tolist(), strict=True))) == len(found.rows)
    assert not one_set or which.get("per_row") or (found.rows < found.cols).all()
    keys = (found.cols, found.rows, -np.abs(found.values), found.rows * bool(which.get("per_row")))
    assert np.array_equal(np.lexsort(keys), np.arange(len(found.rows)))
    cut = which.get("delta") or 0
    assert (np.abs(found.values) > cut).all()
    by_row = bool(which.get("per_row")) and not which.get("k")
    mine = _sizes(found.rows * by_row, np.abs(found.values), cut)
    theirs = _sizes(rows * by_row, np.abs(values[rows, cols]), cut)
    np.testing.assert_allclose(*mine.align(theirs, fill_value=0), 0, 2 * tolerance)


def _sizes(groups, sizes, cut):
    """How far each is above the cut, by its group and its rank there."""
    order = np.lexsort((-sizes, groups))
    groups, sizes = groups[order], sizes[order]
    ranks = np.arange(len(groups)) - np.searchsorted(groups, groups)
    return pd.Series(sizes - cut, groups * 2**32 + ranks)


def assert_same(found, other):
    """To the bit, as all engines promise."""
    for mine, theirs in zip(found, other, strict=True):
        np.testing.assert_array_equal(mine, theirs)
