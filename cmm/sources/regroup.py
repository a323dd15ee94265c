"""An external sort of (key, value) pairs: in memory while they fit, else sorted runs on disk."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from cmm.sources.scratch import Scratch

#: Non-negative int64 keys, and their values.
Batch: TypeAlias = tuple[np.ndarray, np.ndarray]

#: At the peak of a sort a pair is held twice, beside its position and a packed copy of its key.
_BYTES_WHILE_SORTED, _BYTES_HELD = 56, 16
#: Longer runs sort no faster, and would only take memory.
_LONGEST_RUN = 2**21
#: Runs merged at once. It bounds the number of open files and keeps reads long.
_FAN_IN = 32
#: NumPy sorts about this many pairs in the time that the kernel takes to load.
_WORTH_COMPILING = 2**21


def join(batches: list[Batch]) -> Batch:
    """Empty a list of batches into one."""
    keys, values = zip(*batches, strict=True)
    batches.clear()
    if len(keys) == 1:
        return keys[0], values[0]
    return np.concatenate(keys), np.concatenate(values)


def is_sorted(keys: np.ndarray) -> bool:
    return not (keys[1:] < keys[:-1]).any()


def worth_compiling(pairs: int) -> bool:
    return pairs > _WORTH_COMPILING


def sort(keys: np.ndarray, values: np.ndarray, compiled: bool = False) -> Batch:
    """The pairs by increasing key, and equal keys in their given order."""
    if is_sorted(keys):
        return keys, values
    if compiled:
        from cmm.kernels.sort import radix_sort

        return radix_sort(keys, values)
    # Sorting words that carry their own position is several times as fast as a stable argsort.
    # Keys too wide to share a word with it are sorted in stages, low bits first.
    shift = (len(keys) - 1).bit_length()
    least = int(keys.min())
    for low in range(0, (int(keys.max()) - least).bit_length(), 64 - shift):
        words = (keys - least).view(np.uint64)
        if low:
            words >>= low
        words <<= shift
        words |= np.arange(len(keys), dtype=np.uint32)
        words.sort()
        words &= (1 << shift) - 1
        keys, values = keys.take(words.view(np.int64)), values.take(words.view(np.int64))
    return keys, values


class _HeldRun:
    """Sorted pairs in memory."""

    def __init__(self, keys: np.ndarray, values: np.ndarray) -> None:
        self._keys, self._values, self.length = keys, values, len(keys)

    def keys(self, start: int, count: int) -> np.ndarray:
        return self._keys[start : start + count]

    def values(self, start: int, count: int) -> np.ndarray:
        return self._values[start : start + count]


class _SpilledRun:
    """Sorted pairs on disk."""

    def __init__(self, name: str, dtype: np.dtype, level: int = 0) -> None:
        self._keys, self._values = Scratch(f"regrouping {name}"), Scratch(f"regrouping {name}")
        self._dtype = dtype
        #: How many times its pairs have been merged.
        self.level = level
        self.length = 0
        self.last_key = 0

    def extend(self, keys: np.ndarray, values: np.ndarray) -> None:
        self._keys.append(keys)
        self._values.append(values)
        self.length += len(keys)
        self.last_key = keys[-1]

    def keys(self, start: int, count: int) -> np.ndarray:
        return self._keys.read(8 * start, min(count, self.length - start), np.int64)

    def values(self, start: int, count: int) -> np.ndarray:
        return self._values.read(self._dtype.itemsize * start, count, self._dtype)


def _merge(runs: Sequence[_HeldRun | _SpilledRun], room: int, compiled: bool) -> Iterator[Batch]:
    """All the runs' pairs in order, at most about ``room`` at a time."""
    window = max(min(room // len(runs), 2**13 + 2**17 // len(runs)), 2)  # small steps stay in cache
    taken = [0] * len(runs)
    ahead = [np.empty(0, np.int64)] * len(runs)
    while live := [i for i, run in enumerate(runs) if taken[i] < run.length]:
        for i in live:
            if 2 * len(ahead[i]) <= window:
                ahead[i] = runs[i].keys(taken[i], window)
        # No key beyond the windows is under the bound. One equal to it may follow in the first
        # run to reach it, so later runs hold theirs back.
        bound, first = min((ahead[i][-1], i) for i in live)
        parts = []
        for i in live:
            if count := int(ahead[i].searchsorted(bound, "right" if i <= first else "left")):
                parts.append((ahead[i][:count], runs[i].values(taken[i], count)))
                ahead[i] = ahead[i][count:]
                taken[i] += count
        yield sort(*join(parts), compiled)


class Sorted:
    """Pairs taken in once, in any order, to be read by increasing key any number of times.

    Equal keys keep their order whatever the memory, so that their sum is always rounded alike.
    """

    def __init__(self, batches: Iterable[Batch], name: str, memory: int, expected: int) -> None:
        """``expected`` is a guess at the number of pairs, and decides only the speed."""
        self._name, self._compiled = name, worth_compiling(expected)
        self._held: list[_HeldRun] = []
        self._spilled: list[_SpilledRun] = []
        spare = max(memory // 2, memory - _LONGEST_RUN * _BYTES_WHILE_SORTED)
        self._holdable = spare // _BYTES_HELD if expected * _BYTES_HELD <= spare else 0
        self._room = room = _room(memory - self._holdable * _BYTES_HELD)
        waiting: list[Batch] = []
        count = 0
        for keys, values in batches:
            while count + len(keys) > room:
                waiting.append((keys[: room - count], values[: room - count]))
                keys, values, count = keys[room - count :], values[room - count :], 0
                self._add(*sort(*join(waiting), self._compiled))
            if len(keys):
                waiting.append((keys, values))
                count += len(keys)
        if waiting:
            self._holdable = count  # the room for sorting is no longer needed
            self._add(*sort(*join(waiting), self._compiled))

    def _add(self, keys: np.ndarray, values: np.ndarray) -> None:
        runs = self._spilled
        self._holdable -= len(keys)
        if self._holdable >= 0 and not runs:
            self._held.append(_HeldRun(keys, values))
            return
        if not runs or keys[0] < runs[-1].last_key:
            runs.append(_SpilledRun(self._name, values.dtype))
        runs[-1].extend(keys, values)
        while len(runs) >= _FAN_IN and runs[-_FAN_IN].level == runs[-1].level:
            merged = _SpilledRun(self._name, values.dtype, runs[-1].level + 1)
            for batch in _merge(runs[-_FAN_IN:], self._room // 2, self._compiled):
                merged.extend(*batch)
            runs[-_FAN_IN:] = [merged]

    def batches(self, memory: int) -> Iterator[Batch]:
        if self._held or self._spilled:
            yield from _merge([*self._held, *self._spilled], _room(memory) // 2, self._compiled)


def _room(memory: int) -> int:
    return min(max(memory // _BYTES_WHILE_SORTED, 16), _LONGEST_RUN)
