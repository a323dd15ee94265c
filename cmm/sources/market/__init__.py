"""Matrix Market files, as people really save them."""

from cmm.sources.market.array import ArraySource
from cmm.sources.market.coordinate import CoordinateSource
from cmm.sources.market.file import MarketFile
from cmm.sources.source import Request, Source


def read(request: Request) -> Source:
    """Read the header. The source owns the stream, and checks the entries as they are read."""
    assert request.stream
    file = MarketFile(request.stream, request.options.runtime.threads)
    if file.header.indices:
        return CoordinateSource(file, request.options.assume_sorted)
    return ArraySource(file)
