"""Whole ``cmm`` processes on HDF5 and .npy files in 256 MiB, against reading the file once.

Each job is X times its transpose, which wants X by columns. The peer only reads the file, in its
stored order. Files are made under TMPDIR and removed; the largest case needs 4.3 GB there.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from benchmarks.harness import Row, compare, main, measure_command

OPTIONS = ("-b", 65536, "-d", 5, "--memory", "256M")
MOST_MEMORY = 600 * 10**6
COLUMNS, SLAB = 16384, 512

READ_HDF5 = """
import sys, h5py
node = h5py.File(sys.argv[1])["X"]
for dataset in node.values() if isinstance(node, h5py.Group) else [node]:
    step = 2**20 if dataset.ndim == 1 else 64
    for start in range(0, len(dataset), step):
        dataset[start : start + step]
"""
READ_NPY = """
import sys, numpy
file, buffer = open(sys.argv[1], "rb", buffering=0), numpy.empty(2**20)
while file.readinto(buffer):
    pass
"""


def _fill(matrix: h5py.Dataset | np.memmap) -> None:
    """Values of three digits, which leave a compressor something to do."""
    random = np.random.default_rng(0)
    for start in range(0, len(matrix), SLAB):
        matrix[start : start + SLAB] = random.integers(-999, 1000, (SLAB, COLUMNS)) / 8


def _write_dense(path: Path, rows: int, **storage: object) -> None:
    with h5py.File(path, "w") as file:
        _fill(file.create_dataset("X", (rows, COLUMNS), "f8", **storage))


def _write_npy(path: Path, rows: int) -> None:
    _fill(np.lib.format.open_memmap(path, "w+", "f8", (rows, COLUMNS)))


def _write_sparse(path: Path, layout: str, side: int = 3 * 10**6, each: int = 10) -> None:
    random = np.random.default_rng(0)
    with h5py.File(path, "w") as file:
        group = file.create_group("X")
        group.attrs.update({"encoding-type": f"{layout}_matrix", "shape": (side, side)})
        indices = np.sort(random.integers(side, size=(side, each), dtype=np.int32))
        group.create_dataset("indices", data=indices.ravel(), chunks=True)
        group.create_dataset("data", data=random.random(side * each, np.float32), chunks=True)
        group["indptr"] = np.arange(side + 1) * each


def _measure(
    case: str, write: Callable[[Path], None], read: str = READ_HDF5, tiles: int = 16
) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "X")
        write(path)
        sketch = ["-m", "cmm", "sketch", path, path, "--transpose-b", *OPTIONS, "--tiles", tiles]
        sketch += ["-o", Path(folder, "out")]
        # The better of two runs: the first may compile kernels, or wait for the file to be written.
        ours, theirs = (
            min(measure_command([sys.executable, *command]) for _ in range(2))
            for command in (sketch, ["-c", read, path])
        )
    note = f"peak {'under' if ours.peak < MOST_MEMORY else 'OVER'} 600 MB"
    return compare(case, "read once", ours, theirs, note=note)


def row_chunks() -> Iterator[Row]:
    """Each chunk is a whole row, so every column needs a part of every chunk."""
    small, large = (
        _measure(
            f"dense HDF5 in row chunks, {rows * COLUMNS / 2**27:g} GiB",
            partial(_write_dense, rows=rows, chunks=(1, COLUMNS)),
        )
        for rows in (4096, 16384)
    )
    yield small
    growth = f"{large.seconds / small.seconds:.2f} times the time for 4 times the size"
    yield replace(large, note=f"{large.note}; {growth}")


def compressed() -> Iterator[Row]:
    """Decompression sets the pace, so a second one for each chunk would halve the ratio."""
    storage = {"chunks": (8, COLUMNS), "compression": 1, "shuffle": True}
    write = partial(_write_dense, rows=4096, **storage)
    yield _measure("dense HDF5 in gzip row chunks, 0.5 GiB", write)


def contiguous() -> Iterator[Row]:
    yield _measure("dense HDF5, row-major, 2 GiB", partial(_write_dense, rows=16384))


def npy() -> Iterator[Row]:
    yield _measure("dense .npy, row-major, 2 GiB", partial(_write_npy, rows=16384), READ_NPY)


def anndata() -> Iterator[Row]:
    """CSC is read as it is. CSR is too large to transpose in memory, and is sorted on disk."""
    for layout in ("csc", "csr"):
        case = f"AnnData {layout.upper()}, 3 × 10^7 entries"
        yield _measure(case, partial(_write_sparse, layout=layout), tiles=1)


CASES = [row_chunks, compressed, contiguous, npy, anndata]

if __name__ == "__main__":
    main(CASES)
