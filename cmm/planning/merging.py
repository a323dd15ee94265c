"""Merge stored lists, with each other or with sketches."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from cmm.base.errors import InputError, log
from cmm.base.runtime import Runtime
from cmm.base.samples import Samples
from cmm.engines.sketch import merge as sketches
from cmm.engines.sketch.verify import Verifier
from cmm.planning.listed import ListAnswers
from cmm.select.order import ranking
from cmm.store.contents import Contents, Design
from cmm.store.listing import Listing, Moments, without_table

Named = tuple[str, Contents | Listing]
NamedList = tuple[str, Listing]


def combine(
    added: Iterator[Named], subtracted: Iterator[Named], runtime: Runtime
) -> Contents | Listing:
    """Lists alone give a list. Beside a sketch, a list is first sketched with the same sizes."""
    seen: tuple[list[Named], list[Named]] = [], []
    for group, held in zip((added, subtracted), seen, strict=True):
        for name, contents in group:
            held.append((name, contents))
            if isinstance(contents, Contents):
                convert = _sketcher(name, contents.design, runtime)
                first, second = map(chain, seen, (added, subtracted))
                return sketches.combine(map(convert, first), map(convert, second), runtime)
    name, total = _sum(seen[0])  # type: ignore[arg-type]
    if seen[1]:
        total = _difference((name, total), _sum(seen[1]))  # type: ignore[arg-type]
    if len(seen[0]) + len(seen[1]) == 1:
        return total
    with suppress(InputError):  # without the inputs, the errors allow for what each list left out
        values, errors = Verifier(name, total, {}, {})(total.rows, total.cols)
        total = replace(total, values=values, errors=errors)
    log.info("the result of merging lists is a list of the entries above %.3g.", total.floor)
    order = ranking(total.rows, total.cols, total.values)
    columns = {key: getattr(total, key)[order] for key in ("rows", "cols", "values", "errors")}
    return replace(total, **columns)


def _sketcher(
    model: str, design: Design, runtime: Runtime
) -> Callable[[Named], tuple[str, Contents]]:
    def convert(named: Named) -> tuple[str, Contents]:
        name, contents = named
        if isinstance(contents, Contents):
            return name, contents
        _check_alike(model, design, name, contents.design)
        try:
            return name, ListAnswers(contents, name).as_sketch(design, runtime)
        except InputError:
            if contents.sketch:
                return name, contents.sketch
            raise InputError(
                f"{name} is a list of entries, and cannot be made a sketch like {model}, since it "
                "is itself a merge or its inputs are gone or changed. Make it again with "
                f"--engine sketch and the sizes of {model}."
            ) from None

    return convert


def _check_alike(first: str, design: Design, name: str, other: Design) -> None:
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
        _check_alike(first, total.design, name, other.design)
        sketches.check_pooling(first, total, name, other)
        sketches.check_shards(owners, name, other.parts, total.design.symmetric)
        owners += [(name, part) for part in other.parts]
        pooled = _pooled if total.design.symmetric else _weighted
        total = pooled((first, total), (name, other))
    return first, total


def _difference(first: NamedList, second: NamedList) -> Listing:
    (name, total), (other_name, other) = first, second
    _check_alike(name, total.design, other_name, other.design)
    for which, listing in (first, second):
        if listing.design.symmetric and not listing.samples:
            raise sketches.already_a_difference(which)
    negated = tuple(replace(part, sign=-part.sign) for part in other.parts)
    return replace(_weighted(first, second, 1, -1), parts=total.parts + negated)


def _weighted(first: NamedList, second: NamedList, u: float = 1, v: float = 1) -> Listing:
    """u times the one and v times the other, at the places that either lists."""
    (name, a), (other_name, b) = first, second
    keys = np.union1d(a.rows << 32 | a.cols, b.rows << 32 | b.cols)
    rows, cols = keys >> 32, keys & 0xFFFFFFFF
    (x, x_errors, _), (y, y_errors, _) = (ListAnswers(z, name).stored(rows, cols) for z in (a, b))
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
    total = _weighted(first, second, *((count - 1) / (samples.size - 1) for count in counts))
    assert total.moments
    i, j = (gap[np.searchsorted(mine.indices, at)] for at in (total.rows, total.cols))
    return replace(
        total,
        values=total.values + i * j,
        floor=total.floor + float(np.prod(np.sort(np.abs(np.append(gap, [0, 0])))[-2:])),
        samples=samples.size,
        moments=Moments(mine.indices, total.moments.diagonal + gap**2, samples.mean),
    )


def _on_both(first: Moments, second: Moments) -> tuple[Moments, Moments]:
    indices = np.union1d(first.indices, second.indices)
    return first.spread(indices), second.spread(indices)
