"""Uncompressed chunks with long rows, read in parts straight from the file.

The library reads such a chunk whole, which against the grain costs a temporary copy of the
matrix, and makes every shard read all of it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from cmm.sources.hdf5.access import reading
from cmm.sources.hdf5.storage import written_share
from cmm.sources.hdf5.strings import is_settled
from cmm.sources.layouts.dense import aligned_runs
from cmm.sources.layouts.raw import read_rows, shortest_run

#: A chunk's rows are long if they make this many worthwhile reads. It also bounds the index.
_LEAST_RUNS = 4


def has_plain_chunks(dataset: Any, stored: np.dtype) -> bool:
    """Whether all the chunks are in the file, byte for byte as NumPy would hold them."""
    import h5py

    return (
        len(dataset.chunks or ()) == 2
        and min(dataset.chunks[1], dataset.shape[1]) >= _LEAST_RUNS * shortest_run(stored)
        and not dataset.id.get_create_plist().get_nfilters()
        and stored.kind in "iuf"
        and dataset.id.get_type() == h5py.h5t.py_create(stored)
        and is_settled(dataset.file)
        and not dataset.file.userblock_size  # versions of HDF5 differ on whether offsets count it
        and written_share(dataset) == 1
    )


class PlainChunks:
    def __init__(self, dataset: Any, stored: np.dtype, name: str) -> None:
        self._file, self._stored, self._name = dataset.file, stored, name
        self._chunk = height, width = dataset.chunks
        counts = -(-dataset.shape[0] // height), -(-dataset.shape[1] // width)
        self._offsets = np.zeros(counts, np.int64)

        def note(chunk: Any) -> None:
            if chunk.size == height * width * stored.itemsize:
                row, col = chunk.chunk_offset
                self._offsets[row // height, col // width] = chunk.byte_offset

        dataset.id.chunk_iter(note)
        if not self._offsets.all():
            raise ValueError("its index of chunks is wrong")

    def read(self, rows: slice, cols: slice) -> np.ndarray:
        out = np.empty((rows.stop - rows.start, cols.stop - cols.start), self._stored)
        height, width = self._chunk
        chunk, row = np.divmod(np.arange(rows.start, rows.stop), height)
        with reading(self._name):
            descriptor = self._file.id.get_vfd_handle()
        for run in aligned_runs(range(cols.start, cols.stop), width):
            within = (row * width + run.start % width) * out.itemsize
            offsets = self._offsets[chunk, run.start // width] + within
            part = out[:, run.start - cols.start : run.stop - cols.start]
            read_rows(descriptor, offsets.tolist(), part, self._name)
        return out
