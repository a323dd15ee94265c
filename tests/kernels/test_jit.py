"""Kernels in fresh processes: a shared cold cache, no cache at all, and an older processor."""

import platform
import shutil
import sys

import numpy as np
import pytest

import cmm
from tests.cli.running import ROOT, finish, start

#: Large enough for the compiled loops.
JOB = """
import logging, sys, numpy as np, cmm
logging.basicConfig(level="INFO")
a = np.random.default_rng(0).normal(size=(2048, 1024))
np.save(sys.argv[1], cmm.sketch(a, a.T, buckets=4096, depth=3, tiles=int(sys.argv[2])).table)
"""


def begin(path, tiles=1, **options):
    return start(str(path), str(tiles), program=[sys.executable, "-c", JOB], **options)


def messages_of(process, path, tiles=1):
    status, _, err = finish(process)
    assert status == 0, err.decode()
    a = np.random.default_rng(0).normal(size=(2048, 1024))
    expected = cmm.sketch(a, a.T, buckets=4096, depth=3, tiles=tiles).table
    np.testing.assert_allclose(np.load(path), expected, atol=1e-7)
    return err.decode()


def test_eight_jobs_share_a_cold_cache_and_a_ninth_reuses_it(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    *paths, last = (tmp_path / f"{job}.npy" for job in range(9))
    jobs = [begin(path, env=env) for path in paths]
    messages = [messages_of(job, path) for job, path in zip(jobs, paths, strict=True)]
    assert any("compiling" in each for each in messages)
    assert "compiling" not in messages_of(begin(last, env=env), last)


def test_no_cache_folder_is_writable(tmp_path):
    """Files stand where the folders would be, which stops even the superuser."""
    shutil.copytree(ROOT / "cmm", tmp_path / "cmm", ignore=shutil.ignore_patterns("__pycache__"))
    (blocked := tmp_path / "cmm" / "kernels" / "__pycache__").touch()
    env = dict.fromkeys(("NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"), str(blocked / "cache"))
    path = tmp_path / "table.npy"
    assert "No cache folder" in messages_of(begin(path, env=env, cwd=tmp_path), path)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names an x86 processor")
@pytest.mark.parametrize("tiles", [1, 8])
def test_kernels_for_a_processor_without_wide_vectors(tmp_path, tiles):
    env = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    path = tmp_path / "table.npy"
    assert "compiling" in messages_of(begin(path, tiles, env=env), path, tiles)
