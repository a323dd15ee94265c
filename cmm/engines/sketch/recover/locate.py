"""Read the positions of heavy entries out of the locator, in time that is free of the shape."""

from __future__ import annotations

import numpy as np

from cmm.base.code import code_length, decode, encode
from cmm.engines.sketch.recover.estimator import Estimator, batches, distinct, keys_of
from cmm.engines.sketch.recover.support import Support


def locate(residual: Estimator, support: Support, level: float) -> np.ndarray:
    """The sorted keys of the entries that the cells above ``level`` spell.

    The table is without the support already; the locator is not.
    """
    assert residual.locator is not None
    found = []
    for repetition, planes in enumerate(residual.locator):
        table = residual.table[repetition]
        heavy = np.flatnonzero(np.abs(table) > level)
        slots, words, values = _known(residual, support, repetition, heavy)
        spelt = np.zeros((2, len(heavy)), np.int64)
        totals = table[heavy]
        rest = iter(planes)
        for side, size in enumerate(residual.shape):
            for bit in range(code_length(size)):
                masked = next(rest)[heavy]
                if len(slots):
                    np.subtract.at(masked, slots, values * (words[side] >> bit & 1))
                # The largest entry of a cell lies in the masked part or in the rest.
                spelt[side] |= (np.abs(masked) > np.abs(totals - masked)).astype(np.int64) << bit
        rows, cols = (decode(*each) for each in zip(spelt, residual.shape, strict=True))
        good = (rows >= 0) & (cols >= 0) & residual.is_live(rows, cols)
        for part in batches(len(heavy), repetition + 1):
            cells = residual.hashes.first(repetition + 1).locate(rows[part], cols[part])[0]
            good[part] &= cells[repetition] == heavy[part]
        if residual.symmetric:
            good &= rows != cols
            rows, cols = np.minimum(rows, cols), np.maximum(rows, cols)
        found.append(keys_of(rows[good], cols[good]))
    return distinct(*found)


def _known(
    residual: Estimator, support: Support, repetition: int, heavy: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """The support within the ``heavy`` cells: which cell, the two words, and the signed value."""
    depth, buckets = residual.table.shape
    slot_of = np.full(buckets if len(support.keys) else 0, -1, np.int32)
    if len(slot_of):
        slot_of[heavy] = np.arange(len(heavy))
    slots = slot_of[support.cells[repetition::depth] - repetition * buckets]
    mirrored, entry = np.nonzero(slots >= 0)
    keys = support.keys[entry]
    index = np.where(mirrored, [keys & 0xFFFFFFFF, keys >> 32], [keys >> 32, keys & 0xFFFFFFFF])
    words = [encode(*each).astype(np.int64) for each in zip(index, residual.shape, strict=True)]
    signs = support.signs[repetition::depth][mirrored, entry]
    return slots[mirrored, entry], words, support.values[entry] * signs
