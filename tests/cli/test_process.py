"""Pipes, terminals, signals, full disks and imports."""

import os
import re
import select
import signal
import subprocess
from pathlib import Path

import pytest

from tests.cli.running import PATIENCE, finish, patched, start

pytestmark = pytest.mark.usefixtures("folder")

SKETCH = ["sketch", "A", "B", "-b", "4096", "-d", "3", "-o", "ab", "--quiet"]
#: Stops with the new file written but not yet in place, and says so.
PAUSED = patched(
    "import os, time\ndef pause(_): print('writing', flush=True); time.sleep(600)\nos.fsync = pause"
)


def next_line(process):
    assert select.select([process.stdout], [], [], PATIENCE)[0]
    return process.stdout.readline()


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize("line", ["--help", "query ab 1 1 --errors", "query ab", "info ab"])
def test_instant_commands_import_nothing_heavy(line):
    listing = "import atexit, sys\natexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    process = start(*line.split(), program=patched(listing))
    process.stdin.write(b"1 1\n")
    status, out, err = finish(process)
    modules = set(err.decode().split())
    assert (status, bool(out), "click" in modules) == (0, True, True)
    assert not modules & {"numba", "llvmlite", "h5py", "scipy", "rich", "matplotlib", "dask"}
    assert ("numpy" in modules) == (line != "--help")


def test_each_pair_is_answered_before_the_next_is_sent():
    process = start("query", "ab", bufsize=0)
    for pair in (b"218\t43", b"1\t2", b"3\t4"):
        process.stdin.write(pair + b"\n")
        assert next_line(process).startswith(pair + b"\t")
    assert finish(process) == (0, b"", b"")


@pytest.mark.parametrize("line", ["query ab --all", "info ab", "--help"])
def test_a_closed_pipe_ends_quietly(line):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        assert finish(start(*line.split(), stdout=pipe)) == (0, None, b"")


def test_a_non_blocking_pipe_gets_everything():
    process = start("query", "ab", "--all", program=patched("import os; os.set_blocking(1, False)"))
    status, out, _ = finish(process)
    assert (status, out.count(b"\n")) == (0, 256 * 256)


def test_a_closed_standard_error_loses_no_results():
    script = "cmm topk noisy --unfiltered 2>&-"
    status, out, _ = finish(start(script, program=["bash", "-c"]))
    assert (status, out.count(b"\n")) == (0, 10)


def limited(size):
    """A limit on the size of files fails a write just as a full disk does."""
    return patched(f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))")


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_disk_under_the_results_is_an_error(unbuffered):
    with open("results", "wb") as file:
        options = {"stdout": file, "env": {"PYTHONUNBUFFERED": unbuffered}}
        status, _, err = finish(start("query", "ab", "--row", "1", program=limited(99), **options))
    assert status == 1
    assert re.fullmatch(rb"error: cannot write to standard output: .*\n", err)


def test_a_full_disk_leaves_the_earlier_output_whole():
    before = files()
    status, _, err = finish(start("merge", "ab", "-o", "noisy", program=limited(2**16)))
    assert status == 1
    assert re.fullmatch(rb"error: cannot write noisy: .* The earlier file is unchanged.\n", err)
    assert files() == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_in_mid_write_leaves_the_earlier_output_whole(number):
    before = files()
    # A background job inherits an ignored SIGINT, which cmm respects.
    restored = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    process = start(*SKETCH, program=PAUSED, preexec_fn=restored)
    assert next_line(process) == b"writing\n"
    assert len(files()) == len(before) + 1
    process.send_signal(number)
    assert finish(process) == (-number, b"", b"")
    assert files()["ab"] == before["ab"]
    assert number == signal.SIGKILL or files() == before


def test_a_signal_ends_a_pass_that_waits_on_a_pipe(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("scratch")
    process = start("sketch", "A", "-", *SKETCH[3:], env={"TMPDIR": str(scratch)})
    process.stdin.write(Path("B").read_bytes()[:-100])  # more than a pipe holds: cmm is reading
    process.stdin.flush()
    process.terminate()
    assert process.wait(PATIENCE) == -signal.SIGTERM
    assert finish(process)[1:] == (b"", b"")
    assert not list(scratch.iterdir())


def test_a_signal_that_lands_in_a_finalizer_is_not_lost():
    code = (
        "import cmm, signal, time\n"
        "class Doomed:\n"
        "    def __del__(self): signal.raise_signal(signal.SIGTERM)\n"
        "def info(*_, **__): Doomed(); time.sleep(600)\n"
        "cmm.info = info"
    )
    assert finish(start("info", "ab", program=patched(code))) == (-signal.SIGTERM, b"", b"")


def test_an_ignored_signal_stays_ignored():
    nohup = patched("import signal; signal.signal(signal.SIGHUP, signal.SIG_IGN)")
    process = start("query", "ab", program=nohup, bufsize=0)
    process.stdin.write(b"1 1\n")
    next_line(process)
    process.send_signal(signal.SIGHUP)
    assert finish(process) == (0, b"", b"")


def on_terminal(*words, stream, **options):
    """What a command shows on a terminal that is one of its streams."""
    ours, theirs = os.openpty()
    process = start(*words, **{stream: theirs}, stdin=subprocess.DEVNULL, **options)
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal:
        try:
            while select.select([terminal], [], [], PATIENCE)[0] and (data := terminal.read(4096)):
                shown += data
        except OSError:  # how Linux says that the other side has closed
            pass
    assert finish(process)[0] == 0
    return shown.decode()


def test_a_terminal_gets_a_table():
    lines = on_terminal("query", "ab", "218", "43", stream="stdout").splitlines()
    assert [line.split() for line in lines] == [
        ["row", "(1-based)", "col", "(1-based)", "value"],
        ["218", "43", "-9.97"],
    ]


def test_a_terminal_gets_a_bar_and_then_its_cursor_back():
    shown = on_terminal(*SKETCH[:-1], stream="stderr")
    assert re.search("sketching .*%", shown)
    assert shown.rindex("\x1b[?25h") > shown.rindex("\x1b[?25l")
    assert on_terminal(*SKETCH, stream="stderr") == ""
