import json
import zipfile

import numpy as np
import pytest

import cmm
from cmm.store import container
from tests.oracle import place
from tests.products import everything, factor_data, stored


@pytest.fixture
def path(tmp_path):
    """A file with every optional member of a covariance."""
    data = factor_data(np.random.default_rng(0), 12, 40, factors=2, pairs=1)
    data[5] = 0
    options = {
        "buckets": 16,
        "depth": 3,
        "deflate": 1,
        "locator": True,
        "labels": [*"abcdefghijkl"],
    }
    cmm.covariance(data, "rows", correlation=True, **options).save(tmp_path / "a.sketch")
    return tmp_path / "a.sketch"


def test_a_sketch_is_stored_under_exactly_its_name_and_loses_nothing(path):
    assert [each.name for each in path.parent.iterdir()] == ["a.sketch"]
    cmm.load(path).save(again := path.with_name("again"))
    assert again.read_bytes() == path.read_bytes()


@pytest.mark.parametrize(("buckets", "tiles"), [(64, 1), (60, 1), (64, 4), (45, 3)])
def test_a_reader_written_from_the_doc_gives_the_same_estimates(buckets, tiles, tmp_path):
    rng = np.random.default_rng(buckets)
    a, b = rng.normal(size=(9, 5)), rng.normal(size=(5, 11))
    s = cmm.sketch(a, b, buckets=buckets, depth=4, tiles=tiles, deflate=tiles - 1)
    members = stored(s, tmp_path)
    header = json.loads(members["header"].tobytes())
    assert (members["format_version"], members["table"].shape) == (1, (4, buckets))
    size, readings = header["buckets"] // header["tiles"] ** 2, []
    table = members.get("residual", members["table"])
    for cells, (for_rows, for_cols) in zip(table, members["polynomials"], strict=True):
        g1, z1, s1 = (part[:, None] for part in place(for_rows, range(9), tiles, size))
        g2, z2, s2 = place(for_cols, range(11), tiles, size)
        z = z1 ^ z2 if header["transform"] == "wht" else (z1 + z2) % size
        readings.append(s1 * s2 * cells[(g1 * tiles + g2) * size + z])
    low = members["left"] @ members["right"].T if header["rank"] else 0
    np.testing.assert_allclose(everything(s), np.median(readings, axis=0) + low, atol=1e-12)


def test_every_truncation_is_refused(path):
    whole = path.read_bytes()
    for length in [*range(0, len(whole), 211), len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(cmm.InputError, match=r"a\.sketch is (damaged|not a cmm sketch)"):
            cmm.load(path)


def test_a_changed_byte_is_refused_or_changes_nothing(path):
    whole, rng, refused = path.read_bytes(), np.random.default_rng(1), 0
    directory = whole.index(b"PK\x01\x02")
    for at in [*rng.integers(len(whole), size=300), *rng.integers(directory, len(whole), size=500)]:
        changed = bytearray(whole)
        changed[at] ^= 1 << rng.integers(8)
        path.write_bytes(changed)
        try:
            cmm.load(path).save(path)
        except cmm.InputError:
            refused += 1
        else:
            assert path.read_bytes() == whole
    assert refused > 400


def repack(path, **changes):
    with np.load(path) as members:
        arrays = {name: x for name, x in (dict(members) | changes).items() if x is not None}
    with open(path, "wb") as file:
        np.savez(file, **arrays)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"table": np.zeros((3, 16))}, "altered"),
        ({"locator": None}, "altered"),
        ({"format_version": np.array(2)}, "format version 2.*Upgrade"),
        ({"format_version": None}, "not a cmm sketch"),
    ],
)
def test_an_edited_or_newer_file_is_refused(path, changes, message):
    repack(path, **changes)
    with pytest.raises(cmm.InputError, match=message):
        cmm.load(path)


def test_a_recompressed_file_still_opens(path):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(path.with_name("z"), "w", 8) as new:
        for name in reversed(old.namelist()):
            new.writestr(name, old.read(name))
    assert np.array_equal(cmm.load(path.with_name("z")).table, cmm.load(path).table)


def test_a_wrong_writer_with_right_checksums_cannot_crash_a_reader(path):
    with np.load(path) as members:
        arrays = {
            name: members[name] for name in members if name not in ("digest", "format_version")
        }
    header, refused = json.loads(arrays.pop("header").tobytes()), 0
    cases = [({name: value}, {}) for name in header for value in (None, -1, 2**40, "x", [], [{}])]
    for name, array in arrays.items():
        wrong = None, array[:-1], array.astype(complex), np.full_like(array, 99), array[None]
        cases += [({}, {name: value}) for value in wrong]
    for fields, members in cases:
        container.write(path, "sketch", header | fields, arrays | members)
        try:
            s = cmm.load(path)
        except cmm.InputError:
            refused += 1
        else:
            assert np.isfinite([*everything(s).flat, *s.topk().values]).all()
            assert cmm.info(s)["shape"] == (12, 12)
    assert refused > len(cases) * 0.7


@pytest.mark.parametrize("content", [b"", b"%%MatrixMarket", b"PK\x03\x04 and so on"])
def test_a_foreign_file_is_named_as_such(tmp_path, content):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(cmm.InputError, match="f is not a cmm sketch"):
        cmm.load(tmp_path / "f")


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "none", tmp_path):
        with pytest.raises(cmm.InputError, match="cannot read"):
            cmm.load(path)


def test_a_sketch_is_never_saved_over_its_input(tmp_path):
    np.save(path := tmp_path / "a.npy", np.eye(2))
    with pytest.raises(cmm.UsageError, match="also an input"):
        cmm.sketch(path, path).save(path)
