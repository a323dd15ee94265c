"""Lost workers cost only time, and everything else gives one clear error."""

import gzip
import logging
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest

import cmm
from cmm.passes.accumulator import Bundle
from cmm.passes.job import Job
from tests.cluster import remote
from tests.cluster.inputs import SIZES, assert_same, market_text, random_matrix, write
from tests.cluster.loopback import Loopback, wait_until

X = random_matrix(1, (24, 24), 0.7)


@pytest.fixture
def path(tmp_path):
    return write(tmp_path / "x", X, "npy")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("cmm.passes.cluster.connection.PATIENCE", 1.5)


@pytest.fixture
def port():
    """A socket of the test's own, on which nothing listens yet."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved


def address_of(port):
    return f"tcp://127.0.0.1:{port.getsockname()[1]}"


def square(path, address, **options):
    return cmm.sketch(path, path, scheduler=address, **SIZES, **options)


def command(*arguments, before=""):
    code = f"import sys\n{before}\nfrom cmm.cli import main\nsys.exit(main())"
    words = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, input="", timeout=120)


@pytest.fixture
def midway(tmp_path, monkeypatch):
    """Holds a sketch while each worker is inside a task, and gives the sketch's future."""
    run = Job.run

    def gated_run(job, make, stage):
        return run(job, partial(remote.gated, make, tmp_path, os.getpid()), stage)

    @contextmanager
    def hold(cluster, path, **options):
        monkeypatch.setattr(Job, "run", gated_run)
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(square, path, cluster.address, **options)
            try:
                signed = [tmp_path / f"{worker.pid}.pid" for worker in cluster.workers]
                wait_until(lambda: future.done() or all(file.exists() for file in signed))
                assert not future.done(), future.result()
                yield future
            finally:
                (tmp_path / "open").touch()

    return hold


@pytest.mark.parametrize("form", ["hdf5", "shuffled", "gzip"])
def test_killed_worker(cluster, tmp_path, midway, small_parts, form):
    """The worker that holds the parsed text goes too, so that it must be parsed again."""
    path = write(tmp_path / "x", X, form)
    with midway(cluster, path, **small_parts) as future:
        first = min(cluster.client.run(os.getpid).items())[1]
        (victim,) = (worker for worker in cluster.workers if worker.pid == first)
        victim.kill()
        victim.wait()
    assert_same(future.result(), square(path, None))


def test_all_workers_lost_and_then_none(cluster, path, midway, monkeypatch, impatient):
    with midway(cluster, path) as future:
        cluster.scale(0)
        monkeypatch.setattr("cmm.passes.cluster.connection.LONG_PATIENCE", 2)
    with pytest.raises(cmm.ResourceError, match="has lost all its workers"):
        future.result()
    with pytest.raises(cmm.ResourceError, match=f"no workers.*`dask worker {cluster.address}`"):
        square(path, cluster.address)


def test_lost_scheduler(tmp_path, path, midway):
    pytest.importorskip("distributed")
    with Loopback(tmp_path) as own:
        own.scale(1)
        own.client.close()
        with midway(own, path) as future:
            own.scheduler.kill()
            own.scheduler.wait()
    with pytest.raises(cmm.ResourceError, match="has stopped answering"):
        future.result()


def test_interrupt_stops_the_workers(cluster, tmp_path, request):
    """Left alone, their tasks would outlast the wait."""
    path = write(tmp_path / "x", np.ones((4000, 64)), "npy")

    def executing():
        return sum(cluster.client.run(remote.busy).values())

    def interrupt():
        wait_until(lambda: executing() == 2)
        os.kill(os.getpid(), signal.SIGINT)

    def work():
        with Job.samples(path, "columns", {"scheduler": cluster.address, "memory": "8K"}) as job:
            job.run(remote.Slow, "waiting")

    # A shell ignores the signal in what it runs in the background.
    request.addfinalizer(partial(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT)))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(interrupt)
        with pytest.raises(KeyboardInterrupt):
            work()
    assert wait_until(lambda: not executing(), 60)


@pytest.mark.parametrize(
    "address",
    [
        "",
        "127.0.0.1",
        "tcp://127.0.0.1:",
        "127.0.0.1:0",
        "127.0.0.1:65536",
        "127.0.0.1 {}",
        "http://127.0.0.1:{}",
        "tpc://127.0.0.1:{}",
        8786,
    ],
)
def test_malformed_address(path, port, address):
    pytest.importorskip("distributed")
    given = address.format(port.getsockname()[1]) if isinstance(address, str) else address
    with pytest.raises(cmm.UsageError, match="is not a scheduler's address"):
        square(path, given)


@pytest.mark.parametrize("listening", [False, True], ids=["refused", "silent"])
def test_unreachable_scheduler(path, tmp_path, port, listening):
    pytest.importorskip("distributed")
    if listening:
        port.listen()
    arguments = path, path, "-o", tmp_path / "out", "--scheduler", address_of(port)
    before = "import cmm.passes.cluster.connection as c; c.PATIENCE = 0.5"
    done = command("sketch", *arguments, before=before)
    (line,) = done.stderr.splitlines()
    assert line.startswith(f"error: no Dask scheduler answered at {address_of(port)}")
    assert done.returncode == 1
    assert not (tmp_path / "out").exists()


def test_without_dask(path, tmp_path, port):
    arguments = "sketch", path, path, "-b", 64, "-o", tmp_path / "out"
    before = "sys.modules['dask'] = sys.modules['distributed'] = None"
    assert command(*arguments, before=before).returncode == 0
    done = command(*arguments, "--scheduler", address_of(port), before=before)
    assert done.returncode == 1
    assert done.stderr.startswith("error: --scheduler needs the 'dask' extra.")


@pytest.mark.parametrize(
    ("change", "value", "undo", "message"),
    [
        (remote.set_version, "0.0.1", cmm.__version__, "has cmm 0.0.1, and this is cmm"),
        (remote.hide_cmm, True, False, "cannot import cmm"),
    ],
    ids=["version", "absent"],
)
@pytest.mark.parametrize("role", ["worker", "the scheduler at"])
def test_other_cmm(cluster, path, role, change, value, undo, message):
    odd = max(cluster.client.nthreads()) if role == "worker" else cluster.address
    run = partial(cluster.client.run, workers=[odd])
    run = run if role == "worker" else cluster.client.run_on_scheduler
    run(change, value)
    try:
        with pytest.raises(cmm.ResourceError, match=f"^{role} {odd} {message}"):
            square(path, cluster.address)
    finally:
        run(change, undo)


@pytest.mark.skipif(not os.path.exists("/proc/self/cwd"), reason="needs Linux's /proc")
@pytest.mark.parametrize("form", ["npy", "shuffled"])
def test_path_that_workers_see_otherwise(cluster, tmp_path, monkeypatch, form):
    """The link leads each process to its own working folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "here").symlink_to("/proc/self/cwd")
    path, theirs = write(tmp_path / "here" / form, X, form), cluster.folder / form
    with pytest.raises(cmm.ResourceError, match=f"^worker .* cannot read {path}: No such file"):
        square(path, cluster.address)
    data = (tmp_path / form).read_bytes()
    for trait, other in [("size", data + b"\n"), ("content", data[::-1]), ("modification", data)]:
        theirs.write_bytes(other)
        os.utime(theirs, (0, 0))
        with pytest.raises(cmm.ResourceError, match=f"different file at {path}: its {trait}"):
            square(path, cluster.address)


def test_file_changed_midway(cluster, path, midway):
    with midway(cluster, path) as future:
        os.utime(path, (0, 0))
    with pytest.raises(cmm.ResourceError, match="sees a different file"):
        future.result()


def test_pipes_and_arrays(port):
    with pytest.raises(cmm.UsageError, match=r"^A is a pipe or is held in memory"):
        square(X, address_of(port))
    read, written = os.pipe()
    with open(read, "rb"):
        with open(written, "w") as pipe:
            pipe.write(market_text(np.eye(3)))
        with pytest.raises(cmm.UsageError, match=f"^/dev/fd/{read} is a pipe"):
            square(f"/dev/fd/{read}", address_of(port))


def assert_same_error(cluster, path, expected, **options):
    with pytest.raises(cmm.InputError, match=expected) as local:
        square(path, None)
    with pytest.raises(cmm.InputError) as there:
        square(path, cluster.address, **options)
    assert str(there.value) == str(local.value)


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ({300: "3 x 1", 400: "0 1 1"}, "line 301: 'x' is not a number"),
        ({100: "% a comment\n\n1 1 1", 350: "25 1 1"}, "line 353: row 25 of 24"),
        ({200: ""}, "but 4.. were found"),
        ({200: "1 1 1\n1 1 1"}, "but more were found"),
        ({390: "1 1 1,500"}, "has a comma, and line 3 has a point"),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
def test_faulty_text(cluster, tmp_path, monkeypatch, small_parts, pack, edits, expected):
    lines = dict(enumerate(market_text(X).split("\n"))) | edits
    (tmp_path / "x.mtx").write_bytes(pack("\n".join(lines.values()).encode()))
    monkeypatch.chdir(tmp_path)
    assert_same_error(cluster, "x.mtx", expected, **small_parts)


def test_faults_found_in_a_pass(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = X.copy()
    x[20, 20] = np.nan
    for form in ("hdf5", "csr"):
        write(tmp_path / form, x, form)
        assert_same_error(cluster, form, f"^{form} row 21, column 21")
    banner = "%%MatrixMarket matrix coordinate real symmetric\n"
    (tmp_path / "both").write_text(banner + "9 9 3\n8 2 1\n5 5 1\n2 8 1\n")
    assert_same_error(cluster, "both", "stored on both sides")


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
def test_fractions_in_an_integer_file(cluster, tmp_path, caplog, pack):
    banner = b"%%MatrixMarket matrix coordinate integer general\n"
    (tmp_path / "x").write_bytes(pack(banner + b"2 2 2\n1 1 3\n2 2 0.5\n"))
    with Job.samples(tmp_path / "x", "rows", {"scheduler": cluster.address}) as job:
        job.run(Bundle, "")
        assert not job.sources[0].integer
    (warning,) = (record for record in caplog.records if record.levelno == logging.WARNING)
    assert "holds fractions" in warning.getMessage()
