"""Where no sketch pays: multiply exactly, a band of rows a pass, and keep the large entries."""

from __future__ import annotations

from functools import partial

import numpy as np

from cmm.base.limits import MAX_BUCKETS
from cmm.base.progress import report
from cmm.engines.sketch.accumulate.exact import SparseProduct, TooManyEntries, covering, dense_block
from cmm.engines.sketch.sums import degrees, finite
from cmm.passes.accumulator import Bundle
from cmm.passes.covariance import Centred
from cmm.passes.job import Job
from cmm.passes.submatrix import Selected
from cmm.store.contents import Contents, Shortlist

#: The largest entries that are kept even if they are under delta, for searches by rank.
_EXTRA = 2**16
Triples = tuple[np.ndarray, np.ndarray, np.ndarray]


def list_largest(job: Job, contents: Contents, delta: float, by_terms: bool) -> Shortlist:
    """``contents`` is a sketch of the same job. ``by_terms`` keeps the bands sparse."""
    best = _Largest(delta, contents.rounding, max(job.runtime.memory // 128, _EXTRA))
    (_sparse_bands if by_terms else _dense_bands)(job, contents, best)
    report("multiplying", 1)
    rows, cols, values = best.prune()
    order = np.lexsort((cols, rows, -np.abs(values)))
    return Shortlist(rows[order], cols[order], values[order], best.floor, contents.rounding)


class _Largest:
    """Holds every entry above ``floor``, which rises as they come."""

    def __init__(self, delta: float, floor: float, most: int) -> None:
        self.delta, self.floor, self.most = delta, floor, most
        self.pieces: list[Triples] = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
        self.held = self.fresh = 0

    def add(self, rows: np.ndarray, cols: np.ndarray, values: np.ndarray) -> None:
        finite({"product": values})
        kept = np.abs(values) > self.floor
        self.pieces.append((rows[kept], cols[kept], values[kept]))
        self.fresh += int(kept.sum())
        if self.fresh > max(self.held, _EXTRA):
            self.prune()

    def prune(self) -> Triples:
        rows, cols, values = map(np.concatenate, zip(*self.pieces, strict=True))
        sizes = np.abs(values)
        if len(sizes) > _EXTRA:
            self.floor = max(self.floor, min(_ranked(sizes, _EXTRA), self.delta))
        if len(sizes) > self.most:
            self.floor = max(self.floor, _ranked(sizes, self.most))
        kept = sizes > self.floor
        self.pieces = [(rows[kept], cols[kept], values[kept])]
        self.held, self.fresh = int(kept.sum()), 0
        return self.pieces[0]


def _ranked(sizes: np.ndarray, count: int) -> float:
    """The largest of those that are left once the ``count`` largest are gone."""
    return float(np.partition(sizes, -count - 1)[-count - 1])


def _dense_bands(job: Job, contents: Contents, best: _Largest) -> None:
    design, runtime = contents.design, job.runtime
    cells = min(max(runtime.memory // 32, 2**16), MAX_BUCKETS)
    blocks = list(covering(job.shape, job.symmetric, cells))
    for number, (rows, cols) in enumerate(blocks):
        report("multiplying", number / len(blocks))
        make = partial(dense_block, rows, cols, runtime.scratch, design.float32)
        if contents.samples:
            centred = partial(_centred, make, job.shape[0], job.inner, design.scale, design.float32)
            block = job.run(centred, "")[0].finish().sums["block"]
            block /= degrees(contents.samples)
        else:
            block = job.run(make, "")[0].finish()
        flat = block.reshape(-1)
        for start in range(0, len(flat), 2**17):
            piece = flat[start : start + 2**17]
            at = np.flatnonzero(np.abs(piece) > best.floor)
            i, j = np.divmod(at + start, len(cols))
            i, j = i + rows.start, j + cols.start
            kept = i < j if job.symmetric else slice(None)
            best.add(i[kept], j[kept], piece[at][kept])


def _centred(
    make: partial[Selected], variables: int, samples: int, scale: np.ndarray | None, float32: bool
) -> Centred:
    return Centred(variables, samples, Bundle(block=make()), Bundle(), scale, float32)


def _sparse_bands(job: Job, contents: Contents, best: _Largest) -> None:
    """Bands grow while they are far under the budget, and one that is over it is halved."""
    most = max(job.runtime.memory // (64 * job.runtime.threads), 2**16)
    top, height = 0, job.shape[0]
    while top < job.shape[0]:
        report("multiplying", top / job.shape[0])
        rows = range(top, min(top + height, job.shape[0]))
        try:
            make = partial(_sparse_band, rows, job.shape[1], most if len(rows) > 1 else None)
            i, j, values = job.run(make, "")[0].finish()
        except TooManyEntries:
            height = max(len(rows) // 2, 1)
            continue
        best.add(i + top, j, values)
        top, height = rows.stop, height * (2 if len(values) < most / 4 else 1)


def _sparse_band(rows: range, width: int, most: int | None) -> Selected:
    return Selected(rows, range(width), SparseProduct(width, most))
