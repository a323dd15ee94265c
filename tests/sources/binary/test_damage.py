"""Files changed at random are read or refused. A child process reads them, as it might crash."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse

from cmm.base.errors import CmmError
from cmm.sources.opening import open_source
from tests.sources.binary.reading import assert_refused, checked
from tests.sources.binary.writing import anndata, matlab, tenx

MATRIX = np.random.default_rng(0).integers(0, 3, (9, 7)) * 1.5
MUTATIONS = 120


def write_anndata(file):
    anndata(file, "X", scipy.sparse.csr_array(MATRIX), compression="gzip")
    for key, count in zip(("obs", "var"), MATRIX.shape, strict=True):
        file[f"{key}/_index"] = np.array(["name"] * count, h5py.string_dtype())
        file[key].attrs["_index"] = "_index"


def write_packed(file):
    dataset = file.create_dataset("m", data=MATRIX, chunks=(4, 4), compression="gzip", shuffle=True)
    dataset.attrs["scale_factor"] = 2


def write_all(folder):
    writers = {
        "plain": lambda file: file.create_dataset("m", data=MATRIX),
        "packed": write_packed,
        "anndata": write_anndata,
        "10x": lambda file: tenx(file, "matrix", scipy.sparse.csc_array(MATRIX)),
        "matlab": lambda file: matlab(file, "m", scipy.sparse.csc_array(MATRIX)),
    }
    for name, write in writers.items():
        with h5py.File(folder / f"{name}.h5", "w") as file:
            write(file)
    np.save(folder / "dense.npy", MATRIX)
    scipy.sparse.save_npz(folder / "csr.npz", scipy.sparse.csr_array(MATRIX))
    scipy.sparse.save_npz(folder / "coo.npz", scipy.sparse.coo_array(MATRIX), compressed=False)


def mutated(data, rng):
    """One to three bytes changed, near ones that are not padding; sometimes cut short too."""
    data = data.copy()
    for near in rng.choice(np.flatnonzero(data), rng.integers(1, 4)):
        at = min(near + rng.integers(4), len(data) - 1)
        data[at] = rng.choice([0, 255, rng.integers(256), data[at] ^ (1 << rng.integers(8))])
    return data[: rng.integers(len(data))] if rng.random() < 0.05 else data


def read_through(path):
    source = open_source(path, "A")
    try:
        for axis, count in enumerate(source.shape):
            for _ in checked(source).strips(axis, range(count), 2**26, 2**22):
                pass
            source.labels(axis)
    finally:
        source.close()


def main(folder, seeds):
    """Prints each case before it starts, and whether it was read."""
    write_all(folder)
    for path in sorted(folder.iterdir()):
        data = np.fromfile(path, np.uint8)
        for seed in seeds:
            mutated(data, np.random.default_rng(seed)).tofile(path)
            print(path.name, seed, end=" ", flush=True)
            try:
                read_through(path)
                print("read")
            except CmmError:
                print("refused")


def test_no_crash_hang_or_traceback(tmp_path):
    command = [sys.executable, "-Werror", "-m", "tests.sources.binary.test_damage", tmp_path]
    root = Path(__file__).parents[3]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout[-40:] + done.stderr[-2000:]
    outcomes = {tuple(line.split()[::2]) for line in done.stdout.splitlines()}
    assert len(outcomes) == 2 * len(list(tmp_path.iterdir()))


@pytest.mark.parametrize("size", [0, 2**64 - 16])
def test_a_heap_that_the_library_would_walk_for_ever(size, h5):
    with h5.new() as file:
        write_anndata(file)
    data = bytearray(h5.path.read_bytes())
    first = data.index(b"GCOL") + 16
    data[first : first + 16] = bytes([size > 0]) + bytes(7) + size.to_bytes(8, "little")
    h5.path.write_bytes(data)
    assert_refused(h5.open, "heap of strings at byte .* is broken")


if __name__ == "__main__":
    main(Path(sys.argv[1]), range(MUTATIONS))
