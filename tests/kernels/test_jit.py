"""Kernels in fresh processes: a shared cold cache, no cache at all, and an older processor."""

import platform
import shutil
import sys

import numpy as np
import pytest

from tests.cli.running import ROOT, finish, start

#: A job that compiles one small kernel, and one that compiles the vector kernels.
SMALL = "cmm.covariance(a[:50], 'rows', buckets=64, depth=3).table"
LARGE = "[cmm.sketch(a, a.T, buckets=4096, depth=3, tiles=g).table for g in (1, 8)]"
DATA = "import numpy as np, cmm\na = np.random.default_rng(0).normal(size=(20_000, 128))"
#: Permissions would not stop the superuser from writing under the current folder. This does.
READ_ONLY = """
import os, sys
def refuse(event, args):
    writes = event == "os.mkdir" or (event == "open" and args[2] & (os.O_WRONLY | os.O_RDWR))
    if writes and str(args[0]).startswith(os.getcwd()):
        raise OSError(30, "Read-only file system")
sys.addaudithook(refuse)
"""


def begin(path, job=SMALL, **options):
    code = f"{DATA}\nimport logging\nlogging.basicConfig(level='INFO')\n"
    code += f"np.save({str(path)!r}, {job})"
    return start(program=[sys.executable, "-c", code], **options)


def messages_of(process, path, job=SMALL):
    """After checking that the process got what this one gets."""
    status, _, err = finish(process)
    assert status == 0, err.decode()
    exec(f"{DATA}\nexpected = {job}", names := {})
    np.testing.assert_allclose(np.load(path), names["expected"], atol=1e-7)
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


@pytest.mark.parametrize("spare", [False, True])
def test_a_warm_cache_is_read_where_it_cannot_be_written(tmp_path, spare):
    """As in a container, whose home may or may not be writable."""
    (image := tmp_path / "image").mkdir()
    shutil.copy(ROOT / "cmm" / "kernels" / "jit.py", image)
    (image / "one.py").write_text("from jit import kernel\n@kernel\ndef one(): return 1\n")
    env = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str((tmp_path if spare else image) / "home")}
    for prelude, compiles in (("", True), (READ_ONLY, False)):
        code = (
            f"{prelude}\nimport logging, one\nlogging.basicConfig(level='INFO')\nprint(one.one())"
        )
        _, out, err = finish(start(program=[sys.executable, "-c", code], env=env, cwd=image))
        assert (out, b"compiling" in err) == (b"1\n", compiles), err.decode()


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names an x86 processor")
def test_kernels_for_a_processor_without_wide_vectors(tmp_path):
    env = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    path = tmp_path / "table.npy"
    assert "compiling" in messages_of(begin(path, LARGE, env=env), path, LARGE)
