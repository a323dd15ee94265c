"""Many lines of indices at once, where all are of a plain kind."""

from __future__ import annotations

import re

import numpy as np

from cmm.sources.text import Text

_NEEDLESS_QUOTES = rb'(?:[^"]++|(?<![^\n%s])"[^"\n%s]++"(?![^\n%s]))*+'


def quick_pairs(block: Text, separator: str) -> np.ndarray | None:
    """The two numbers that start each line, or None if any line is unusual."""
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b'"' in block and separator in ",;":
        if not re.fullmatch(_NEEDLESS_QUOTES % ((separator.encode(),) * 3), block):
            return None
        block = block.replace(b'"', b"")
    pairs = _plain_pairs(block, separator)
    return _padded_pairs(block, separator) if pairs is None else pairs


def _plain_pairs(block: Text, separator: str) -> np.ndarray | None:
    """The pairs, if every line starts with digits, one separator and digits."""
    text = np.frombuffer(b"\n" + block + b"\n" * (not block.endswith(b"\n")), np.uint8)
    digits = text - ord("0")
    stops = np.flatnonzero(digits > 9)
    ends = np.flatnonzero(text[stops] == ord("\n"))[:-1]  # of the lines before, among the stops
    if not (text[stops[ends + 1]] == ord(separator)).all():
        return None
    starts, stops = stops[ends[:, None] + (0, 1)], stops[ends[:, None] + (1, 2)]
    lengths, after = stops - starts - 1, text[stops[:, 1]]
    ended = (after == ord(separator)) | (after == ord("\n"))
    if not (ended.all() and lengths.min() > 0 and lengths.max() <= 10):
        return None
    pairs = np.zeros(lengths.shape, np.int64)
    for place in range(lengths.max(), 0, -1):
        pairs *= 10
        pairs += digits.take(stops - place, mode="clip") * (lengths >= place)
    return pairs


def _padded_pairs(block: Text, separator: str) -> np.ndarray | None:
    """The pairs among blank lines and padding, or as `numpy.savetxt` writes them."""
    if not block.isascii() or not block.decode().strip() or re.search(rb"\.[0-9]{3}\b", block):
        return None
    try:
        lines = block.decode().split("\n")
        pairs = np.loadtxt(
            lines, float, None, separator.strip(" ") or None, usecols=(0, 1), ndmin=2
        )
    except ValueError:
        return None
    return pairs if (pairs == np.floor(pairs)).all() else None
