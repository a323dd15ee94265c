"""Parsing one file in several processes, a range of its bytes each.

Cut `byte_range` anywhere, run `parse_range` on each part, add up all the tallies in the file's
order, and give the sum to `MarketFile.accept`. No entry is to be trusted until that has passed.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing

from cmm.sources.market.blocks import parse_block
from cmm.sources.market.file import MarketFile, block_size, worth_compiling
from cmm.sources.market.header import Header
from cmm.sources.market.tally import FAULT, Tally
from cmm.sources.pieces import Chunk
from cmm.sources.streams import Stream, open_stream
from cmm.sources.text import LINE_END, MAX_LINE, narrow_blocks


def byte_range(file: MarketFile) -> range | None:
    """The bytes that hold the entries. None if they are piped, compressed or in UTF-16."""
    if file.plain and file.stream.path and file.stream.size:
        return range(file.header.start, file.stream.size)
    return None


def parse_range(
    path: str, header: Header, part: range, memory: int
) -> Iterator[tuple[Chunk, Tally]]:
    """The entries on the lines that start in ``part``, as stored: not mirrored, sorted or summed.

    It stops after a faulty line, which the tally records.
    """
    with closing(open_stream(path, header.name)) as stream:
        at, stop = _line_start(stream, part.start), _line_start(stream, part.stop)

        def read_into(out: memoryview) -> int:
            nonlocal at
            count = stream.read_at(at, out[: max(stop - at, 0)])
            at += count
            return count

        for block in narrow_blocks(read_into, header.name, block_size(memory)):
            chunk, tally = parse_block(block, header, worth_compiling(header))
            yield chunk, tally
            if FAULT in tally.notes:
                return


def _line_start(stream: Stream, offset: int) -> int:
    """Where the first line starts that does not start before ``offset``."""
    for size in (2**12, MAX_LINE + 4):
        text = bytearray(size)
        text = text[: stream.read_at(offset - 1, memoryview(text))]
        if end := LINE_END.search(text, 0, size - 1):
            return offset - 1 + end.start() + 1 + text.startswith(b"\r\n", end.start())
    return offset - 1 + len(text)  # the file's end, or inside a line that is refused as too long
