"""One numeric HDF5 dataset, checked and ready to be read in boxes."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from cmm.sources.hdf5.access import reading
from cmm.sources.hdf5.packing import Packing, stored_type
from cmm.sources.hdf5.plain import PlainChunks, has_plain_chunks
from cmm.sources.hdf5.storage import check_storage
from cmm.sources.layouts.dense import aligned_runs

#: The library keeps several kilobytes for each chunk that one read touches.
_MOST_CHUNKS = 1024


class Dataset:
    """``chunk`` is the box that is read as a whole, or None if any part can be read alone."""

    def __init__(self, dataset: Any, name: str) -> None:
        self.name, self._dataset = name, dataset
        self.stored = stored_type(dataset)
        self.packing = Packing(dataset, name)
        self.chunk = check_storage(dataset, name)
        self._plain: PlainChunks | None = None
        if has_plain_chunks(dataset, self.stored):
            self.chunk, self._plain = None, PlainChunks(dataset, self.stored, name)

    def read(self, *box: slice) -> np.ndarray:
        """The stored values of a box, which has one slice for each dimension."""
        import h5py

        if self._plain:
            return self._plain.read(*box)
        out = np.zeros([part.stop - part.start for part in box], self.stored)
        if not out.size:
            return out
        runs, room = [], _MOST_CHUNKS
        for part, size in zip(box[::-1], (self.chunk or (2**62,) * len(box))[::-1], strict=True):
            runs.append(list(aligned_runs(range(part.start, part.stop), size * room)))
            room = max(room // ((part.stop - part.start) // size + 1), 1)
        with reading(self.name):
            stored, held = self._dataset.id.get_space(), h5py.h5s.create_simple(out.shape)
            for piece in itertools.product(*runs[::-1]):
                sizes = tuple(map(len, piece))
                stored.select_hyperslab(tuple(run.start for run in piece), sizes)
                corner = (run.start - part.start for run, part in zip(piece, box, strict=True))
                held.select_hyperslab(tuple(corner), sizes)
                self._dataset.id.read(held, stored, out)
        return out
