"""A cluster gives what one process gives."""

import logging
from collections import Counter

import h5py
import numpy as np
import pytest

import cmm
from cmm.passes.cluster.connection import Connection
from tests.cluster.inputs import SIZES, assert_close, assert_same, random_matrix, write
from tests.cluster.loopback import wait_until
from tests.oracle import table_of

FORMS = ["hdf5", "npy", "shuffled"]


def both(cluster, function, *arguments, **options):
    remote = function(*arguments, scheduler=cluster.address, **options)
    return remote, function(*arguments, **options)


def assert_sketches(sketch, product):
    assert_close(sketch.table, table_of(product, sketch._design.hashes))


@pytest.fixture
def submitted(monkeypatch):
    """How many tasks of each name the client has asked for."""
    counts, submit = Counter(), Connection.submit

    def counting(self, name, *arguments, **options):
        counts[name] += 1
        return submit(self, name, *arguments, **options)

    monkeypatch.setattr(Connection, "submit", counting)
    return counts


@pytest.fixture
def planted():
    """Samples in columns, with one strong pair, a large mean and a constant variable."""
    x = random_matrix(3, (40, 200), 0.6)
    x[30] = x[4] + 0.1 * x[30]
    x[7] += 1e4
    x[9] = 2
    return x


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "sizes",
    [{}, {"tiles": 4}, {"locator": True}, {"deflate": 3}, {"transform": "fft", "buckets": 250}],
    ids=["plain", "tiled", "locator", "deflated", "fft"],
)
def test_product(cluster, tmp_path, form, sizes):
    a, b = random_matrix(1, (30, 51), 0.5), random_matrix(2, (51, 20), 0.5)
    paths = write(tmp_path / "a", a, form), write(tmp_path / "b", b, form)
    remote, local = both(cluster, cmm.sketch, *paths, **SIZES | sizes)
    assert_same(remote, local)
    assert_sketches(remote, a @ b)


@pytest.mark.parametrize("form", FORMS)
def test_minus_and_verify(cluster, tmp_path, form):
    a, b = random_matrix(1, (30, 51)), random_matrix(2, (51, 20))
    c = a @ b
    c[5, 17] -= 3
    paths = [write(tmp_path / name, x, form) for name, x in zip("abc", (a, b, c), strict=True)]
    remote, local = both(cluster, cmm.sketch, *paths[:2], minus=paths[2], buckets=256, depth=9)
    assert_same(remote, local)
    rows, cols, values = local.topk(delta=1, verify=True, scheduler=cluster.address)
    assert (rows.tolist(), cols.tolist()) == ([5], [17])
    assert_close(values, [3])


@pytest.mark.parametrize("form", [*FORMS, "csr"])
@pytest.mark.parametrize("correlation", [False, True])
def test_covariance(cluster, tmp_path, planted, form, correlation):
    path = write(tmp_path / "x", planted, form)
    options = SIZES | {"correlation": correlation, "deflate": 2}
    remote, local = both(cluster, cmm.covariance, path, "rows", **options)
    assert_same(remote, local)
    assert remote._contents.samples.size == 200


@pytest.mark.parametrize("form", FORMS)
def test_delta_and_verify(cluster, tmp_path, planted, form):
    path = write(tmp_path / "x", planted.T, form)
    options = {"correlation": True, "delta": 0.8, "depth": 5}
    remote, local = both(cluster, cmm.covariance, path, "columns", **options)
    assert_same(remote, local)
    rows, cols, values = remote.topk(delta=0.8, verify=True, scheduler=cluster.address)
    assert (rows.tolist(), cols.tolist()) == ([4], [30])
    assert_close(values, [np.corrcoef(planted[4], planted[30])[0, 1]])


def test_a_list_of_entries(cluster, tmp_path):
    a, b = random_matrix(1, (700, 10), 0.25), random_matrix(2, (10, 700), 0.25)
    paths = write(tmp_path / "a", a, "csc"), write(tmp_path / "b", b, "csr")
    listed = cmm.sketch(*paths, delta=4, engine="exact", scheduler=cluster.address, memory="1M")
    rows, cols, values = listed.topk(delta=4)
    assert len(values) == (np.abs(a @ b) > 4).sum() > 0
    assert_close(values, (a @ b)[rows, cols])


@pytest.mark.parametrize(
    ("form_a", "form_b"),
    [
        ("columns", "rows"),
        ("rows", "columns"),
        ("shuffled", "npy"),
        ("gzip", "utf-16"),
        ("array", "gzip array"),
        ("csr", "csc"),
        ("csc", "array"),
    ],
)
def test_regrouping(cluster, tmp_path, small_parts, form_a, form_b):
    a, b = random_matrix(4, (14, 60), 0.5), random_matrix(5, (60, 11), 0.5)
    a[:, 20:35] = b[25:45] = 0
    paths = write(tmp_path / "a", a, form_a), write(tmp_path / "b", b, form_b)
    remote = cmm.sketch(*paths, scheduler=cluster.address, **SIZES, **small_parts)
    assert_sketches(remote, a @ b)
    assert_same(remote, cmm.sketch(*paths, **SIZES))


@pytest.mark.parametrize("form", ["shuffled", "columns", "array"])
@pytest.mark.parametrize(
    ("symmetry", "sign"), [("general", 0), ("symmetric", 1), ("skew-symmetric", -1)]
)
def test_one_file_on_both_sides(cluster, tmp_path, small_parts, form, symmetry, sign):
    x = random_matrix(6, (27, 27), 0.5)
    x = x + sign * x.T
    path = write(tmp_path / "x", x, form, symmetry)
    assert_sketches(
        cmm.sketch(path, path, scheduler=cluster.address, **SIZES, **small_parts), x @ x
    )


@pytest.mark.parametrize("form", ["npy", "shuffled", "array"])
def test_shards_and_transposes(cluster, tmp_path, form):
    a, b, c = random_matrix(1, (9, 12)), random_matrix(2, (7, 9)), random_matrix(3, (12, 7))
    paths = [write(tmp_path / name, x, form) for name, x in zip("abc", (a, b, c), strict=True)]
    options = SIZES | {"transpose_a": True, "transpose_b": True, "minus": paths[2]}
    for shard in ("2/3", "1/12"):  # the second has no k at all
        assert_same(*both(cluster, cmm.sketch, *paths[:2], shard=shard, **options))


def test_empty_and_huge_matrices(cluster, tmp_path):
    banner = "%%MatrixMarket matrix coordinate real general\n"
    (tmp_path / "a").write_text(banner + "3 2000000000 2\n1 2000000000 2\n3 5 7\n")
    (tmp_path / "b").write_text(banner + "2000000000 4 0\n")
    options = SIZES | {"scheduler": cluster.address}
    assert not cmm.sketch(tmp_path / "a", tmp_path / "b", **options).table.any()
    square = cmm.sketch(tmp_path / "a", tmp_path / "a", transpose_b=True, **options)
    assert_sketches(square, np.diag([4.0, 0, 49]))


def test_workers_read_a_table_with_the_users_options(cluster, tmp_path):
    x = random_matrix(1, (6, 9))
    table = np.column_stack([np.arange(6), np.ones(6), x])
    np.savetxt(tmp_path / "x", np.vstack([np.arange(11), table]), "%.17g", ",")
    options = SIZES | {"header": True, "row_names": True, "skip_columns": "1"}
    paths = tmp_path / "x", tmp_path / "x"
    remote = cmm.sketch(*paths, transpose_b=True, scheduler=cluster.address, **options)
    assert_sketches(remote, x @ x.T)


def test_h5py_dataset_and_threads(cluster, tmp_path):
    x = random_matrix(1, (20, 20))
    with h5py.File(write(tmp_path / "x", x, "hdf5")) as file:
        remote = cmm.sketch(file["X"], file["X"], scheduler=cluster.address, threads=2, **SIZES)
    assert_sketches(remote, x @ x)


def test_runs_repeat_to_the_bit(cluster, tmp_path, small_parts):
    path = write(tmp_path / "x", random_matrix(1, (20, 40)), "shuffled")
    options = SIZES | small_parts | {"scheduler": cluster.address}
    first, second = (cmm.covariance(path, "rows", **options).table for _ in range(2))
    assert np.array_equal(first, second)


def test_text_is_parsed_once_in_parts(cluster, tmp_path, monkeypatch, planted, submitted):
    monkeypatch.setattr("cmm.passes.cluster.parts.FEWEST", 100)
    path = write(tmp_path / "x", planted, "shuffled")
    cmm.covariance(path, "rows", correlation=True, scheduler=cluster.address, **SIZES)
    assert (submitted["make"], submitted["read"], submitted["join"]) == (2, 2, 2)


def test_sorted_text_mostly_stays_whole(cluster, tmp_path, monkeypatch, submitted):
    monkeypatch.setattr("cmm.passes.cluster.parts.FEWEST", 100)
    path = write(tmp_path / "x", random_matrix(1, (10, 100)), "columns")
    cmm.covariance(path, "rows", scheduler=cluster.address, memory="8K", **SIZES)
    assert submitted["read"] == 10
    assert submitted["deal"] <= 1


def test_notes_come_once_and_progress_ends(cluster, tmp_path, caplog):
    path = write(tmp_path / "x", np.full((6, 6), 2**60 + 1), "npy")
    cmm.sketch(path, path, **SIZES)
    (warning,) = (r.getMessage() for r in caplog.records if r.levelno == logging.WARNING)
    caplog.clear()
    with caplog.at_level(logging.DEBUG, "cmm"):
        cmm.sketch(path, path, scheduler=cluster.address, **SIZES)
    assert [r.getMessage() for r in caplog.records if r.levelno == logging.WARNING] == [warning]
    stages = [(r.stage, r.fraction) for r in caplog.records if r.name == "cmm.progress"]
    assert stages == sorted(stages)
    assert (stages[0], stages[-1]) == (("sketching", 0), ("sketching", 1))


def test_nothing_stays_on_the_cluster(cluster, tmp_path):
    path = write(tmp_path / "x", random_matrix(1, (20, 20)), "gzip")
    cmm.sketch(path, path, scheduler=cluster.address, **SIZES)
    assert wait_until(lambda: not any(cluster.client.has_what().values()))
