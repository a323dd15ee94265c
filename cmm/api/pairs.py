"""From the inputs to the answer in one step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

from cmm.api.labels import Labels
from cmm.api.search import Search
from cmm.base.options import Matrix, Resources, Shard
from cmm.planning.search import DEFAULT_MISS
from cmm.select.entries import Entries


class SearchOptions(Resources, total=False):
    """What both functions take beside their own arguments."""

    row_labels: Labels | None
    col_labels: Labels | None
    shard: Shard | None
    seed: int | None


def pairs(
    x: Matrix,
    y: Matrix | None = None,
    variables: str = "rows",
    measure: str = "cosine",
    *,
    delta: float | None = None,
    k: int | None = None,
    per_row: int | None = None,
    sign: str = "both",
    engine: str = "auto",
    miss: float = DEFAULT_MISS,
    missing: str = "refuse",
    min_samples: int | None = None,
    pvalues: bool = False,
    only: Sequence[str | int] | str | int | None = None,
    **options: Unpack[SearchOptions],
) -> Entries:
    """The most similar pairs among the variables of ``x``, or between those of ``x`` and ``y``.

    ``variables`` says whether they are the "rows" or the "columns". ``measure`` is "pearson",
    "spearman", "cosine", "covariance" or "dot". ``delta`` keeps magnitudes above it, ``k`` the k
    largest, and ``per_row`` the largest of each row; with none, ten are kept. ``sign`` may be
    "positive" or "negative". ``only`` keeps the pairs of some variables of ``x``, by name or index.

    The pairs and their values are those of a float64 computation, whatever the ``engine``. One that
    uses chance misses any given pair with probability at most ``miss``. Within one input a pair is
    listed once, with row < col, unless each row has its own list.

    With ``missing="pairwise"``, NaN is a missing value, and a pair uses the samples that both have,
    if those are at least ``min_samples`` (3). ``pvalues`` adds each correlation's t-test.

    >>> import cmm
    >>> x = [[1, 2, 3, 4], [4, 1, 1, 4], [8, 6, 4, 2]]
    >>> rows, cols, values = cmm.pairs(x, variables="rows", measure="pearson", delta=0.9)
    >>> int(rows[0]), int(cols[0]), float(values[0])
    (0, 2, -1.0)
    """
    with Search.of_pairs(
        x,
        y,
        variables=variables,
        measure=measure,
        delta=delta,
        k=k,
        per_row=per_row,
        sign=sign,
        engine=engine,
        miss=miss,
        missing=missing,
        min_samples=min_samples,
        pvalues=pvalues,
        only=only,
        **options,
    ) as search:
        return search.run().entries()


def topk(
    a: Matrix,
    b: Matrix,
    *,
    delta: float | None = None,
    k: int | None = None,
    per_row: int | None = None,
    sign: str = "both",
    engine: str = "auto",
    miss: float = DEFAULT_MISS,
    minus: Matrix | None = None,
    transpose_a: bool = False,
    transpose_b: bool = False,
    **options: Unpack[SearchOptions],
) -> Entries:
    """The largest entries of ``a @ b``, or of ``a @ b - minus``, without storing the product.

    The other arguments, and what is promised of the answer, are those of `pairs`.
    """
    with Search.of_product(
        a,
        b,
        delta=delta,
        k=k,
        per_row=per_row,
        sign=sign,
        engine=engine,
        miss=miss,
        minus=minus,
        transpose_a=transpose_a,
        transpose_b=transpose_b,
        **options,
    ) as search:
        return search.run().entries()
