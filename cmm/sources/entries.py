"""Matrices that arrive as entries in any order, and how those become strips."""

from __future__ import annotations

import threading
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from cmm.base.errors import InputError, log
from cmm.base.panel import Restart, Sparse
from cmm.base.progress import report
from cmm.sources.pieces import Chunk
from cmm.sources.regroup import Batch, Sorted, is_sorted, join, sort, worth_compiling
from cmm.sources.source import Source, Strip

_AXES = ("row", "column")
#: An entry of a strip, and its share of the copies that cutting the strip takes.
_BYTES_PER_ENTRY, _BYTES_WHILE_CUT = 12, 96
#: A strip with this many entries and ks gains nothing by growing, and leaves the cache.
_AMPLE_ENTRIES, _AMPLE_KS = 2**18, 512


class EntrySource(Source):
    """A sparse matrix whose subclass has only to list the entries, with `chunks`.

    Inside, an entry's place is one integer key, which sorts as the strips need: from the top,
    its k, its other index, and a bit that tells a mirror image from a stored entry.
    """

    dense = False
    #: Whether disorder is an error rather than a reason to regroup.
    assume_sorted = False
    #: 1 or -1 if each stored entry off the diagonal also stands, times this, for its mirror image.
    mirror = 0

    def __init__(self) -> None:
        self._kept = False
        self._disordered: set[int] = set()
        self._regrouped: dict[tuple[int, range], Sorted] = {}
        self._regrouping = threading.Lock()

    @abstractmethod
    def chunks(self, memory: int) -> Iterator[Chunk]:
        """One pass over the entries in any order, repeats allowed, holding about ``memory`` bytes.

        The arrays are never written to, and must stay valid after later ones are drawn.
        """

    def keep(self) -> None:
        self._kept = True

    def close(self) -> None:
        self._regrouped.clear()

    def strips(self, axis: int, span: range, memory: int, strip_bytes: int) -> Iterator[Strip]:
        if self.mirror == 1:
            axis = 0  # its rows are its columns, so one regrouping serves both
        ample = max(_AMPLE_ENTRIES, _AMPLE_KS * self.entries // max(self.shape[axis], 1))
        size = max(min(strip_bytes // _BYTES_PER_ENTRY, memory // _BYTES_WHILE_CUT, ample), 1)
        batches = self._batches(axis, span, memory)
        if self.assume_sorted and not self.mirror:
            batches = self._insist_on_order(axis, batches)
        if self.mirror or self._kept or axis in self._disordered:
            return self._regroup(axis, span, memory, size, batches)
        return self._stream(axis, span, memory, size, batches)

    def _shift(self, axis: int) -> int:
        """How many bits of a key lie under its k."""
        return max(self.shape[1 - axis] - 1, 0).bit_length() + 1

    def _stream(
        self, axis: int, span: range, memory: int, size: int, batches: Iterator[Batch]
    ) -> Iterator[Strip]:
        """Strips straight from the input, for as long as it proves to be in order."""
        cutter = _Cutter(self._shift(axis), size)
        last, begun = 0, False
        for batch in batches:
            if fact := self._disorder(axis, last, batch[0]):
                self._disordered.add(axis)
                if begun:
                    log.info(f"{fact}. Starting again, to regroup it.")
                    raise Restart
                rest = chain(cutter.waiting, [batch], batches)
                yield from self._regroup(axis, span, memory, size, rest)
                return
            last = batch[0][-1]
            for group in cutter.add(batch):
                begun = True
                yield self._strip(axis, group)
        if cutter.waiting:
            yield self._strip(axis, join(cutter.waiting))

    def _insist_on_order(self, axis: int, batches: Iterator[Batch]) -> Iterator[Batch]:
        last = 0
        for batch in batches:
            if fact := self._disorder(axis, last, batch[0]):
                raise InputError(f"{fact}. Leave out --assume-sorted, and cmm will regroup it.")
            last = batch[0][-1]
            yield batch

    def _disorder(self, axis: int, last: int, keys: np.ndarray) -> str | None:
        """Where k first falls, if it does, in keys that follow the key ``last``."""
        if keys[0] >= last and is_sorted(keys):
            return None
        ks, word = np.append(last, keys) >> self._shift(axis), _AXES[axis]
        if is_sorted(ks):
            return None
        at = int(np.argmax(ks[1:] < ks[:-1]))
        return (
            f"{self.name} is not sorted by {word}: "
            f"{word} {ks[at + 1] + 1} comes after {word} {ks[at] + 1}"
        )

    def _regroup(
        self, axis: int, span: range, memory: int, size: int, batches: Iterable[Batch]
    ) -> Iterator[Strip]:
        """Strips by way of a sort, which is kept for later passes."""
        with self._regrouping:
            if (axis, span) not in self._regrouped:
                expected = self.entries * len(span) // max(self.shape[axis], 1)
                if worth_compiling(expected):
                    batches = _reported(batches, f"regrouping {self.name}", expected)
                self._regrouped[axis, span] = Sorted(batches, self.name, memory * 3 // 4, expected)
            regrouped = self._regrouped[axis, span]
        cutter = _Cutter(self._shift(axis), size)
        for batch in regrouped.batches(memory * 3 // 4):
            for group in cutter.add(batch):
                yield self._strip(axis, group)
        if cutter.waiting:
            yield self._strip(axis, join(cutter.waiting))

    def _batches(self, axis: int, span: range, memory: int) -> Iterator[Batch]:
        """The keys and values of the entries in ``span``, as they come. No batch is empty."""
        shift = self._shift(axis)
        for chunk, mirrored in self._entries(axis, span, memory // 4):
            ks, others, values = chunk[axis], chunk[1 - axis], chunk[2]
            keys = np.left_shift(ks, shift - 1, dtype=np.int64, casting="unsafe")
            np.bitwise_or(keys, others, out=keys, dtype=np.int64, casting="unsafe")
            keys <<= 1
            if mirrored is not False:
                keys |= mirrored
            if len(span) < self.shape[axis]:
                wanted = (ks >= span.start) & (ks < span.stop)
                keys, values = keys[wanted], values[wanted]
            if len(keys):
                yield keys, values.astype(self.dtype, copy=False)

    def _entries(
        self, axis: int, span: range, memory: int
    ) -> Iterator[tuple[Chunk, bool | np.ndarray]]:
        """At least the entries in ``span``, with whether they are mirror images."""
        for (held_axis, held), regrouped in list(self._regrouped.items()):
            within = held_axis == axis and held.start <= span.start and span.stop <= held.stop
            if within or len(held) == self.shape[held_axis]:  # cheaper than reading again
                step = max(memory // _BYTES_WHILE_CUT, 16)
                for keys, values in regrouped.batches(memory):
                    for start in range(0, len(keys), step):
                        part = slice(start, start + step)
                        yield (*self._place(held_axis, keys[part]), values[part]), keys[part] & 1
                return
        for rows, cols, values in self.chunks(memory):
            yield (rows, cols, values), False
            if self.mirror:
                off = rows != cols
                yield (cols[off], rows[off], self.mirror * values[off]), True

    def _place(self, axis: int, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns that keys stand for."""
        shift = self._shift(axis)
        ks, others = keys >> shift, (keys & ((1 << shift) - 1)) >> 1
        return (others, ks) if axis else (ks, others)

    def _strip(self, axis: int, group: Batch) -> Strip:
        """The strip that holds all the entries of some ks."""
        keys, values = group
        shift = self._shift(axis)
        ks = keys >> shift
        begins = ks[1:] != ks[:-1]
        rising = (keys[1:] > keys[:-1]).all()
        # Cell Ranger lists each column backwards, which rules out repeats just as well.
        if not (rising or (begins | (keys[1:] < keys[:-1])).all()):
            keys, values = sort(keys, values, worth_compiling(self.entries))
            keys, values = self._sum_repeats(axis, keys, values)
            if len(keys) < len(ks):
                return self._strip(axis, (keys, values))
        if self.mirror and (both := np.flatnonzero(keys[1:] ^ keys[:-1] == 1)).size:
            row, col = sorted(int(index) + 1 for index in self._place(axis, keys[both[0]]))
            raise InputError(
                f"{self.name} is declared {'skew-' * (self.mirror < 0)}symmetric, but the pair "
                f"({col}, {row}) and ({row}, {col}) is stored on both sides of the diagonal, so "
                "it would count twice. Keep one triangle, or declare the matrix 'general'."
            )
        indptr = np.concatenate(([0], np.flatnonzero(begins) + 1, [len(ks)]))
        indices = keys.astype(np.uint32)
        indices &= (1 << shift) - 1
        indices >>= 1
        shape = (self.shape[1 - axis], len(indptr) - 1)
        block = Sparse(shape, indptr, indices.view(np.int32), np.ascontiguousarray(values))
        return Strip(ks[indptr[:-1]], block)

    def _sum_repeats(self, axis: int, keys: np.ndarray, values: np.ndarray) -> Batch:
        first = np.append(True, keys[1:] != keys[:-1])
        repeats = np.flatnonzero(~first)
        if not len(repeats):
            return keys, values
        keys, sums = keys[first], values[first].astype(np.float64, copy=False)
        with np.errstate(over="ignore", invalid="ignore"):
            places = repeats - np.arange(1, len(repeats) + 1)
            np.add.at(sums, places, values[repeats].astype(np.float64))
            sums = sums.astype(self.dtype, copy=False)
        if not np.isfinite(sums).all() and np.isfinite(values).all():
            row, col = self._place(axis, keys[np.argmin(np.isfinite(sums))])
            raise InputError(
                f"{self.name}: the repeated entries at row {row + 1}, column {col + 1} (counting "
                f"from 1) overflow {self.dtype} when they are added. Scale the matrix down."
            )
        return keys, sums


def _reported(batches: Iterable[Batch], stage: str, expected: int) -> Iterator[Batch]:
    done = 0
    for batch in batches:
        report(stage, min(done / expected, 0.999))
        done += len(batch[0])
        yield batch
    report(stage, 1)


class _Cutter:
    """Cuts entries that are in order of k into groups of whole ks.

    A group ends with the k that brings it to ``size`` entries, so the cuts do not depend on how
    the entries were batched.
    """

    def __init__(self, shift: int, size: int) -> None:
        self._shift, self._size = shift, size
        self._count = 0
        #: The start of the next group.
        self.waiting: list[Batch] = []

    def add(self, batch: Batch) -> Iterator[Batch]:
        """The groups that a batch completes."""
        keys, values = batch
        while self._count + len(keys) > self._size:
            missing = self._size - self._count
            final = keys[missing - 1] if missing > 0 else self.waiting[-1][0][-1]
            # Keys may be in any order within a k, which cannot mislead a search for a k's end.
            stop = int(np.searchsorted(keys, final | ((1 << self._shift) - 1), "right"))
            if stop == len(keys):
                break
            self.waiting.append((keys[:stop], values[:stop]))
            keys, values, self._count = keys[stop:], values[stop:], 0
            yield join(self.waiting)
        self.waiting.append((keys, values))
        self._count += len(keys)
