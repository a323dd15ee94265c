"""The direct route: each term of the product is added to its cell."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cmm.base.hashing import COLS, ROWS, Places
from cmm.base.panel import Panel, Sparse, frozen
from cmm.engines.sketch.accumulate.packing import pack
from cmm.engines.sketch.accumulate.task import Task
from cmm.passes.blocks import as_sparse, column_of, lengths, stored
from cmm.passes.helpers import add_into, split

#: The terms that NumPy handles at a time, and the entries of a dense block that are copied at once.
_STEP, _COPIED = 2**15, 2**19


class Direct:
    """Sums in the table's own domain. ``compiled`` chooses the kernels over NumPy."""

    def __init__(self, task: Task) -> None:
        self.task = task
        # The planes of one cell are adjacent, in whole vectors for each side.
        self.padded = [-(-bits // 8) * 8 for bits in task.bits]
        self.cells = np.zeros((task.hashes.depth, task.hashes.buckets, max(sum(self.padded), 1)))

    def add(self, panel: Panel, compiled: bool) -> None:
        blocks = panel.a, panel.b
        if not compiled:
            self._add_plain(as_sparse(panel.a), as_sparse(panel.b))
            return
        # The inner loop runs over a dense side, or else over the longer columns.
        inner = max(
            ROWS, COLS, key=lambda s: (not isinstance(blocks[s], Sparse), stored(blocks[s]))
        )
        outer, block = as_sparse(blocks[1 - inner]), blocks[inner]
        if isinstance(block, Sparse):
            from cmm.kernels.terms import add_columns

            room = max(1024, lengths(outer).max(), lengths(block).max())
            self._run(add_columns, inner, outer, _arrays(block), room)
            return
        for top in range(0, len(block), _COPIED):
            band = block[top : top + _COPIED]
            step = max(_COPIED // len(band) & -8, 1)
            for start in range(0, band.shape[1], step):
                part = band[:, start : start + step].T
                matrix = np.empty(part.shape)
                pack(part, matrix, 0)
                self._add_lines(inner, outer.columns(start, start + step), matrix, top)

    def add_matrix(self, matrix: np.ndarray, compiled: bool) -> None:
        """Hash an explicit product, which is float64 and C-contiguous."""
        rows, cols = (np.arange(count) for count in matrix.shape)
        if compiled:
            self._add_lines(COLS, Sparse.picking(len(rows), rows, np.ones(len(rows))), matrix, 0)
            return
        step = max(_STEP // len(cols), 1)
        picks = [(rows[top : top + step, None], cols) for top in range(0, len(rows), step)]
        self._add_terms(rows, cols, [(i, j, matrix[i[:, 0]]) for i, j in picks])

    def merge(self, other: Direct) -> None:
        add_into(self.cells, other.cells)

    def finish(self) -> np.ndarray:
        """Of shape (depth, planes, buckets)."""
        if not self.task.coded:
            return self.cells.transpose(0, 2, 1)
        (rows, cols), first = self.task.bits, self.padded[ROWS]
        depth, buckets, _ = self.cells.shape
        planes = np.empty((depth, rows + cols, buckets))
        kept = np.r_[:rows, first : first + cols]
        for start in range(0, buckets, 512):  # in pieces that stay in cache
            piece = slice(start, start + 512)
            planes[:, :, piece] = self.cells[:, piece].transpose(0, 2, 1)[:, kept]
        return planes

    def _add_lines(self, inner: int, outer: Sparse, matrix: np.ndarray, top: int) -> None:
        from cmm.kernels.terms import add_lines

        count = matrix.shape[1]
        arrays = matrix, np.arange(top, top + count, dtype=np.int32), np.ones(count)
        self._run(add_lines, inner, outer, tuple(map(frozen, arrays)), max(count, stored(outer)))

    def _run(
        self, kernel: Callable[..., None], inner: int, outer: Sparse, arrays: Any, room: int
    ) -> None:
        task, hashes, order = self.task, self.task.hashes, [1 - inner, inner]
        steps = hashes.tiles * hashes.tile_size, hashes.tile_size
        layout = hashes.tiles, hashes.tile_size, int(task.xor), steps[1 - inner], steps[inner]
        words = planes = None
        if task.coded:
            words = task.words(1 - inner, outer.indices), task.words(inner, arrays[1])
            spans = (0, self.padded[ROWS]), (self.padded[ROWS], self.padded[COLS])
            planes = (sum(self.padded), *spans[1 - inner], *spans[inner])
        table = self.cells.reshape(hashes.depth, -1)
        polynomials = frozen(np.ascontiguousarray(hashes.polynomials[:, order]))
        sides = _arrays(outer), arrays

        def add(_: int, some: slice) -> None:
            scratch = np.empty((2, 3, room), np.uint32), np.empty((2, room))
            kernel(table[some], polynomials[some], layout, *sides, words, planes, *scratch)

        split(hashes.depth, add)

    def _add_plain(self, a: Sparse, b: Sparse) -> None:
        column = column_of(a)
        partners = lengths(b)[column]
        i = np.repeat(np.arange(len(column)), partners)
        j = np.arange(len(i)) + np.repeat(b.indptr[column + 1] - np.cumsum(partners), partners)
        terms = a.values[i].astype(np.float64) * b.values[j]
        pieces = [slice(start, start + _STEP) for start in range(0, len(i), _STEP)]
        self._add_terms(a.indices, b.indices, [(i[at], j[at], terms[at]) for at in pieces])

    def _add_terms(self, rows: np.ndarray, cols: np.ndarray, pieces: list[Any]) -> None:
        """Each piece is (i, j, terms), which broadcast, for the entries (rows[i], cols[j])."""
        task, hashes = self.task, self.task.hashes
        words = task.words(ROWS, rows), task.words(COLS, cols)
        for repetition, cells in enumerate(self.cells):
            one = replace(hashes, polynomials=hashes.polynomials[repetition : repetition + 1])
            places = one.places(ROWS, rows), one.places(COLS, cols)
            for *picks, terms in pieces:
                ends = (Places(*(x[0, at] for x in p)) for p, at in zip(places, picks, strict=True))
                cell, sign = hashes.combine(*ends)
                cell, signed = cell.ravel(), sign * terms
                if not task.coded:
                    np.add.at(cells[:, 0], cell, signed.ravel())
                for side, first in enumerate((0, self.padded[ROWS])):
                    for bit in range(task.bits[side]):
                        marked = signed * (words[side][picks[side]] >> bit & 1)
                        np.add.at(cells[:, first + bit], cell, marked.ravel())


def _arrays(block: Sparse) -> tuple[np.ndarray, ...]:
    values = block.values.astype(np.float64, copy=False)
    return tuple(map(frozen, (block.indptr, block.indices, values)))
