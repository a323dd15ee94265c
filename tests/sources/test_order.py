"""Any order gives the same matrix, in bounded memory, from files and from pipes."""

import errno
import gc
import io
import os
import signal
import subprocess
import sys
import threading
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest

import cmm
from cmm.base.errors import InputError, ResourceError
from cmm.base.panel import Restart
from cmm.base.reading import ReadOptions
from cmm.sources import regroup
from cmm.sources.opening import open_source, open_sources
from cmm.sources.streams import FileStream
from tests.sources.reading import matrix_of, read_matrix
from tests.sources.writing import PACKERS, any_file, random_file, random_form

linux = pytest.mark.skipif(sys.platform != "linux", reason="looks at /proc")


def listed(order, shape=(40, 50)):
    return random_file(np.random.default_rng(0), shape, "coordinate", "real", "general", order)


def long_file(count, shuffled):
    places = np.arange(count)
    places = np.random.default_rng(0).permutation(places) if shuffled else places
    lines = "".join(f"{place % 100 + 1} {place // 100 + 1} 1\n" for place in places.tolist())
    return f"%%MatrixMarket matrix coordinate real general\n100 {count // 100} {count}\n{lines}"


@pytest.fixture
def piped():
    """Gives paths like the shell's <(...), which one thread fills one after another."""
    ends = []

    def pipes(*contents):
        made = [os.pipe() for _ in contents]
        ends.extend(out for out, _ in made)

        def write():
            for (_, into), content in zip(made, contents, strict=True):
                with suppress(BrokenPipeError), open(into, "wb") as pipe:
                    pipe.write(content.encode() if isinstance(content, str) else content)

        threading.Thread(target=write, daemon=True).start()
        return [f"/dev/fd/{out}" for out, _ in made]

    yield pipes
    for end in ends:
        os.close(end)


@pytest.fixture
def no_temporary_files(monkeypatch, tmp_path):
    monkeypatch.setenv("TMPDIR", str(tmp_path / "absent"))


def open_in(folder, process="self"):
    """The files that a process has open in a folder, named or not."""
    found = []
    for number in os.listdir(f"/proc/{process}/fd"):
        with suppress(OSError):
            found.append(os.readlink(f"/proc/{process}/fd/{number}"))
    return [path for path in found if path.startswith(str(folder))]


@pytest.mark.parametrize("seed", range(120))
def test_every_form_order_budget_and_share_gives_the_matrix(saved, piped, parser, seed):
    random = np.random.default_rng(seed)
    text, matrix = any_file(random)
    data = PACKERS[random.choice(list(PACKERS))](text.encode())
    source = open_source(saved(data) if seed % 3 else piped(data)[0], "A")
    if random.random() < 0.3:
        source.keep()
    for axis in random.integers(2, size=4).tolist():
        memory, strip_bytes = (2 ** random.integers([8, 0], [18, 12])).tolist()
        start, stop = np.sort(random.integers(matrix.shape[axis] + 1, size=2)).tolist()
        span = range(start, stop) if random.random() < 0.5 else range(matrix.shape[axis])
        found = matrix_of(source, axis, span=span, memory=memory, strip_bytes=strip_bytes)
        np.testing.assert_array_equal(found, matrix * np.isin(np.indices(matrix.shape)[axis], span))
    source.close()


@pytest.mark.parametrize("seed", range(60))
def test_any_two_files_give_the_table_of_their_product(saved, piped, seed):
    random = np.random.default_rng(seed)
    inner, paths, factors = int(random.integers(1, 20)), [], []
    flips = (random.random(2) < 0.3).tolist()
    for side, flip in enumerate(flips):
        form = random_form(random)
        outer = int(random.integers(1, 20)) if form["symmetry"] == "general" else inner
        text, matrix = random_file(random, (outer, inner)[:: -1 if side != flip else 1], **form)
        data = PACKERS[random.choice(list(PACKERS))](text.encode())
        paths.append(piped(data)[0] if random.random() < 0.3 else saved(data, f"{side}.mtx"))
        factors.append(matrix.T if flip else matrix)
    sizes = {"buckets": 16, "depth": 3, "seed": seed}
    found = cmm.sketch(*paths, transpose_a=flips[0], transpose_b=flips[1], memory="4K", **sizes)
    product = factors[0] @ factors[1]
    expected = cmm.sketch(product, np.eye(product.shape[1]), **sizes)
    np.testing.assert_allclose(found.table, expected.table, atol=1e-8)


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_an_array_larger_than_every_buffer(saved, symmetry):
    text, matrix = random_file(np.random.default_rng(0), (530, 530), "array", "integer", symmetry)
    np.testing.assert_array_equal(read_matrix(saved(text), 0, memory=2**20), matrix)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("bits", [0, 3, 20, 45, 63])
def test_the_sort_is_stable(compiled, bits):
    random = np.random.default_rng(bits)
    for count in (1, 2, 25, 1000, 70000):
        keys = random.integers(2**bits, size=count)
        for keys in (keys, keys >> random.integers(bits + 1, size=count)):  # noqa: B020
            order = np.argsort(keys, kind="stable")
            found = regroup.sort(keys, np.arange(count, dtype=float), compiled)
            np.testing.assert_array_equal(found[0], keys[order])
            np.testing.assert_array_equal(found[1], order)


@pytest.mark.parametrize("expected", [0, 20000])
@pytest.mark.parametrize("memory", [1, 2**13, 2**17, 700_000, 2**30])
def test_the_external_sort_is_stable_whatever_the_memory(memory, expected):
    keys = np.random.default_rng(0).integers(300, size=20000)
    batches = zip(np.array_split(keys, 37), np.array_split(np.arange(20000.0), 37), strict=True)
    held = regroup.Sorted(batches, "A", memory, expected)
    found = np.concatenate([values for _, values in held.batches(max(memory, 2**15))])
    np.testing.assert_array_equal(found, np.argsort(keys, kind="stable"))


@pytest.mark.parametrize(("order", "axis"), [("columns", 1), ("falling", 1), ("rows", 0)])
def test_ordered_input_needs_no_temporary_file(saved, piped, no_temporary_files, order, axis):
    text, matrix = listed(order)
    np.testing.assert_array_equal(read_matrix(saved(text), axis, memory=2**12), matrix)
    np.testing.assert_array_equal(read_matrix(piped(text)[0], axis, True, memory=2**12), matrix)


def test_disorder_that_fits_in_memory_needs_no_temporary_file(saved, no_temporary_files):
    text, matrix = listed("shuffled")
    memory = 48 * text.count("\n")  # too little to sort at once
    np.testing.assert_array_equal(read_matrix(saved(text), memory=memory), matrix)


@pytest.mark.parametrize(
    ("order", "keep"), [("columns", False), ("shuffled", False), ("late", True)]
)
def test_a_file_is_read_once(saved, monkeypatch, order, keep):
    text, matrix = listed(order)
    source, counts, read_at = open_source(saved(text), "A"), [], FileStream.read_at
    monkeypatch.setattr(FileStream, "read_at", lambda *a: counts.append(read_at(*a)) or counts[-1])
    if keep:
        source.keep()
    for axis in (1, 0, 1) if order != "columns" else (1,):
        np.testing.assert_array_equal(matrix_of(source, axis, memory=2**14), matrix)
    assert len(text) <= sum(counts) < len(text) + 100


@pytest.mark.parametrize("pipe", [False, True])
def test_disorder_on_the_last_line_starts_again(saved, piped, pipe):
    text, matrix = listed("late")
    source = open_source(piped(text)[0] if pipe else saved(text), "A")
    with pytest.raises(Restart):
        list(source.strips(1, range(50), 2**14, 2**8))
    np.testing.assert_array_equal(matrix_of(source, 1, memory=2**14), matrix)


@pytest.mark.parametrize("memory", [2**12, 2**26])
@pytest.mark.parametrize("keep", [False, True])
def test_assume_sorted_fails_on_disorder(piped, memory, keep):
    source = open_source(piped(listed("late")[0])[0], "A", ReadOptions(assume_sorted=True))
    if keep:
        source.keep()
    with pytest.raises(InputError, match=r"column 1 comes after column 50.*assume_sorted"):
        matrix_of(source, 1, memory=memory)


def test_a_pipe_that_was_not_kept_is_not_read_twice(piped):
    source = open_source(piped(listed("columns")[0])[0], "A", ReadOptions(assume_sorted=True))
    matrix_of(source, 1)
    with pytest.raises(InputError, match="second time"):
        matrix_of(source, 1)


@pytest.mark.parametrize("assume_sorted", [False, True])
def test_one_pipe_on_both_sides(piped, assume_sorted):
    text, matrix = listed("columns")
    (path,) = piped(text)
    for source in open_sources(
        {"A": path, "B": path}, ReadOptions(assume_sorted=assume_sorted)
    ).values():
        np.testing.assert_array_equal(matrix_of(source, 1), matrix)


def test_one_writer_may_fill_two_pipes_in_any_order(piped):
    text = long_file(30000, False)  # more than a pipe holds
    second, first = piped(text, text)
    for source in open_sources({"A": first, "B": second}).values():
        assert matrix_of(source, 1).all()


def test_standard_input(saved, monkeypatch):
    text, matrix = listed("late")
    with open(saved("junk\n" + text)) as redirected:
        os.lseek(redirected.fileno(), 5, os.SEEK_SET)
        for stdin in (redirected, io.TextIOWrapper(io.BytesIO(text.encode()))):
            monkeypatch.setattr(sys, "stdin", stdin)
            source = open_source("-", "A")
            assert (source.name, source.location) == ("standard input", None)
            np.testing.assert_array_equal(matrix_of(source, 1, memory=2**14), matrix)


def test_a_file_that_changes_is_refused(saved):
    source = open_source(saved(listed("rows")[0]), "A")
    saved(listed("rows")[0] + "\n")
    with pytest.raises(InputError, match="changed while it was being read"):
        matrix_of(source, 0)


@pytest.mark.parametrize("shuffled", [False, True])
def test_memory_stays_within_the_budget(saved, monkeypatch, shuffled):
    monkeypatch.setattr("cmm.sources.market.file._WORTH_COMPILING", 0)
    path, budget = saved(long_file(300_000, shuffled)), 2**21
    read_matrix(path)  # loads the kernel
    source = open_source(path, "A")
    tracemalloc.start()
    total = sum(strip.block.values.sum() for strip in source.strips(1, range(3000), budget, 2**17))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 300_000
    assert peak < budget


@linux
@pytest.mark.parametrize("ending", ["", "1 1 x\n"])
def test_temporary_files_are_in_tmpdir_and_go(piped, temporary, ending):
    source = open_source(piped(listed("shuffled")[0] + ending)[0], "A")
    with suppress(InputError):
        matrix_of(source, 1, memory=2**14)
    assert open_in(temporary)
    source.close()
    gc.collect()
    assert not open_in(temporary)
    assert not os.listdir(temporary)


@linux
@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_nothing_behind(temporary, sign):
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from cmm.sources.opening import open_source; source = open_source('-', 'A');"
        "print(flush=True); list(source.strips(1, range(300), 2**16, 2**10))"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as child:
        child.stdin.write(long_file(30000, True)[:-99].encode())
        child.stdin.flush()
        child.stdout.readline()
        assert open_in(temporary, child.pid)
        child.send_signal(sign)
        assert child.wait(60) == -sign  # with the pipe still open
    assert not os.listdir(temporary)


@pytest.mark.parametrize("layout", ["coordinate", "array"])
@pytest.mark.parametrize("pipe", [False, True])
def test_a_full_temporary_disk_is_explained(saved, piped, temporary, monkeypatch, layout, pipe):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "pwrite", full)
    text, _ = random_file(np.random.default_rng(0), (40, 50), layout, "real", "general")
    with pytest.raises(ResourceError, match=f"{temporary}: No space left.*Set TMPDIR"):
        read_matrix(piped(text)[0] if pipe else saved(text), 0, memory=2**13)


def test_a_missing_tmpdir_is_not_passed_over(saved, no_temporary_files):
    with pytest.raises(ResourceError, match=r"absent: No such file.*Set TMPDIR"):
        read_matrix(saved(listed("shuffled")[0]), memory=2**12)
