"""The inner loops of the search for heavy entries.

``scores`` is a table of int8, as (reading, row group, place). A row gives its group, an offset and
a sign; a column gives a key and a sign. The entry's place is the key XOR the offset, or their sum.
"""

import numpy as np

from cmm.kernels.jit import borrowing, helper
from cmm.kernels.vectors import copy_flipped, prefetch, transpose

#: What a low-rank part is taken for once a saturated score could no longer cancel it.
_SURE, _FAR = 256, 95
#: A walk writes this many items for each cell, needed or not, which saves a branch.
SLACK = 4
#: The keys in a cache line.
RUN = 64
#: The columns ahead whose scores a sweep fetches.
_AHEAD = 3


@helper
def _place(key: int, offset: int, xor: bool) -> int:
    return key ^ offset if xor else key + offset


@borrowing
def fill_panels(
    scores: np.ndarray, rows: np.ndarray, keys: np.ndarray, xor: bool, panels: np.ndarray
) -> None:
    """``panels[reading, key, row]``: the scores that a block of rows meets under each key."""
    for reading in range(len(scores)):
        table, panel = scores[reading], panels[reading]
        groups, offsets, signs = rows[0, reading], rows[1, reading], rows[2, reading]
        for first in range(0, keys.shape[1], 64):
            some = keys[reading, first : first + 64]
            for lane in range(len(groups)):
                band, offset, sign = table[groups[lane]], offsets[lane], signs[lane]
                for slot in range(len(some)):
                    score = band[np.uint64(_place(some[slot], offset, xor))]
                    panel[np.uint64(first + slot), lane] = score * sign


@borrowing
def fill_all_panels(
    scores: np.ndarray, rows: np.ndarray, work: np.ndarray, panels: np.ndarray
) -> None:
    """`fill_panels` for every key in order and XOR, 16 keys at a time.

    `RUN` divides the number of keys, 16 that of the lanes, and ``work`` is (lanes, `RUN`).
    """
    lanes = panels.shape[2]
    for reading in range(len(scores)):
        table, panel = scores[reading], panels[reading]
        groups, offsets, signs = rows[0, reading], rows[1, reading], rows[2, reading]
        for first in range(0, len(panel), RUN):
            for lane in range(len(groups)):
                band, offset = table[groups[lane]], offsets[lane]
                prefetch(band, (first + RUN) ^ offset)
                for key in range(0, RUN, 16):
                    copy_flipped(work, lane * RUN + key, band, first + key, offset, signs[lane])
            for key in range(0, RUN, 16):
                for lane in range(0, lanes, 16):
                    at = (first + key) * lanes + lane
                    transpose(panel, at, lanes, work, lane * RUN + key, RUN)


@borrowing
def sum_panels(
    panels: np.ndarray,
    slots: np.ndarray,
    signs: np.ndarray,
    low: np.ndarray,
    level: int,
    need: int,
    mean: bool,
    work: np.ndarray,
    hits: np.ndarray,
) -> int:
    """List, as column · lanes + row, the entries whose sum or whose votes reach ``need``.

    A vote is a score beyond ``level``. ``low`` is the low-rank part as (column, row), or is empty.
    """
    base, up, down = work[0], work[1], work[2]
    lanes, count = len(base), 0
    flat = panels.reshape(-1)
    bar, enough = np.int16(level), np.int16(need)
    for col in range(slots.shape[1]):
        later = min(col + _AHEAD, slots.shape[1] - 1)
        for reading in range(len(panels)):
            for lane in range(0, lanes, 64):
                prefetch(flat, (reading * panels.shape[1] + slots[reading, later]) * lanes + lane)
        for lane in range(lanes):
            up[lane] = down[lane] = 0
        if len(low):
            for lane in range(lanes):
                value = low[col, lane]
                base[lane] = np.int32(np.rint(value) if abs(value) <= _FAR else np.float32(_SURE))
        for reading in range(len(panels)):
            scores, sign = panels[reading, slots[reading, col]], np.int16(signs[reading, col])
            if mean:
                for lane in range(lanes):
                    up[lane] += scores[lane] * sign + base[lane]
            else:
                for lane in range(lanes):
                    score = np.int16(scores[lane] * sign + base[lane])
                    up[lane] += score > bar
                    down[lane] += score < np.int16(-bar)
        best = np.int16(0)
        for lane in range(lanes):
            up[lane] = max(up[lane], np.int16(-up[lane]), down[lane])
            best = max(best, up[lane])
        if best >= enough:
            for lane in range(lanes):
                hits[np.uint64(count)] = col * lanes + lane
                count += up[lane] >= enough
    return count


@borrowing
def walk(
    scores: np.ndarray,
    lead: int,
    heavy_starts: np.ndarray,
    heavy: np.ndarray,
    rows: np.ndarray,
    class_starts: np.ndarray,
    cols: np.ndarray,
    size: int,
    xor: bool,
    votes: int,
    work: np.ndarray,
    hits: np.ndarray,
) -> int:
    """List the entries in the heavy cells of reading ``lead`` whose signs have enough votes.

    Scores are -1, 0 or 1. ``heavy`` holds the first class of the tile, the offset and the score of
    each heavy cell, by row group. Columns are sorted by their class under ``lead``, and ``cols``
    holds 2 · key + (1 if the sign differs from that under ``lead``). Hits are row << 32 | column.
    The count is -1 if they do not fit.

    Whether an entry survives a reading cannot be predicted, so a row's list is narrowed one reading
    at a time without branches. An item is 2 · column + (1 if the vote under ``lead`` is negative).
    """
    readings, count = len(scores), 0
    items, misses = work[0], work[1]
    for row in range(rows.shape[2]):
        group, offset, sign = rows[0, lead, row], rows[1, lead, row], rows[2, lead, row]
        cells, length = heavy[heavy_starts[group] : heavy_starts[group + 1]], 0
        if 2 * len(cells) > cols.shape[1]:
            band, keys = scores[lead, group], cols[lead]
            for col in range(len(keys)):
                score = band[np.uint64(_place(keys[col] >> 1, offset, xor))] * sign
                items[np.uint64(length)] = 2 * col + (score < 0)
                length += score & 1
        else:
            for cell in range(len(cells)):
                within = cells[cell, 1] ^ offset if xor else cells[cell, 1] - offset
                column_class = cells[cell, 0] + within + (size if within < 0 else 0)
                first = class_starts[np.uint64(column_class)]
                members = class_starts[np.uint64(column_class + 1)] - first
                item = 2 * first + (cells[cell, 2] != sign)
                for member in range(SLACK):
                    items[np.uint64(length + member)] = item + 2 * member
                for member in range(SLACK, members):
                    items[np.uint64(length + member)] = item + 2 * member
                length += members
        for at in range(length):
            misses[at] = 0
        for turn in range(1, readings):
            reading = (lead + turn) % readings
            band, keys = scores[reading, rows[0, reading, row]], cols[reading]
            offset, sign, kept = rows[1, reading, row], rows[2, reading, row], 0
            for at in range(length):
                item = items[at]
                key = keys[np.uint64(item >> 1)]
                score = band[np.uint64(_place(key >> 1, offset, xor))]
                missed = misses[at] + (score != (-sign if (key ^ item) & 1 else sign))
                items[np.uint64(kept)], misses[np.uint64(kept)] = item, missed
                kept += missed <= readings - votes
            length = kept
            if not length:
                break
        if count + length > len(hits):
            return -1
        for at in range(length):
            hits[count + at] = row << 32 | items[at] >> 1
        count += length
    return count
