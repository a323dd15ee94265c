"""The pairs within the buckets of each band, through the cascade. See `bands`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cmm.base import rates
from cmm.engines.screen.plan import sweep_seconds
from cmm.engines.screen.sieve import EVERY, Sieve
from cmm.kernels.buckets import fill_buckets

#: Says which of some pairs, by their rows and columns, have been searched already.
Searched = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Batch(NamedTuple):
    """Some buckets of one band, as blocks of these rows and columns. See `sweep`."""

    band: int
    rows: np.ndarray
    cols: np.ndarray
    blocks: np.ndarray
    lead: int
    #: The share of all the work that is done with it.
    share: float


class Buckets:
    """``members`` are the rows and the columns to try. Threads may share it."""

    def __init__(
        self, sieve: Sieve, members: list[np.ndarray], searched: Searched | None = None
    ) -> None:
        self.sieve, self._members, self._searched = sieve, members, searched
        self._triangle = sieve.cascade.part.triangle

    def batches(self, seconds: float) -> Iterator[Batch]:
        """Each takes about that long."""
        cascade = self.sieve.cascade
        assert cascade.plan.bands
        count, bits, _ = cascade.plan.bands
        pair = sweep_seconds(cascade.stages[0].size)
        for band in range(count):
            sides = []
            for side, members in zip(cascade.sides, self._members, strict=False):
                edges, order = np.zeros(2**bits + 2, np.int64), np.empty_like(members)
                fill_buckets(side.keys[:, band][members], members, edges, order)
                sides.append((order, edges[:-1]))
            (rows, down), (cols, across) = sides[0], sides[-1]
            blocks = self._blocks(down, across)
            heights, widths = np.diff(blocks)[:, ::2].T
            costs = np.cumsum(heights * (widths * pair + rates.SCREEN_BUCKET))
            starts = np.flatnonzero(np.diff(costs // seconds, prepend=-1))
            for some, cost in zip(
                np.split(blocks, starts)[1:], np.split(costs, starts)[1:], strict=True
            ):
                top, bottom, left, right = some[0, 0], some[-1, 1], some[0, 2], some[-1, 3]
                lead = int(left - top) if self._triangle else EVERY
                share = (band + cost[-1] / costs[-1]) / count
                some -= top, top, left, left
                yield Batch(band, rows[top:bottom], cols[left:right], some, lead, share)

    def _blocks(self, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        """From the edges of the buckets. One with many columns takes several blocks."""
        step = self.sieve.columns
        counts = -(-np.diff(across) // step) * (np.diff(down) > self._triangle)
        bucket = np.repeat(np.arange(len(counts)), counts)
        left = across[bucket] + (np.arange(len(bucket)) - (counts.cumsum() - counts)[bucket]) * step
        right = np.minimum(left + step, across[bucket + 1])
        return np.column_stack(
            [down[bucket], right if self._triangle else down[bucket + 1], left, right]
        )

    def search(self, batch: Batch) -> float:
        """A pair is offered in the first band in which it shares a bucket."""
        sieve, cascade = self.sieve, self.sieve.cascade
        lists, flooded = sieve.lists(batch.rows, batch.cols), np.empty(0, bool)
        for places in sieve.survivors(lists, batch.blocks, batch.lead, EVERY, flooded):
            rows, cols = batch.rows.take(places[0]), batch.cols.take(places[1])
            earlier = (
                cascade.left.keys[rows, : batch.band] == cascade.right.keys[cols, : batch.band]
            )
            old = earlier.any(axis=1)
            if self._searched:
                old |= self._searched(rows, cols)
            sieve.offer(rows[~old], cols[~old])
        return batch.share
