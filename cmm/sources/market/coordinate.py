"""Matrix Market files that list entries with their indices."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmm.base import rates
from cmm.sources.entries import EntrySource
from cmm.sources.market.file import MarketFile
from cmm.sources.market.pieces import MarketPieces
from cmm.sources.pieces import Chunk


class CoordinateSource(EntrySource):
    dtype = np.dtype(np.float64)

    def __init__(self, file: MarketFile, assume_sorted: bool) -> None:
        super().__init__()
        self.file, header = file, file.header
        self.name, self.location, self.format = header.name, file.stream.path, file.format
        self.shape, self.mirror, self.integer = header.shape, header.mirror, file.integer
        self.entries = header.stored * (1 + abs(header.mirror))
        self.assume_sorted = assume_sorted

    @property
    def reading_seconds(self) -> float:
        return self.entries * rates.READ_TEXT

    def chunks(self, memory: int) -> Iterator[Chunk]:
        for chunk in self.file.chunks(memory):
            self.integer = self.file.integer
            yield chunk

    def pieces(self) -> MarketPieces:
        return MarketPieces(self, self.file)

    def close(self) -> None:
        super().close()
        self.file.stream.close()
