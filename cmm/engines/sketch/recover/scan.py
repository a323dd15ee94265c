"""List the entries whose readings are heavy, from the plain table.

A *walk* visits only the entries in heavy cells. A *sweep* visits all, many rows to a vector, and
can add the low-rank part. Both may list a few entries too many, since they round the readings.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from cmm.base.hashing import COLS, ROWS
from cmm.base.limits import blas_threads
from cmm.base.progress import report
from cmm.base.runtime import kernels_loaded
from cmm.engines.sketch.recover import budget
from cmm.engines.sketch.recover.estimator import Estimator, batches, distinct, entries_of, keys_of
from cmm.engines.sketch.recover.noise import turn_tiles

#: The rows in a block of a sweep, and the columns that it takes at a time.
_LANES, _CHUNK = 256, 2048
#: Where rounded scores are used, the level is at most this many units.
_UNITS = 32
#: Up to this many readings in all, NumPy is done before the kernels are loaded.
_SMALL = 2**25
#: Up to this many, it is no slower than kernels that are loaded already.
_TINY = 2**19


class Sieve(NamedTuple):
    """What an entry must show to be listed."""

    level: float
    #: How many readings must exceed the level with one sign; or 0, for their mean.
    votes: int
    #: A walk may stop after this many readings, and miss the entries that are light in them all.
    leads: int | None = None


class Scanner:
    """Scans one table, within a number of threads and of bytes.

    Unless ``signed``, a reading is its cell, without the signs of its row and column.
    """

    def __init__(
        self, estimator: Estimator, threads: int, memory: int, signed: bool = True
    ) -> None:
        self.estimator, self.threads, self.memory, self.signed = estimator, threads, memory, signed
        hashes = estimator.hashes
        self.xor = hashes.transform == "wht" or hashes.tile_size == 1
        #: A tile is stored twice over where offsets add, which saves the remainder.
        self.width = hashes.tile_size * (1 if self.xor else 2)

    def seconds(self, sieve: Sieve, share: float) -> float:
        """The work on one core, if that share of the cells exceeds the level."""
        return min(self._costs(sieve, share))

    def _costs(self, sieve: Sieve, share: float) -> tuple[float, float]:
        estimator, low = self.estimator, self.estimator.low_rank
        sizes = estimator.extent, estimator.hashes.buckets // estimator.hashes.tiles
        rank, float32 = (low[0].shape[1], low[0].itemsize == 4) if low else (0, False)
        sweep = budget.sweep_work(*sizes, estimator.readings, rank, float32, estimator.symmetric)
        if low or not sieve.votes:
            return math.inf, sweep
        walk = budget.walk_work(*sizes, estimator.readings, sieve.votes, self._leads(sieve), share)
        return walk, sweep

    def _leads(self, sieve: Sieve) -> int:
        enough = self.estimator.readings - sieve.votes + 1
        return min(enough, sieve.leads or enough)

    def scan(self, sieve: Sieve, share: float, most: int) -> np.ndarray | None:
        """The sorted keys of the entries that pass, or None if there are over ``most``."""
        estimator = self.estimator
        if not estimator.entries or not (share or estimator.low_rank):
            return distinct()
        readings = estimator.entries * estimator.readings
        small = readings <= _SMALL
        if small:
            # Every way then lists the same entries, unless it rounds a low-rank part.
            sieve = sieve._replace(leads=None)
        walk, sweep = self._costs(sieve, share)
        tally = _Tally(estimator.symmetric, most, min(walk, sweep) > 1)
        if small and not (kernels_loaded() and readings > _TINY and not estimator.low_rank):
            self._sweep_in_numpy(sieve, tally)
        elif walk < sweep:
            self._walk(sieve, tally)
        else:
            self._sweep(sieve, tally)
        return tally.finish()

    def _places(self, side: int, index: np.ndarray) -> np.ndarray:
        """(group, offset, sign) × reading × index. Mirrored readings follow the direct ones."""
        hashes, depth = self.estimator.hashes, self.estimator.hashes.depth
        places = np.empty((3, self.estimator.readings, len(index)), np.int32)
        for part in batches(len(index), depth):
            places[:, :depth, part] = hashes.places(side, index[part])
            if self.estimator.symmetric:
                places[:, depth:, part] = hashes.places(1 - side, index[part])
        if not self.signed:
            places[2] = 1
        return places

    def _scores(self, score: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The table through ``score``, as (reading, row group, place)."""
        estimator, hashes = self.estimator, self.estimator.hashes
        tiles, size, length = hashes.tiles, hashes.tile_size, hashes.tiles * self.width
        # An odd number of whole cache lines, or the bands would evict each other.
        scores = np.zeros((estimator.readings, tiles, 64 * (-(-length // 64) | 1)), np.int8)
        tiled = scores[..., :length].reshape(len(scores), tiles, tiles, -1, size)

        def fill(repetition: int) -> None:
            cells = estimator.table[repetition].reshape(tiles, tiles, 1, size)
            for groups in batches(tiles, tiles * size):
                for part in batches(size, tiles):
                    tiled[repetition, groups, ..., part] = score(cells[groups, ..., part])
            if estimator.symmetric:
                turn_tiles(tiled[repetition], tiled[hashes.depth + repetition])

        self._each(fill, range(hashes.depth), estimator.table.size > 2**21)
        return scores

    def _votes(self, level: float) -> np.ndarray:
        return self._scores(lambda cells: (cells > level).view(np.int8) - (cells < -level))

    def _rounded(self, sieve: Sieve) -> tuple[np.ndarray, float, int, int]:
        """Scores for a sweep, their unit, the level in units, and the sum or votes needed."""
        if sieve.votes and not self.estimator.low_rank:
            return self._votes(sieve.level), sieve.level, 0, sieve.votes
        table, readings = self.estimator.table, self.estimator.readings
        unit = sieve.level / _UNITS
        if not sieve.votes:
            unit = max(unit, table.max() / 127, table.min() / -127)

        def score(cells: np.ndarray) -> np.ndarray:
            scaled = np.clip(cells, -127 * unit, 127 * unit)
            scaled /= unit
            return np.rint(scaled, out=scaled)

        # The low-rank part's rounding error is common to all readings; those of cells average out.
        slack = min(readings / 2, math.sqrt(readings)) + readings / 2 * bool(
            self.estimator.low_rank
        )
        need = sieve.votes or math.ceil(sieve.level / unit * readings - slack)
        return self._scores(score), unit, _UNITS - 2, need

    def _each(self, task: Callable[[int], None], items: Iterable[int], large: bool = True) -> None:
        if self.threads == 1 or not large:
            for item in items:
                task(item)
            return
        pool = ThreadPoolExecutor(self.threads, "cmm-scan")
        try:
            list(pool.map(task, items))
        finally:
            pool.shutdown(cancel_futures=True)

    def _sweep_in_numpy(self, sieve: Sieve, tally: _Tally) -> None:
        estimator = self.estimator
        scores, unit, level, need = self._rounded(sieve)
        rows, cols = estimator.indices(ROWS), estimator.indices(COLS)
        groups, offsets, signs = self._places(ROWS, rows)[..., None]
        col_groups, col_offsets, col_signs = self._places(COLS, cols)
        keys = (col_groups * self.width + col_offsets).astype(np.intp)
        bands = groups.astype(np.intp) * scores.shape[2]
        signs, col_signs = signs.astype(np.int8), col_signs.astype(np.int8)
        combine = np.bitwise_xor if self.xor else np.add
        for part in batches(len(rows), len(cols), 2**16):
            some = slice(part.start if estimator.symmetric else 0, None)
            base, up, down = np.zeros((3, len(rows[part]), len(cols[some])), np.int16)
            if estimator.low_rank:
                left, right = estimator.low_rank
                low = (left[rows[part]] @ right[cols[some]].T).astype(np.float64)
                base[:] = np.rint(np.where(np.abs(low) <= 95 * unit, low, 256 * unit) / unit)
            for t, table in enumerate(scores):
                places = combine(keys[t, some], offsets[t, part], dtype=np.intp)
                places += bands[t, part]
                score = table.take(places) * signs[t, part] * col_signs[t, some] + base
                if sieve.votes:
                    up += score > level
                    down += score < -level
                else:
                    up += score
            i, j = np.nonzero(np.maximum(np.abs(up), down) >= need)
            tally.add(rows[part][i], cols[some][j])

    def _sweep(self, sieve: Sieve, tally: _Tally) -> None:
        from cmm.kernels import scan

        estimator, hashes = self.estimator, self.estimator.hashes
        scores, unit, level, need = self._rounded(sieve)
        readings, size = len(scores), hashes.tile_size
        rows, cols = estimator.indices(ROWS), estimator.indices(COLS)
        groups, offsets, signs = self._places(COLS, cols)
        # Columns of one class meet the same scores, which a block of rows then gathers only once.
        classes = np.arange(hashes.tiles * size, dtype=np.int32)
        room = max(self.memory // (self.threads * readings * _LANES), 64)
        worth = budget.SHARING * self.xor or 1
        shared = len(classes) <= min(room, worth * len(cols) // (1 + estimator.symmetric))
        chunk = _CHUNK if shared else min(_CHUNK, room)
        parts = list(batches(len(cols), 1, chunk))
        if shared:
            keys = [np.tile(classes // size * self.width + classes % size, (readings, 1))]
            slots = [groups[:, part] * size + offsets[:, part] for part in parts]
        else:
            keys = [groups[:, part] * self.width + offsets[:, part] for part in parts]
            slots = [np.indices(each.shape, np.int32)[1].copy() for each in keys]
        chunk_signs = [signs[:, part].copy() for part in parts]
        left, right = _scaled_factors(estimator, rows, cols, unit)
        local = threading.local()

        def block(start: int) -> None:
            if tally.full:
                return
            if not hasattr(local, "panels"):
                count = -(-keys[0].shape[1] // scan.RUN) * scan.RUN
                local.panels = np.zeros((readings, count, _LANES), np.int8)
                local.run = np.zeros((_LANES, scan.RUN), np.int8)
                local.low = np.zeros((chunk if left.size else 0, _LANES), np.float32)
                local.work = np.zeros((3, _LANES), np.int16)
                local.hits = np.empty(chunk * _LANES + 1, np.int32)
            own = rows[start : start + _LANES]
            places = self._places(ROWS, own)
            if shared and self.xor:
                scan.fill_all_panels(scores, places, local.run, local.panels)
            elif shared:
                scan.fill_panels(scores, places, keys[0], self.xor, local.panels)
            for number, part in enumerate(parts):
                skip = max(start - part.start, 0) if estimator.symmetric else 0
                if skip >= chunk or tally.full:
                    continue
                if not shared:
                    scan.fill_panels(scores, places, keys[number], self.xor, local.panels)
                if left.size:
                    out = local.low[skip : len(cols[part]), : len(own)]
                    np.matmul(right[part][skip:], left[start : start + _LANES].T, out=out)
                column = slots[number][:, skip:].copy(), chunk_signs[number][:, skip:].copy()
                test = level, need, not sieve.votes
                count = scan.sum_panels(
                    local.panels, *column, local.low[skip:], *test, local.work, local.hits
                )
                j, i = np.divmod(local.hits[:count], _LANES)
                tally.add(own[i[i < len(own)]], cols[part][skip:][j[i < len(own)]])
            share = len(own) / len(rows)
            tally.advance(share * (2 - 2 * start / len(rows) - share if estimator.symmetric else 1))

        with blas_threads(1):
            self._each(block, range(0, len(rows), _LANES))

    def _walk(self, sieve: Sieve, tally: _Tally) -> None:
        estimator, hashes = self.estimator, self.estimator.hashes
        scores = self._votes(sieve.level)
        leads = self._leads(sieve)
        room = max(self.memory // (32 * len(scores)), 2**16)
        for part in batches(estimator.extent[COLS], 1, room):
            cols = estimator.indices(COLS, part.start, part.stop)
            groups, offsets, signs = self._places(COLS, cols)
            keys = (groups * self.width + offsets).astype(np.uint32) * 2 + (signs < 0)
            for lead in range(leads):
                classes = groups[lead] * hashes.tile_size + offsets[lead]
                weight = len(cols) / estimator.extent[COLS] / leads
                self._walk_from(lead, scores, sieve.votes, (cols, classes, keys), weight, tally)

    def _walk_from(
        self,
        lead: int,
        scores: np.ndarray,
        votes: int,
        columns: Sequence[np.ndarray],
        weight: float,
        tally: _Tally,
    ) -> None:
        from cmm.kernels import scan

        estimator = self.estimator
        tiles, size = estimator.hashes.tiles, estimator.hashes.tile_size
        cols, classes, keys = columns
        order = np.argsort(classes)
        cols, keys = cols[order], (keys ^ keys[lead] & 1).take(order, 1)
        class_starts = _starts(classes, tiles * size)
        cells = scores[lead, :, : tiles * self.width].reshape(tiles, tiles, -1)[..., :size]
        group, col_group, offset = np.unravel_index(np.flatnonzero(cells != 0), cells.shape)
        heavy = np.stack([col_group * size, offset, cells[group, col_group, offset]], 1)
        table = scores, lead, _starts(group, tiles), heavy.astype(np.int32)
        count = estimator.extent[ROWS]
        visits = max(len(heavy) / tiles, 1) * (1 + len(cols) / (tiles * size))
        step = int(min(max(2**21 / visits, 1), 2**14))

        def block(start: int) -> None:
            if tally.full:
                return
            rows = estimator.indices(ROWS, start, start + step)
            hits = np.empty(min(2 * tally.most, len(rows) * len(cols)), np.int64)
            places = self._places(ROWS, rows)
            work = np.empty((2, len(cols) + scan.SLACK), np.uint32)
            found = scan.walk(*table, places, class_starts, keys, size, self.xor, votes, work, hits)
            if found < 0:
                tally.full = True
            i, j = entries_of(hits[: max(found, 0)])
            tally.add(rows[i], cols[j])
            tally.advance(weight * len(rows) / count)

        self._each(block, range(0, count, step), count > step)


def _starts(values: np.ndarray, count: int) -> np.ndarray:
    """Where each value would start, were they sorted."""
    return np.cumsum(np.bincount(values + 1, minlength=count + 1), dtype=np.int32)


def _scaled_factors(
    estimator: Estimator, rows: np.ndarray, cols: np.ndarray, unit: float
) -> tuple[np.ndarray, np.ndarray]:
    """The live rows of the factors, whose product is in ``unit``s. Float32 where that is enough."""
    if not estimator.low_rank:
        return np.zeros(0), np.zeros(0)
    left, right = estimator.low_rank[0][rows], estimator.low_rank[1][cols]
    sizes = [max(float(each.max(initial=0)), -float(each.min(initial=0))) for each in (left, right)]
    reach = sizes[0] * sizes[1] / unit
    dtype = np.float32 if reach < 2**16 else np.float64
    left /= sizes[0] or 1
    right /= sizes[1] or 1
    return np.multiply(left, reach, dtype=dtype), right.astype(dtype, copy=False)


class _Tally:
    """What the threads of a scan have found, and how far they are."""

    def __init__(self, symmetric: bool, most: int, slow: bool) -> None:
        self.symmetric, self.most, self.slow = symmetric, most, slow
        self.full = False
        self._pieces: list[np.ndarray] = []
        self._count, self._done = 0, 0.0
        self._lock = threading.Lock()

    def add(self, rows: np.ndarray, cols: np.ndarray) -> None:
        keys = keys_of(rows, cols)[rows < cols if self.symmetric else slice(None)]
        with self._lock:
            if not self.full and len(keys):
                self._pieces.append(keys)
                self._count += len(keys)
            if self._count > 2 * self.most and not self.full:
                self._pieces = [distinct(*self._pieces)]
                self._count = len(self._pieces[0])
                self.full = self._count > self.most

    def advance(self, share: float) -> None:
        with self._lock:
            self._done += share
            if self.slow:
                report("searching", min(self._done, 0.999))

    def finish(self) -> np.ndarray | None:
        if self.slow:
            report("searching", 1)
        keys = distinct(*self._pieces)
        return None if self.full or len(keys) > self.most else keys
