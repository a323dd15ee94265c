"""Cut the pairs of a job into blocks, for shards and workers that each read their own ranges."""

from __future__ import annotations

import math
from bisect import bisect_left
from itertools import accumulate, pairwise
from typing import NamedTuple


class Block(NamedTuple):
    """The pairs of some rows with some columns, by their indices in the inputs.

    Within one set of variables the two ranges are equal, for a triangle, or else share nothing.
    """

    rows: range
    cols: range

    @classmethod
    def whole(cls, shape: tuple[int, int]) -> Block:
        return cls(range(shape[0]), range(shape[1]))

    def pairs(self, one_set: bool) -> int:
        rows, cols = len(self.rows), len(self.cols)
        return rows * (rows - 1) // 2 if one_set and self.rows == self.cols else rows * cols


def share(
    whole: Block, one_set: bool, by_row: bool, shard: tuple[int, int] = (1, 1)
) -> list[Block]:
    """The blocks of the Ith of N equal shares. With ``by_row``, each row is whole in one share."""
    index, count = shard
    triangle = one_set and whole.rows == whole.cols
    if count == 1:
        return [whole]
    if by_row:
        rows = _cut(whole.rows, count)[index - 1]
        blocks = [Block(rows, cols) for cols in (_around(rows, whole.cols) if triangle else ())]
        blocks = blocks or [Block(rows, whole.cols)]
    else:
        blocks = _even_share(whole, triangle, index, count)
    return [block for block in blocks if block.rows and block.cols]


def _around(rows: range, cols: range) -> list[range]:
    return [rows, range(cols.start, rows.start), range(rows.stop, cols.stop)]


def _cut(span: range, count: int) -> list[range]:
    edges = (span.start + len(span) * number // count for number in range(count + 1))
    return [range(start, stop) for start, stop in pairwise(edges)]


def _even_share(whole: Block, triangle: bool, index: int, count: int) -> list[Block]:
    """Strips of rows are laid end to end, and cut between columns into equal numbers of pairs.

    The strips are as high as a share is wide, which makes a share's rows and columns the fewest.
    """
    aspect = 2 if triangle else len(whole.rows) / max(len(whole.cols), 1)
    strips = _cut(whole.rows, min(max(round(math.sqrt(count * aspect)), 1), count))

    def blocks(rows: range, cols: range) -> list[Block]:
        if not triangle:
            return [Block(rows, cols)]
        near = range(cols.start, max(min(cols.stop, rows.stop), cols.start))
        above = range(rows.start, min(near.start, rows.stop))
        return [Block(above, near), Block(near, near), Block(rows, range(near.stop, cols.stop))]

    def pairs(rows: range, stop: int) -> int:
        first = rows.start if triangle else whole.cols.start
        return sum(block.pairs(triangle) for block in blocks(rows, range(first, stop)))

    before = [0, *accumulate(pairs(rows, whole.cols.stop) for rows in strips)]

    def edge(number: int, strip: int) -> int:
        """The column of a strip at which share ``number``, from 0, starts."""
        rows, wanted = strips[strip], before[-1] * number // count - before[strip]
        columns = range(rows.start if triangle else whole.cols.start, whole.cols.stop)
        if number == count:
            return columns.stop
        return columns.start + bisect_left(columns, wanted, key=lambda stop: pairs(rows, stop))

    return [
        block
        for strip, rows in enumerate(strips)
        for block in blocks(rows, range(edge(index - 1, strip), edge(index, strip)))
    ]
