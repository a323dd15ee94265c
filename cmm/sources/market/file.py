"""An open Matrix Market file: its header, and checked passes over its entries."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import Any

from cmm.base.errors import log
from cmm.sources.market.blocks import parse_block
from cmm.sources.market.header import Header, read_header
from cmm.sources.market.tally import Tally
from cmm.sources.pieces import Chunk
from cmm.sources.streams import Stream
from cmm.sources.text import line_blocks, wide_encoding

#: NumPy parses about this many numbers in the time that the kernel takes to load.
_WORTH_COMPILING = 2**20
#: A shorter block is parsed before a thread could be handed it.
_WORTH_THREADS = 2**17
_LARGEST_BLOCK = 2**21
#: A block takes this many times its size, with its entries, when its lines are at their shortest.
_GROWTH = 10
#: The one thread that sorts entries into strips keeps up with no more parsers.
_MOST_PARSERS = 6
_HEAD = 2**16


def block_size(memory: int) -> int:
    """How much text to parse at a time."""
    return max(min(memory // _GROWTH, _LARGEST_BLOCK), 64)


def worth_compiling(header: Header) -> bool:
    return header.stored * header.fields > _WORTH_COMPILING


class MarketFile:
    def __init__(self, stream: Stream, threads: int = 1) -> None:
        self.stream, self._threads = stream, min(threads, _MOST_PARSERS)
        reader, compressions = stream.open()
        head = reader.read(_HEAD)
        self.header = header = read_header(self._blocks(2**12), stream.name)
        layout = "coordinate" if header.indices else "array"
        words = f"Matrix Market {layout} {header.field} {header.symmetry}"
        self.format = ", ".join([words, *compressions])
        #: Whether the stream's bytes are the text itself, so that any range of them can be parsed.
        self.plain = not compressions and not wide_encoding(head)
        #: As declared, until a pass shows otherwise.
        self.integer = header.field != "real"
        self._warned = False
        size = len(head) if len(head) < _HEAD else stream.size if self.plain else None
        if size is not None and 2 * header.fields * header.stored > size:
            # So many entries cannot be there. Find the fault before anything is sized for them.
            deque(self.chunks(2**26), 0)

    def _blocks(self, size: int, skip: int = 0) -> Iterator[bytearray]:
        reader: Any = self.stream.open()[0]
        for block in line_blocks(reader.readinto, self.stream.name, size):
            if skip < len(block):
                yield block[skip:] if skip else block
            skip = max(skip - len(block), 0)

    def chunks(self, memory: int) -> Iterator[Chunk]:
        """One pass. What it gave is not to be trusted until it has ended without an error."""
        self.stream.begin_pass()
        tally = Tally()
        for chunk, more in self._parsed(memory, self._threads):
            tally += more
            tally.check(self.header, whole=False)
            self.integer &= tally.integer
            if more.entries:
                yield chunk
        self.accept(tally)

    def accept(self, tally: Tally) -> None:
        """Check the tally of the whole file, and give its warnings once."""
        tally.check(self.header)
        self.integer &= tally.integer
        if not self._warned:
            self._warned = True
            for warning in tally.warnings(self.header):
                log.warning(warning)

    def _parsed(self, memory: int, threads: int) -> Generator[tuple[Chunk, Tally], None, None]:
        header, ahead = self.header, 2 * threads
        size = block_size(memory // (ahead + 1))
        blocks = self._blocks(size, header.start)
        if not worth_compiling(header):
            yield from (parse_block(block, header, False) for block in blocks)
        elif threads == 1 or size < _WORTH_THREADS:
            yield from (parse_block(block, header, True) for block in blocks)
        else:
            yield from self._parsed_ahead(blocks, threads, ahead)

    def _parsed_ahead(
        self, blocks: Iterator[bytearray], threads: int, ahead: int
    ) -> Iterator[tuple[Chunk, Tally]]:
        reader, parsers = (
            ThreadPoolExecutor(1, "cmm-read"),
            ThreadPoolExecutor(threads, "cmm-parse"),
        )

        def read() -> Future[tuple[Chunk, Tally]] | None:
            block = next(blocks, None)
            return None if block is None else parsers.submit(parse_block, block, self.header, True)

        try:
            if self.stream.size is None:
                # A thread that waits on a pipe could not be stopped, so this one does the waiting.
                parsing = deque(islice(iter(read, None), ahead))
                while parsing:
                    yield parsing.popleft().result()
                    parsing.extend(islice(iter(read, None), 1))
            else:
                reading = deque(reader.submit(read) for _ in range(ahead))
                while parsed := reading.popleft().result():
                    reading.append(reader.submit(read))
                    yield parsed.result()
        finally:
            for pool in (reader, parsers):
                pool.shutdown(wait=False, cancel_futures=True)
