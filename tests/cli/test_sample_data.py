import runpy

import h5py
import numpy as np
import scipy.io

from tests.cli.running import SAMPLES


def test_the_script_writes_the_committed_files(tmp_path):
    runpy.run_path(SAMPLES / "make.py")["main"](tmp_path)
    made = [path for path in tmp_path.iterdir() if path.suffix != ".h5"]
    assert len(made) == 6
    for path in made:
        assert path.read_bytes() == (SAMPLES / path.name).read_bytes()


def test_the_factors_are_dense_and_the_same_in_both_formats():
    with h5py.File(SAMPLES / "AB.h5") as file:
        for name in "AB":
            matrix = scipy.io.mmread(SAMPLES / f"{name}.mtx")
            assert np.array_equal(file[name], matrix)
            assert np.mean(matrix != 0) > 0.9
