"""Pairs of signatures against their cuts: all those of some blocks, or a list of them.

A row of ``terms`` goes with each signature. If the cosine of a pair reaches t, then so does

    step·step' × (the bytes' dot product) + rest·rest' + bias + bias' + reach × (error + error'),

where ``reach`` is the furthest apart that its signatures can be. docs/screen.md derives this.
"""

import math

import numpy as np

from cmm.kernels import bytewise
from cmm.kernels.bytewise import HEADER, LARGEST, PANEL, ROW, STRIP, count_ones, mark
from cmm.kernels.jit import borrowing, helper
from cmm.kernels.vectors import prefetch

STEP, REST, BIAS, ERROR = range(4)
#: The most columns in a block.
COLUMNS = 1024
#: The marks of a strip against a block: 32 bits for each panel and row.
MASKS = COLUMNS // PANEL * STRIP
#: The dot product of longer signatures could overflow 32 bits.
LONGEST_RECHECK = 2**17
#: The principal axes on which variables are placed.
PLACES = 8
_NONE = 2**PANEL - 1
#: How many rows ahead signatures are asked for, since they lie scattered.
_AHEAD = 12


@helper
def _short(value: float) -> np.int64:
    """Rounded up, and kept within 16 bits."""
    return np.int64(min(max(value, -32768.0), 32766.0) + 32769.0) - 32768


@helper
def _rest(value: float) -> np.int64:
    """Scaled so that the high half of a product of two is in the units of the sums."""
    return np.int64(min(value * 256 + 1, 46340.0))


@helper
def _fetch(codes: np.ndarray, terms: np.ndarray, at: int) -> None:
    prefetch(terms, at * terms.shape[1])
    for k in range(0, codes.shape[1], 32):
        prefetch(codes, at * codes.shape[1] + k)
    prefetch(codes, (at + 1) * codes.shape[1] - 1)


@borrowing
def sweep(
    a_pairs: np.ndarray,
    a_terms: np.ndarray,
    rows: np.ndarray,
    row_cuts: np.ndarray,
    b_pairs: np.ndarray,
    b_terms: np.ndarray,
    cols: np.ndarray,
    col_cuts: np.ndarray,
    blocks: np.ndarray,
    lead: int,
    sign: int,
    reach: float,
    flood: int,
    strip: np.ndarray,
    panels: np.ndarray,
    masks: np.ndarray,
    listed: np.ndarray,
    flooded: np.ndarray,
    found: np.ndarray,
) -> tuple[int, int]:
    """List in ``found`` the places (r, c), with r < c + lead, of pairs that may reach a cut.

    The signatures come as uint16. A block is a start and a stop in ``rows``, and the same in
    ``cols``. ``col_cuts`` may be empty. A row with over ``flood`` pairs in a block lists none, and
    is set in ``flooded``. The other arrays are room to work in.

    It returns the blocks finished and the count, early if ``found`` may overflow. The block in
    hand then starts at its next row.
    """
    steps, count = a_pairs.shape[1], 0
    length, either_cut = steps + HEADER, len(col_cuts) > 0
    gain = 1 / np.float64(a_terms[0, STEP])
    unit = gain * gain
    # Adding to both bytes at once, without a carry from one to the other.
    flip, turn = (0x7F7F, 1) if sign < 0 else (0x8080, 0)
    lower = (128 - LARGEST - turn) * 0x0101
    for number in range(len(blocks)):
        top, bottom = blocks[number, 0], blocks[number, 1]
        left, width = blocks[number, 2], blocks[number, 3] - blocks[number, 2]
        for c in range(width):
            _fetch(b_pairs, b_terms, cols[min(left + c + _AHEAD, len(cols) - 1)])
            j, total = np.uint64(cols[left + c]), np.int64(0)
            at = np.uint64(c // PANEL * PANEL * length + c % PANEL)
            for k in range(np.uint64(steps)):
                pair = b_pairs[j, k]
                panels[at + (k + np.uint64(HEADER)) * np.uint64(PANEL)] = pair
                total += np.int8(pair) + np.int8(pair >> 8)
            slack = max(b_terms[j, BIAS] + reach * b_terms[j, ERROR], 0)
            panels[at + np.uint64(bytewise.START * PANEL)] = -LARGEST * total
            panels[at + np.uint64(bytewise.REST * PANEL)] = _rest(b_terms[j, REST] * gain)
            panels[at + np.uint64(bytewise.SLACK * PANEL)] = _short(slack * unit + 1)
            if either_cut:
                cut = _short(-col_cuts[left + c] * unit)
                panels[at + np.uint64(bytewise.CUT * PANEL)] = cut
        for first in range(top, min(bottom, left + width - 1 + lead), STRIP):
            if count + STRIP * width >= found.shape[1]:
                blocks[number, 0] = first
                return number, count
            height = min(STRIP, bottom - first)
            for r in range(height):
                _fetch(a_pairs, a_terms, rows[min(first + r + _AHEAD, len(rows) - 1)])
                i, at = np.uint64(rows[first + r]), np.uint64(r * ROW)
                for k in range(np.uint64(steps)):
                    pair = np.uint32((a_pairs[i, k] ^ flip) - lower)
                    strip[at + np.uint64(HEADER) + k] = pair | pair << 16
                slack = a_terms[i, BIAS] + reach * a_terms[i, ERROR]
                cut = _short((slack - row_cuts[first + r]) * unit)
                raised = _short(max(slack, 0) * unit)
                strip[at + np.uint64(bytewise.REST)] = _rest(a_terms[i, REST] * gain) * 0x10001
                strip[at + np.uint64(bytewise.SLACK)] = raised * 0x10001
                strip[at + np.uint64(bytewise.CUT)] = (cut & 0xFFFF) * 0x10001
            hits, either = np.uint64(0), (np.int64(sign == 0), np.int64(either_cut))
            for panel in range(max(first - lead - left + 1, 0) // PANEL, (width - 1) // PANEL + 1):
                start = panel * PANEL * length
                mark(masks, panel * STRIP, strip, panels, start, length, either[0], either[1])
                short = np.uint32(_NONE)
                for r in range(STRIP):
                    short &= masks[np.uint64(panel * STRIP + r)]
                listed[0, hits] = panel * STRIP
                hits += np.uint64(short != _NONE)
            if hits * PANEL > flood:
                for r in range(height):
                    ones = 0
                    for hit in range(hits):
                        ones += PANEL - count_ones(masks[np.uint64(listed[0, hit] + r)])
                    if ones > flood:
                        flooded[first + r] = True
                        for hit in range(hits):
                            masks[np.uint64(listed[0, hit] + r)] = _NONE
            # Listing first, without branches, leaves the processor little to guess wrong.
            lines = np.uint64(0)
            for hit in range(hits):
                for r in range(STRIP):
                    listed[1, lines] = place = listed[0, hit] + r
                    lines += np.uint64(masks[np.uint64(place)] != _NONE)
            for line in range(lines):
                at = np.uint64(listed[1, line])
                r, word = first + int(np.int64(at % np.uint64(STRIP))), np.int64(masks[at]) ^ _NONE
                while word:
                    c = np.int64(at // np.uint64(STRIP)) * PANEL + count_ones(~word & word - 1)
                    found[0, np.uint64(count)], found[1, np.uint64(count)] = r, left + c
                    count += (r < bottom) & (c < width) & (r < left + c + lead)
                    word &= word - 1
    return len(blocks), count


@borrowing
def recheck(
    a_codes: np.ndarray,
    a_terms: np.ndarray,
    rows: np.ndarray,
    row_cuts: np.ndarray,
    b_codes: np.ndarray,
    b_terms: np.ndarray,
    cols: np.ndarray,
    col_cuts: np.ndarray,
    sign: int,
    squares: float,
    found: np.ndarray,
    count: int,
) -> np.int64:
    """Keep those of the places that `sweep` found which may reach a cut, and return their count.

    No signature's squares sum to more than ``squares``.
    """
    width, kept = a_codes.shape[1], np.uint64(0)
    for e in range(count):
        ahead = np.uint64(min(e + 3, count - 1))
        row, col = rows[np.uint64(found[0, ahead])], cols[np.uint64(found[1, ahead])]
        for k in range(0, min(width, 1024), 64):
            prefetch(a_codes, row * width + k)
            prefetch(b_codes, col * width + k)
        prefetch(a_terms, row * a_terms.shape[1])
        prefetch(b_terms, col * b_terms.shape[1])
        r, c = np.uint64(found[0, e]), np.uint64(found[1, e])
        i, j = np.uint64(rows[r]), np.uint64(cols[c])
        total = np.int32(0)
        for at in range(np.uint64(width)):
            total = np.int32(total + np.int32(a_codes[i, at]) * np.int32(b_codes[j, at]))
        score = np.float64(sign * total if sign else abs(total))
        cut = min(row_cuts[r], col_cuts[c]) if len(col_cuts) else row_cuts[r]
        bound = score * a_terms[i, STEP] * b_terms[j, STEP] + a_terms[i, REST] * b_terms[j, REST]
        bound += a_terms[i, BIAS] + b_terms[j, BIAS]
        bound += math.sqrt(2 * max(squares - cut, 0)) * (a_terms[i, ERROR] + b_terms[j, ERROR])
        found[0, kept], found[1, kept] = r, c
        kept += np.uint64(bound >= cut)
    return np.int64(kept)


@borrowing
def keep_near(
    places: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    blur: float,
    sign: int,
    col_cut: float,
    rows: np.ndarray,
    cuts: np.ndarray,
) -> np.int64:
    """Keep the rows, with their cuts, that are near enough to some point of a box.

    ``places`` are coordinates of unit vectors on orthonormal axes. It returns the count.
    """
    kept = np.uint64(0)
    for r in range(len(rows)):
        i, cut = np.uint64(rows[r]), cuts[r]
        prefetch(places, rows[min(r + _AHEAD, len(rows) - 1)] * PLACES)
        same, opposite = np.float32(4 * (sign < 0)), np.float32(4 * (sign > 0))
        for k in range(PLACES):
            x, nothing = places[i, k], np.float32(0)
            same += max(max(low[k] - x, x - high[k]), nothing) ** 2
            opposite += max(max(low[k] + x, -x - high[k]), nothing) ** 2
        gap = max(math.sqrt(min(same, opposite)) - blur, 0)
        rows[kept], cuts[kept] = i, cut
        kept += np.uint64(1 - gap * gap / 2 >= min(cut, col_cut))
    return np.int64(kept)
