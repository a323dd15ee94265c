"""The BLAS route: the explicit product, to be hashed once at the end."""

from __future__ import annotations

import numpy as np

from cmm.base.panel import Panel, Sparse
from cmm.engines.sketch.accumulate.packing import pack
from cmm.engines.sketch.accumulate.task import Task
from cmm.passes.blocks import columns
from cmm.passes.helpers import add_into, helpers, split

#: The side of the squares in which a product is formed, so that each is added while in cache.
_SQUARE = 1024
#: Squares are made smaller to give every helper some, but BLAS slows down under this side.
_LEAST_SHARE = 256
#: The rows of the lower triangle that are filled in together, so that what they read stays cached.
_STRIP = 64
#: The ks in a batch: enough that adding its product costs little beside forming it.
WIDEST = 1024


def add_product(total: np.ndarray, a: np.ndarray, b: np.ndarray, upper: bool = False) -> None:
    """Add ``a @ b.T``; with ``upper``, only the squares on and above the diagonal."""
    shared = max(len(a) // (2 * helpers()), _LEAST_SHARE) if helpers() > 1 else _SQUARE
    height = _even_step(len(a), min(shared, _SQUARE))
    width = height if upper else _even_step(len(b), 2 * _SQUARE**2 // height)
    corners = [
        (top, left)
        for top in range(0, len(a), height)
        for left in range(top if upper else 0, len(b), width)
    ]

    def add(_: int, run: slice) -> None:
        room = np.empty(height * width, a.dtype)
        for top, left in corners[run]:
            target = total[top : top + height, left : left + width]
            square = room[: target.size].reshape(target.shape)
            target += np.matmul(a[top : top + height], b[left : left + width].T, out=square)

    split(len(corners), add)


def _even_step(count: int, most: int) -> int:
    return -(-count // -(-count // most))


def batch_width(task: Task) -> int:
    return int(
        np.clip(task.memory // 2 // max(sum(task.shape) * task.dtype.itemsize, 1), 16, WIDEST)
    )


class Product:
    """Adds to ``total``. Until `end_symmetry`, all that it or anything else adds there must be
    symmetric, so that the lower triangle can wait.
    """

    def __init__(self, task: Task, total: np.ndarray, symmetric: bool) -> None:
        self.task, self.total = task, total
        self.width = batch_width(task)
        self.buffers: list[np.ndarray] = []
        self.filled = 0
        self.upper = symmetric

    def add(self, panel: Panel, compiled: bool) -> None:
        blocks = (panel.a,) if self.upper else (panel.a, panel.b)
        width, start = len(panel.ks), 0
        usable = all(not isinstance(x, Sparse) and x.dtype == self.task.dtype for x in blocks)
        while start < width:
            if usable and width - start >= min(self.width, WIDEST // 4):
                stop = start + _even_step(width - start, WIDEST)
                self._multiply([np.asarray(columns(x, start, stop)) for x in blocks])
            else:
                stop = min(width, start + self.width - self.filled)
                self.buffers = self.buffers or [
                    np.empty((x.shape[0], self.width), self.task.dtype) for x in blocks
                ]
                for block, buffer in zip(blocks, self.buffers, strict=True):
                    pack(columns(block, start, stop), buffer, self.filled, compiled)
                self.filled += stop - start
                if self.filled == self.width:
                    self._empty()
            start = stop

    def flush(self) -> None:
        """Take in what waits in the buffers, and let go of them."""
        self._empty()
        self.buffers = []

    def merge(self, other: Product) -> None:
        add_into(self.total, other.total)

    def end_symmetry(self) -> None:
        """Complete the lower triangle. All that follows is computed in full."""
        if not self.upper:
            return
        self.flush()
        self.upper = False
        total = self.total
        for top in range(0, len(total), _STRIP):
            strip = slice(top, top + _STRIP)
            for left in range(0, top, _SQUARE):
                band = slice(left, min(left + _SQUARE, top))
                total[strip, band] = total[band, strip].T
            corner = total[strip, strip]
            np.copyto(corner, corner.T.copy(), where=np.tri(len(corner), k=-1, dtype=bool))

    def _empty(self) -> None:
        if self.filled:
            self._multiply([buffer[:, : self.filled] for buffer in self.buffers])
        self.filled = 0

    def _multiply(self, factors: list[np.ndarray]) -> None:
        add_product(self.total, factors[0], factors[-1], self.upper)
