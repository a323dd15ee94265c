"""The sketch's table as a sum over panels."""

from __future__ import annotations

import numpy as np

from cmm.base.errors import InputError
from cmm.base.hashing import COLS, ROWS, Hashes
from cmm.base.panel import Panel, Sparse


def _wht(x: np.ndarray) -> np.ndarray:
    half = 1
    while half < x.shape[0]:
        y = x.reshape(-1, 2, half, *x.shape[1:])
        x = np.stack([y[:, 0] + y[:, 1], y[:, 0] - y[:, 1]], 1).reshape(x.shape)
        half *= 2
    return x


class TableAccumulator:
    def __init__(
        self,
        hashes: Hashes,
        shape: tuple[int, int],
        memory: int,
        single: bool = False,
        route: str | None = None,
    ) -> None:
        self.hashes, self.shape = hashes, shape
        self.table = np.zeros((hashes.depth, hashes.buckets))

    @property
    def nbytes(self) -> int:
        return 2 * self.table.nbytes

    @np.errstate(all="ignore")
    def add(self, panel: Panel) -> None:
        import scipy.sparse as sp

        h = self.hashes
        a, b = (
            (x.to_scipy() if isinstance(x, Sparse) else x).astype(float) for x in (panel.a, panel.b)
        )
        if sp.issparse(a) or sp.issparse(b) or self.shape[0] * self.shape[1] <= 4 * h.buckets:
            a, b = sp.coo_array(a), sp.coo_array(b)
            rows, i = np.unique(a.row, return_inverse=True)
            cols, j = np.unique(b.row, return_inverse=True)
            a = sp.csr_array((a.data, (i, a.col)), (len(rows), a.shape[1]))
            b = sp.csr_array((b.data, (j, b.col)), (len(cols), b.shape[1]))
            p = (a @ b.T).tocoo()
            cells, signs = h.locate(rows[p.row], cols[p.col])
            for t in range(h.depth):
                np.add.at(self.table[t], cells[t], signs[t] * p.data)
            return
        places = [h.places(side, np.arange(self.shape[side])) for side in (ROWS, COLS)]
        c, g = h.tile_size, h.tiles
        for t in range(h.depth):
            x, y = (
                (
                    sp.csr_array(
                        (p.sign[t], (p.offset[t] * g + p.group[t], np.arange(len(m)))),
                        (c * g, len(m)),
                    )
                    @ m
                ).reshape(c, g, -1)
                for p, m in zip(places, (a, b), strict=True)
            )
            if h.transform == "wht":
                z = _wht(_wht(x) @ _wht(y).transpose(0, 2, 1)) / c
            else:
                z = np.fft.rfft(x, axis=0) @ np.fft.rfft(y, axis=0).transpose(0, 2, 1)
                z = np.fft.irfft(z, c, axis=0)
            self.table[t] += z.transpose(1, 2, 0).ravel()

    def merge(self, other: TableAccumulator) -> None:
        self.table += other.table

    def finish(self) -> np.ndarray:
        if not np.isfinite(self.table).all():
            raise InputError("the product overflows. Scale the inputs down.")
        return self.table
