"""Files that need something outside themselves: locks, plugins and other files."""

import errno
import fcntl
import os
import resource

import h5py
import numpy as np
import pytest

from cmm.base.errors import InputError, ResourceError
from cmm.sources.arrays import open_object
from cmm.sources.hdf5 import access
from cmm.sources.opening import open_source
from tests.sources.binary.reading import assert_any_pass_reads, assert_reads, assert_refused

MATRIX = np.arange(1.0, 25).reshape(6, 4)


def test_a_file_system_without_locks(h5, monkeypatch):
    def without_locks(path, locking, real=access._open):
        if locking:
            raise OSError(errno.ENOLCK, "Unable to open file (unable to lock file, errno = 37)")
        return real(path, locking)

    monkeypatch.setattr(access, "_open", without_locks)
    assert_reads(h5.dataset(MATRIX).open(), MATRIX)


def test_a_file_that_is_being_written(h5):
    with h5.dataset(MATRIX).path.open() as writer:
        fcntl.flock(writer, fcntl.LOCK_EX)
        assert_refused(h5.open, "open for writing in another program")


@pytest.mark.parametrize("options", [{"mode": "r+"}, {"locking": False}])
def test_a_file_that_the_caller_has_open(options, h5):
    with h5py.File(h5.dataset(MATRIX).path, **options):
        assert_reads(h5.open(), MATRIX)


def test_a_file_cut_short(h5):
    os.truncate(h5.dataset(MATRIX).path, h5.path.stat().st_size - 8)
    assert_refused(h5.open, "damaged or cut short")


@pytest.mark.parametrize("filters", [{"compression": "gzip"}, {"fletcher32": True}])
def test_a_damaged_chunk(filters, h5):
    with h5py.File(h5.dataset(MATRIX, **filters).path) as file:
        start = file["m"].id.get_chunk_info(0).byte_offset
    with h5.path.open("r+b") as file:
        file.seek(start + 10)
        file.write(b"wrong")
    assert_refused(h5.open, "damaged")


@pytest.mark.parametrize(("code", "title"), [(305, r"LZO \(filter 305"), (40000, "filter 40000")])
def test_a_missing_filter_is_named(code, title, h5):
    with h5.new() as file:
        options = {"chunks": (6, 4), "compression": code, "allow_unknown_filter": True}
        file.create_dataset("m", (6, 4), "f8", **options).id.write_direct_chunk((0, 0), b"packed")
    assert_refused(h5.open, f"{title}.*hdf5plugin", ResourceError)


def test_external_links(h5, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["data"] = MATRIX
    with h5.new() as file:
        file["m"] = h5py.ExternalLink("other.h5", "/data")
    source = h5.open()
    assert_reads(source, MATRIX)
    assert_reads(open_source(source.location, "A"), MATRIX)
    (tmp_path / "other.h5").unlink()
    for inside in (None, "/m"):
        assert_refused(lambda inside=inside: h5.open(inside), "link to other.h5:/data")


@pytest.fixture
def raw(h5, tmp_path):
    h5.dataset(shape=(6, 4), dtype="f8", external=[("values.raw", 0, h5py.h5f.UNLIMITED)])
    MATRIX.tofile(tmp_path / "values.raw")
    return tmp_path / "values.raw"


def test_raw_storage_is_found_from_any_folder(h5, raw, monkeypatch):
    for folder in (raw.parent, "/"):
        monkeypatch.chdir(folder)
        assert_reads(h5.open(), MATRIX)


def test_raw_storage_that_is_short_missing_or_ambiguous(h5, raw, monkeypatch, tmp_path_factory):
    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    (2 * MATRIX).tofile("values.raw")
    assert_refused(h5.open, "both beside it and in the working folder")
    os.remove("values.raw")
    os.truncate(raw, 100)
    assert_refused(h5.open, "missing or cut short")
    raw.unlink()
    assert_refused(h5.open, "missing or cut short")


def virtual(h5, matrix=MATRIX, step=2, **options):
    """Each few rows in a file of their own. Returns those files."""
    layout, parts = h5py.VirtualLayout(matrix.shape, "f8"), []
    for start in range(0, len(matrix), step):
        parts.append(h5.path.with_name(f"part{start}.h5"))
        with h5py.File(parts[-1], "w") as file:
            shape = file.create_dataset("data", data=matrix[start : start + step], **options).shape
        layout[start : start + step] = h5py.VirtualSource(parts[-1].name, "data", shape)
    with h5.new() as file:
        file.create_virtual_dataset("m", layout)
    return parts


@pytest.mark.parametrize("options", [{}, {"chunks": (1, 3), "compression": "gzip"}])
def test_virtual_datasets(options, h5, small_buffers):
    virtual(h5, **options)
    assert_any_pass_reads(h5.open(), MATRIX, np.random.default_rng(0))


def edit(change):
    def damage(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (os.remove, "is missing"),
        (lambda path: os.truncate(path, 900), "cannot be opened"),
        (edit(lambda file: file.move("data", "other")), "is missing"),
        (edit(lambda file: file["data"].resize((1, 4))), "too small"),
        (edit(lambda file: file["data"].resize((2, 3))), "too small"),
        (edit(lambda file: file["data"].attrs.create("scale_factor", 2)), "is packed"),
        (edit(lambda file: file["data"].attrs.create("_FillValue", 9)), "marks missing values"),
    ],
)
def test_a_bad_source_is_never_zeros(damage, message, h5):
    damage(virtual(h5, chunks=(1, 1))[1])
    assert_refused(h5.open, f"part2.h5:data' .*{message}")


def test_a_source_removed_after_opening_is_still_read(h5):
    parts = virtual(h5)
    source = h5.open()
    parts[1].unlink()
    assert_reads(source, MATRIX)


def test_a_source_that_the_library_could_not_open_for_writing(h5):
    with h5py.File(virtual(h5)[1]), h5py.File(h5.path, "r+") as file:
        assert_refused(lambda: open_object(file["m"], "A"), "cannot be opened")


def test_more_sources_than_may_be_open(h5):
    virtual(h5, np.ones((40, 2)), 1)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 20, limits[1]))
    try:
        with pytest.raises(InputError, match="ulimit -n"):
            h5.open()
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_a_virtual_slice_of_a_cube_in_the_same_file_with_a_gap(h5, notes):
    layout = h5py.VirtualLayout((7, 4), "f8")
    with h5.new() as file:
        cube = file.create_dataset("cube", data=np.stack([-MATRIX, MATRIX]), chunks=(1, 2, 2))
        layout[:6] = h5py.VirtualSource(cube)[1]
        file.create_virtual_dataset("m", layout)
    assert_reads(h5.open("/m"), np.vstack([MATRIX, np.zeros(4)]))
    assert "part has no source" in notes.text


@pytest.mark.parametrize("file_name", [".", "A.h5"])
def test_a_virtual_dataset_of_itself(file_name, h5):
    layout = h5py.VirtualLayout((2, 2), "f8")
    layout[:] = h5py.VirtualSource(file_name, "m", (2, 2))
    with h5.new() as file:
        file.create_virtual_dataset("m", layout)
    assert_refused(h5.open, "refers to itself")
