"""Matrix Market files, as people really save them."""

from cmm.sources.market.array import ArraySource
from cmm.sources.market.coordinate import CoordinateSource
from cmm.sources.market.file import MarketFile
from cmm.sources.source import Source
from cmm.sources.streams import Stream


def open_market(stream: Stream, assume_sorted: bool = False, threads: int = 1) -> Source:
    """Read the header. The source owns the stream, and checks the entries as they are read."""
    file = MarketFile(stream, threads)
    return CoordinateSource(file, assume_sorted) if file.header.indices else ArraySource(file)
