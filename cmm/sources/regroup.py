"""An external sort of (key, value) pairs: in memory while they fit, else sorted runs on disk."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np

from cmm.sources.scratch import Scratch

#: Non-negative int64 keys, and their values.
Batch: TypeAlias = tuple[np.ndarray, np.ndarray]

#: At the peak of a sort a pair is held twice, beside its position and a packed copy of its key.
_BYTES_PER_PAIR = 56
#: Longer runs sort no faster, and would only take memory.
_LONGEST_RUN = 2**22
#: Runs merged at once. It bounds the number of open files and keeps reads long.
_FAN_IN = 32


def join(batches: list[Batch]) -> Batch:
    """Empty a list of batches into one."""
    keys, values = zip(*batches, strict=True)
    batches.clear()
    if len(keys) == 1:
        return keys[0], values[0]
    return np.concatenate(keys), np.concatenate(values)


def is_sorted(keys: np.ndarray) -> bool:
    return not (keys[1:] < keys[:-1]).any()


def sort(keys: np.ndarray, values: np.ndarray) -> Batch:
    """The pairs by increasing key, and equal keys in their given order."""
    if is_sorted(keys):
        return keys, values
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


class _Run:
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


def _merge(runs: list[_Run], room: int) -> Iterator[Batch]:
    """All the runs' pairs in order, at most about ``room`` at a time."""
    window = max(room // len(runs), 2)
    taken = [0] * len(runs)
    ahead = [np.empty(0, np.int64)] * len(runs)
    while live := [i for i, run in enumerate(runs) if taken[i] < run.length]:
        for i in live:
            if 2 * len(ahead[i]) <= window:
                ahead[i] = runs[i].keys(taken[i], window)
        bound = min(ahead[i][-1] for i in live)  # no key still on disk is smaller
        parts = []
        for i in live:
            if count := int(np.searchsorted(ahead[i], bound, "right")):
                parts.append((ahead[i][:count], runs[i].values(taken[i], count)))
                ahead[i] = ahead[i][count:]
                taken[i] += count
        yield sort(*join(parts))


class Sorted:
    """Pairs taken in once, in any order, to be read by increasing key any number of times."""

    def __init__(self, batches: Iterable[Batch], name: str, memory: int) -> None:
        self._name = name
        self._runs: list[_Run] = []
        self._held: Batch | None = None
        room = _room(memory)
        waiting: list[Batch] = []
        count = 0
        for keys, values in batches:
            while count + len(keys) > room:
                waiting.append((keys[: room - count], values[: room - count]))
                keys, values, count = keys[room - count :], values[room - count :], 0
                self._spill(*sort(*join(waiting)), room)
            if len(keys):
                waiting.append((keys, values))
                count += len(keys)
        if waiting and self._runs:
            self._spill(*sort(*join(waiting)), room)
        elif waiting:
            self._held = sort(*join(waiting))

    def _spill(self, keys: np.ndarray, values: np.ndarray, room: int) -> None:
        runs = self._runs
        if not runs or keys[0] < runs[-1].last_key:
            runs.append(_Run(self._name, values.dtype))
        runs[-1].extend(keys, values)
        while len(runs) >= _FAN_IN and runs[-_FAN_IN].level == runs[-1].level:
            merged = _Run(self._name, values.dtype, runs[-1].level + 1)
            for batch in _merge(runs[-_FAN_IN:], room // 2):
                merged.extend(*batch)
            runs[-_FAN_IN:] = [merged]

    def batches(self, memory: int) -> Iterator[Batch]:
        if self._held:
            yield self._held
        elif self._runs:
            # Small steps stay in cache.
            yield from _merge(self._runs, min(_room(memory) // 2, 2**14 * len(self._runs) + 2**17))


def _room(memory: int) -> int:
    return min(max(memory // _BYTES_PER_PAIR, 16), _LONGEST_RUN)
