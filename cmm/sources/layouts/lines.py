"""Compressed storage (CSR, CSC), checked as it is read."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cmm.base.limits import require_memory
from cmm.base.panel import Sparse
from cmm.sources.layouts.dense import aligned_runs
from cmm.sources.layouts.vectors import (
    Vector,
    checked_indices,
    malformed,
    require_integers,
    require_size,
)
from cmm.sources.regroup import sort

#: The most that an entry, or a pointer, takes while it is read and checked.
WORKING_BYTES = 64
_LONG_LINE = 2**24


class Piece(NamedTuple):
    """Some lines: column c of ``block`` is line ``ks[c]``. Its indices may still repeat."""

    ks: np.ndarray
    block: Sparse

    def line_of_each(self) -> np.ndarray:
        return np.repeat(self.ks, np.diff(self.block.indptr))


class Lines(NamedTuple):
    """Compressed storage. A *line* is a row of CSR or a column of CSC, and ``length`` long."""

    name: str
    length: int
    pointers: Vector
    indices: Vector
    #: ``each`` values belong to one index: more than one in block storage.
    values: Vector
    each: int = 1
    #: Whether the arrays may have room beyond the last entry.
    spare: bool = False

    def check(self, count: int) -> None:
        """Refuse what the types and sizes alone show to be wrong, for ``count`` lines."""
        require_integers(self.pointers, self.name)
        require_integers(self.indices, self.name)
        require_size(self.pointers, count + 1, "the shape", self.name)
        require_size(self.values, self.indices.size * self.each, self.indices.key, self.name)

    def pieces(self, span: range, width: int, size: int) -> Iterator[Piece]:
        """Checked runs of at most ``width`` lines and about ``size`` entries, in the stored type.

        Where most lines are empty, the empty ones are left out.
        """
        read_indices, read_values = self.indices.reader(), self.values.reader()
        for ks, pointers in self._pointers(span, width):
            first = 0
            while first < len(ks):
                last = max(
                    int(pointers.searchsorted(pointers[first] + size, "right")) - 1, first + 1
                )
                start, stop = int(pointers[first]), int(pointers[last])
                if stop - start > _LONG_LINE:
                    what = f"The longest row or column of {self.name}"
                    require_memory((stop - start) * WORKING_BYTES, what, "Split the matrix.")
                indices = checked_indices(
                    read_indices(start, stop), self.length, self.indices.key, start, self.name
                )
                values = read_values(start * self.each, stop * self.each)
                indptr = pointers[first : last + 1] - start
                yield Piece(
                    ks[first:last], Sparse((self.length, last - first), indptr, indices, values)
                )
                first = last

    def _pointers(self, span: range, width: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        read, key, total = self.pointers.reader(), self.pointers.key, self.indices.size
        last = read(span.start, span.start + 1)
        if span.start == 0 and last[0] != 0:
            raise malformed(self.name, f"{key} starts at {last[0]}, not at 0")
        for run in aligned_runs(range(len(span)), width):
            start = span.start + run.start
            pointers = np.concatenate([last, read(start + 1, start + 1 + len(run))])
            last = pointers[-1:]
            if (falls := pointers[1:] < pointers[:-1]).any() or pointers[0] < 0:
                raise malformed(self.name, f"{key} decreases at item {start + 1 + falls.argmax()}")
            if last[0] > total:
                raise malformed(self.name, f"{key} reaches {last[0]}, beyond the {total} entries")
            if last[0] == pointers[0]:
                continue
            ks, pointers = np.arange(start, start + len(run)), pointers.astype(np.int64)
            if 2 * np.count_nonzero(live := pointers[1:] > pointers[:-1]) < len(ks):
                ks, pointers = ks[live], pointers[np.append(live, True)]
            yield ks, pointers
        if span.stop == self.pointers.size - 1 and last[0] != total and not self.spare:
            raise malformed(self.name, f"{key} ends at {last[0]}, but there are {total} entries")


def without_repeats(block: Sparse) -> Sparse:
    """The block with the values at each place added up, as SciPy reads them."""
    if not _has_repeats(block):
        return block
    lines = np.repeat(np.arange(block.shape[1]), np.diff(block.indptr))
    keys, values = sort(lines << 32 | block.indices, block.values)
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    with np.errstate(over="ignore", invalid="ignore"):  # refused later, as infinite
        sums = np.add.reduceat(values, starts, dtype=np.float64).astype(block.dtype, copy=False)
    indptr = np.searchsorted(starts, block.indptr)
    return Sparse(block.shape, indptr, keys[starts].astype(np.int32), sums)


def _has_repeats(block: Sparse) -> bool:
    indices = block.indices
    # Most software stores the indices of a line rising; Cell Ranger stores them falling.
    for in_order in (np.greater, np.less):
        fine = np.ones(len(indices) + 1, bool)
        in_order(indices[1:], indices[:-1], out=fine[1:-1])
        fine[block.indptr] = True
        if fine.all():
            return False
    # Narrow keys sort twice as fast.
    kind = np.uint32 if block.shape[0] * block.shape[1] < 2**32 else np.uint64
    starts: np.ndarray = np.arange(block.shape[1], dtype=kind) * block.shape[0]
    keys = np.repeat(starts, np.diff(block.indptr))
    keys += indices.view(np.uint32)
    keys.sort()
    return bool((keys[1:] == keys[:-1]).any())
