"""Two inputs over the same samples, which each may list in its own order."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmm.base.errors import InputError, log
from cmm.base.panel import Sparse
from cmm.sources.entries import EntrySource
from cmm.sources.layouts.raw import RawSource
from cmm.sources.pieces import Chunk
from cmm.sources.scratch import Scratch
from cmm.sources.source import Source, Strip
from cmm.sources.text import counted, listed, quoted

#: The share of the memory that one strip takes while a reordered copy is made.
_STRIP_SHARE = 1 / 16


def matched(first: Source, second: Source, axis: int) -> Source:
    """``second``, with its samples along ``axis`` in the order of the first's, going by name.

    Where either has no names, they go by position. A different set of names is refused.
    """
    ours, theirs = _names(first, axis, second, axis) if first is not second else ([], [])
    if ours == theirs:
        return second
    if set(ours) != set(theirs):
        raise InputError(
            f"{first.name} and {second.name} do not have the same samples in their "
            f"{('rows', 'columns')[axis]}: {_lacking(first, ours, theirs)}, and "
            f"{_lacking(second, theirs, ours)}. Check --variables, or keep only the samples that "
            "they share, under the same names."
        )
    for source, names in ((first, ours), (second, theirs)):
        name, count = Counter(names).most_common(1)[0]
        if count > 1:
            raise InputError(
                f"{first.name} and {second.name} list their samples differently, and cannot be "
                f"matched by name, since {source.name} has {count} named {quoted(name)}. Give "
                "each sample its own name."
            )
    log.info(
        "%s lists the samples of %s in another order: they are matched by name.",
        second.name,
        first.name,
    )
    places = {name: at for at, name in enumerate(theirs)}
    return _Reordered(second, axis, np.array([places[name] for name in ours]))


def warn_of_disorder(left: Source, left_axis: int, right: Source, right_axis: int) -> None:
    """A product goes by position, which is a likely slip if the same names are in another order."""
    if left is not right and (clash := _disorder(left, left_axis, right, right_axis)):
        log.warning(
            f"{left.name} and {right.name} have the same names along the inner dimension, in "
            f"another order: {clash[0]} is multiplied by {clash[1]}. A product goes by position; "
            "cmm pairs matches samples by name."
        )


def warn_of_disordered_minus(minus: Source, axis: int, factor: Source, factor_axis: int) -> None:
    """So does a difference. ``factor_axis`` is the one that gives the product its ``axis``."""
    if clash := _disorder(minus, axis, factor, factor_axis):
        line = ("row", "column")[axis]
        log.warning(
            f"{minus.name} has the names of the product's {line}s, in another order: its {line} "
            f"{clash[0]} is subtracted from {clash[1]}. A difference goes by position: put them "
            f"in the order that {factor.name} has."
        )


def _disorder(first: Source, axis: int, second: Source, its_axis: int) -> tuple[str, str] | None:
    """The first two names that differ, in quotes, if both inputs have the same ones."""
    ours, theirs = _names(first, axis, second, its_axis)
    if ours == theirs or sorted(ours) != sorted(theirs):
        return None
    return next((quoted(x), quoted(y)) for x, y in zip(ours, theirs, strict=True) if x != y)


def _names(first: Source, axis: int, second: Source, its_axis: int) -> tuple[list[str], list[str]]:
    """The names by which two inputs can be compared. Without those of both, it gives none."""
    ours = first.labels(axis)
    if not (ours or first.numbered[axis]):
        return [], []
    theirs = second.labels(its_axis)
    if ours and theirs:
        return ours, theirs
    if theirs and _are_numbers(theirs, first.shape[axis]):
        return sorted(theirs, key=int), theirs
    if ours and second.numbered[its_axis] and _are_numbers(ours, second.shape[its_axis]):
        return ours, sorted(ours, key=int)
    return [], []


def _are_numbers(names: list[str], count: int) -> bool:
    """Whether they are 0 to ``count`` - 1, in any order."""
    return len(names) == count and set(names) == set(map(str, range(count)))


def _lacking(source: Source, names: list[str], others: list[str]) -> str:
    known = set(others)
    own = [name for name in dict.fromkeys(names) if name not in known]
    if not own:
        return f"{source.name} has none that the other lacks"
    return f"{source.name} has {counted(len(own), 'sample')} that the other lacks ({listed(own)})"


class _Reordered(Source):
    """Sample k is the source's ``order[k]``. No other process can open it: it has no location.

    A pass along the variables reorders each strip. One along the samples reads a reordered copy.
    """

    def __init__(self, source: Source, axis: int, order: np.ndarray) -> None:
        self._source, self._axis, self._order = source, axis, order
        self._new_places = np.argsort(order).astype(np.int32)
        self.name, self.format, self.shape = source.name, source.format, source.shape
        self.dtype, self.integer = source.dtype, source.integer
        self.dense, self.entries = source.dense, source.entries
        self._copy: Source | None = None
        self._copying = threading.Lock()

    def strips(self, axis: int, span: range, memory: int, strip_bytes: int) -> Iterator[Strip]:
        if axis == self._axis:
            yield from self._copied(memory).strips(axis, span, memory, strip_bytes)
            return
        for ks, block in self._source.strips(axis, span, memory, strip_bytes):
            self.integer = self._source.integer
            if isinstance(block, Sparse):
                yield Strip(ks, replace(block, indices=self._new_places[block.indices]))
            else:
                yield Strip(ks, block.T.take(self._order, axis=1).T)

    def variables(self, memory: int) -> Iterator[Strip]:
        axis = 1 - self._axis
        return self.strips(axis, range(self.shape[axis]), memory, int(memory * _STRIP_SHARE))

    def _copied(self, memory: int) -> Source:
        with self._copying:
            if self._copy is None:
                self._copy = self._dense_copy(memory) if self.dense else _Entries(self, self._axis)
                self._copy.keep()
            return self._copy

    def _dense_copy(self, memory: int) -> Source:
        with Scratch(f"reordering the samples of {self.name}") as scratch:
            for _, block in self.variables(memory):
                assert isinstance(block, np.ndarray)
                scratch.append(block.T)
            return RawSource(
                self.name, scratch.duplicate(), 0, self.shape, self.dtype, not self._axis
            )

    @property
    def reading_seconds(self) -> float:
        return self._source.reading_seconds

    def labels(self, axis: int) -> list[str] | None:
        names = self._source.labels(axis)
        return [names[at] for at in self._order] if names and axis == self._axis else names

    def place(self, row: int, col: int) -> str:
        if self._axis:
            return self._source.place(row, int(self._order[col]))
        return self._source.place(int(self._order[row]), col)

    def keep(self) -> None:
        self._source.keep()

    def close(self) -> None:
        if self._copy:
            self._copy.close()
        self._source.close()


class _Entries(EntrySource):
    """A sparse source's reordered entries, to be regrouped by sample."""

    def __init__(self, whole: _Reordered, sample_axis: int) -> None:
        super().__init__()
        self._whole, self._sample_axis = whole, sample_axis
        self.name, self.shape = whole.name, whole.shape
        self.dtype, self.entries = whole.dtype, whole.entries

    def chunks(self, memory: int) -> Iterator[Chunk]:
        for ks, block in self._whole.variables(memory):
            assert isinstance(block, Sparse)
            variables, samples = np.repeat(ks, np.diff(block.indptr)), block.indices
            rows, cols = (variables, samples) if self._sample_axis else (samples, variables)
            yield rows, cols, block.values
