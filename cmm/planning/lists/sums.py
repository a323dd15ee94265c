"""Sums and differences of lists, which are lists with higher floors."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cmm.base.errors import InputError
from cmm.base.samples import Samples
from cmm.engines.sketch import merge as sketches
from cmm.engines.sketch.verify import Verifier
from cmm.select.order import ranking
from cmm.store.contents import Design
from cmm.store.listing import Listing, Moments, without_table

NamedList = tuple[str, Listing]
#: The gap between two groups' means makes covariances that neither lists. Those over this share of
#: the floor are added to the list, among the so many variables whose means differ most.
GAP_SHARE, _SHIFTED = 0.1, 362


def add_lists(
    added: list[NamedList], subtracted: list[NamedList], exact: Verifier | None = None
) -> Listing:
    """``exact`` gives the result's entries. By default they come from the recorded inputs."""
    name, total = _sum(added)
    if subtracted:
        total = _difference((name, total), _sum(subtracted))
    if len(added) + len(subtracted) == 1:
        return total
    with suppress(InputError):  # without the inputs, the errors allow for what each list left out
        values, errors = (exact or Verifier(name, total, {}, {}))(total.rows, total.cols)
        total = replace(total, values=values, errors=errors)
    order = ranking(total.rows, total.cols, total.values)
    columns = {key: getattr(total, key)[order] for key in ("rows", "cols", "values", "errors")}
    return replace(total, **columns)


def check_alike(first: str, design: Design, name: str, other: Design) -> None:
    mine, theirs = (f"a {x.kind} of {x.shape[0]} × {x.shape[1]}" for x in (design, other))
    if mine != theirs:
        raise InputError(
            f"{name} is of {theirs}, but {first} is of {mine}. Only sketches of the same kind and "
            "shape combine."
        )


def _sum(lists: list[NamedList]) -> NamedList:
    (first, total), *others = lists
    owners = [(first, part) for part in total.parts]
    for name, other in others:
        check_alike(first, total.design, name, other.design)
        sketches.check_pooling(first, total, name, other)
        sketches.check_shards(owners, name, other.parts, total.design.symmetric)
        owners += [(name, part) for part in other.parts]
        pooled = _pooled if total.design.symmetric else _weighted
        total = pooled((first, total), (name, other))
    return first, total


def _difference(first: NamedList, second: NamedList) -> Listing:
    (name, total), (other_name, other) = first, second
    check_alike(name, total.design, other_name, other.design)
    for which, listing in (first, second):
        if listing.design.symmetric and not listing.samples:
            raise sketches.already_a_difference(which)
    negated = tuple(replace(part, sign=-part.sign) for part in other.parts)
    return replace(_weighted(first, second, 1, -1), parts=total.parts + negated)


def _weighted(
    first: NamedList, second: NamedList, u: float = 1, v: float = 1, more: np.ndarray | None = None
) -> Listing:
    """u times the one and v times the other, at the places that either lists, and ``more``."""
    (name, a), (other_name, b) = first, second
    keys = np.union1d(a.rows << 32 | a.cols, b.rows << 32 | b.cols)
    keys = keys if more is None else np.union1d(keys, more[0] << 32 | more[1])
    rows, cols = keys >> 32, keys & 0xFFFFFFFF
    (x, x_errors, _), (y, y_errors, _) = (z.look_up(rows, cols) for z in (a, b))
    moments = None
    if a.moments and b.moments:
        mine, theirs = _on_both(a.moments, b.moments)
        moments = mine._replace(diagonal=u * mine.diagonal + v * theirs.diagonal)
    return Listing(
        without_table(a.design.shape, a.design.kind, a.design.seed),
        rows,
        cols,
        u * x + v * y,
        abs(u) * x_errors + abs(v) * y_errors,
        abs(u) * a.floor + abs(v) * b.floor,
        a.engine,
        a.parts + b.parts,
        sketches.merged_labels(name, a.labels, other_name, b.labels),
        moments=moments,
    )


def _pooled(first: NamedList, second: NamedList) -> Listing:
    """The scatter matrices add, with a rank-one term for the gap between the means."""
    a, b = first[1], second[1]
    assert a.moments
    assert b.moments
    mine, theirs = _on_both(a.moments, b.moments)
    counts = a.samples or 0, b.samples or 0
    samples, gap = Samples(counts[0], mine.mean).pool(Samples(counts[1], theirs.mean), None)
    gap /= np.sqrt(samples.size - 1)
    u, v = ((count - 1) / (samples.size - 1) for count in counts)
    shifted, left_out = _largest_products(np.abs(gap), GAP_SHARE * (u * a.floor + v * b.floor))
    total = _weighted(first, second, u, v, mine.indices[shifted].astype(np.int64))
    assert total.moments
    i, j = (gap[np.searchsorted(mine.indices, at)] for at in (total.rows, total.cols))
    return replace(
        total,
        values=total.values + i * j,
        floor=total.floor + left_out,
        samples=samples.size,
        moments=Moments(mine.indices, total.moments.diagonal + gap**2, samples.mean),
    )


def _largest_products(sizes: np.ndarray, least: float) -> tuple[np.ndarray, float]:
    """Pairs i < j whose product is above ``least``, and the largest product of any other pair."""
    order = np.argsort(-sizes)
    pairs = np.sort(order[:_SHIFTED])[np.array(np.triu_indices(min(len(order), _SHIFTED), 1))]
    products = sizes[pairs].prod(axis=0)
    others = sizes.max(initial=0) * sizes[order[_SHIFTED:]].max(initial=0)
    return pairs[:, products > least], float(products[products <= least].max(initial=others))


def _on_both(first: Moments, second: Moments) -> tuple[Moments, Moments]:
    indices = np.union1d(first.indices, second.indices)
    return first.spread(indices), second.spread(indices)
