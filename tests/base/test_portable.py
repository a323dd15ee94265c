"""cmm without the calls that Windows lacks. This stands in for Windows; it is no run there."""

import gzip
import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
import scipy.io

import cmm
from cmm.base import positioned

POSIX_ONLY = """
    pread preadv pwrite pwritev readv writev sendfile posix_fadvise posix_fallocate fdatasync
    O_TMPFILE O_DIRECTORY O_NONBLOCK sysconf sched_getaffinity statvfs fstatvfs getloadavg uname
    chown fchown fchmod getuid geteuid getgid getegid getgroups getxattr setxattr listxattr
    fork mkfifo
""".split()  # noqa: SIM905


@pytest.fixture
def without_posix(monkeypatch):
    def link(*_, **__):
        raise NotImplementedError("link: src_dir_fd unavailable on this platform")

    for name in POSIX_ONLY:
        monkeypatch.delattr(os, name, raising=False)
    for module in ("resource", "fcntl", "pwd", "grp"):
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setattr(os, "link", link)
    monkeypatch.setattr(tempfile, "_O_TMPFILE_WORKS", False)


def test_threads_share_a_file_and_leave_its_position(tmp_path, without_posix):
    pieces = [bytes([number]) * 5000 for number in range(200)]
    with open(tmp_path / "file", "w+b", buffering=0) as file, ThreadPoolExecutor(8) as pool:
        file.seek(7)
        descriptor = file.fileno()

        def there_and_back(number):
            positioned.write(descriptor, 5000 * number, pieces[number])
            return positioned.read(descriptor, 5000 * number, 5000)

        assert list(pool.map(there_and_back, range(200))) == pieces
        assert positioned.read(descriptor, 5000 * 200 - 3, 10) == pieces[-1][:3]
        assert file.tell() == 7


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mtx", "a.h5ad", "a.h5ad.gz"])
def test_from_a_file_to_a_stored_sketch(tmp_path, without_posix, name):
    a = np.random.default_rng(0).normal(size=(4, 9))
    np.save(tmp_path / "a.npy", a)
    np.savez(tmp_path / "a.npz", a)
    scipy.io.mmwrite(tmp_path / "a.mtx", a)
    with h5py.File(tmp_path / "a.h5ad", "w") as file:
        file["X"], file["obs/_index"], file["var/_index"] = a, list("abcd"), list("rstuvwxyz")
    (tmp_path / "a.h5ad.gz").write_bytes(gzip.compress((tmp_path / "a.h5ad").read_bytes()))
    (out := tmp_path / "out").write_text("old")
    cmm.sketch(tmp_path / name, a.T, buckets=4096, depth=5).save(out)
    found = cmm.load(out)
    np.testing.assert_allclose(found.query(np.arange(4)[:, None], range(4)), a @ a.T, atol=1e-9)
    assert found.row_labels == (tuple("abcd") if "h5ad" in name else None)
