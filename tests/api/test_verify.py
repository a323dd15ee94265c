import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import cmm
from tests.products import above, positions, sparse_matrix


@pytest.fixture
def files(tmp_path):
    """A stored sketch of data/a.mtx times a dataset of data/b.h5, and their product."""
    rng = np.random.default_rng(0)
    a, b = sparse_matrix(rng, (30, 40), 200), rng.normal(size=(40, 25))
    (tmp_path / "data").mkdir()
    scipy.io.mmwrite(tmp_path / "data/a.mtx", a, precision=17)
    with h5py.File(tmp_path / "data/b.h5", "w") as file:
        file["b"], file["other"] = b, b + 1
    cmm.sketch(tmp_path / "data/a.mtx", f"{tmp_path}/data/b.h5:/b", buckets=2**14).save(
        tmp_path / "s"
    )
    return cmm.load(tmp_path / "s"), a @ b


def assert_exact(sketch, product, **options):
    found = sketch.topk(delta=5, verify=True, **options)
    assert positions(found) == above(product, 5) != set()
    np.testing.assert_allclose(found.values, product[found.rows, found.cols], rtol=1e-13)
    assert found.errors.max() < 1e-12


@pytest.mark.parametrize("forms", list(np.ndindex(3, 3)))
def test_values_are_exact_for_every_pairing_of_layouts(forms):
    rng = np.random.default_rng(sum(forms))
    a, b = (sparse_matrix(rng, shape, 500).toarray() for shape in ((30, 90), (90, 40)))
    makers = [np.array, np.asfortranarray, scipy.sparse.csr_array]
    s = cmm.sketch(makers[forms[0]](a), makers[forms[1]](b), buckets=2**14)
    assert_exact(s, a @ b, memory="64K")


def test_verifying_finds_what_the_sketch_alone_cannot_vouch_for():
    gained = 0
    for seed in range(5):
        rng = np.random.default_rng(seed)
        a, b = rng.normal(size=(300, 256)) / 16, rng.normal(size=(256, 300)) / 16
        b[:, :10] = a[:10].T
        s = cmm.sketch(a, b, buckets=2048, seed=seed)
        truth, exact = above(a @ b, 0.6), s.topk(delta=0.6, verify=True)
        assert positions(exact) == truth
        gained += len(truth - positions(s.topk(delta=0.6)))
    assert gained > 10


def test_inputs_are_found_from_another_folder(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path / "data")
    s = cmm.sketch("a.mtx", "b.h5:/b", buckets=2**14)
    monkeypatch.chdir(tmp_path)
    assert_exact(s, files[1])


def test_moved_points_at_a_file_or_a_folder(files, tmp_path):
    (tmp_path / "data").rename(tmp_path / "new")
    with pytest.raises(cmm.InputError, match=r"a\.mtx is not there.*moved={.*a\.mtx': NEW}"):
        files[0].topk(verify=True)
    assert_exact(*files, moved={tmp_path / "data": tmp_path / "new"})
    each = {tmp_path / "data" / name: tmp_path / "new" / name for name in ("a.mtx", "b.h5")}
    assert_exact(*files, moved=each)
    with pytest.raises(cmm.UsageError, match="not an input"):
        files[0].topk(verify=True, moved={"c.mtx": "d.mtx"})
    with pytest.raises(cmm.UsageError, match="Add verify=True"):
        files[0].topk(moved=each)


def test_the_same_entries_in_another_format_still_verify(files, tmp_path):
    np.save(tmp_path / "a.npy", scipy.io.mmread(tmp_path / "data/a.mtx").toarray())
    assert_exact(*files, moved={tmp_path / "data/a.mtx": tmp_path / "a.npy"})


@pytest.mark.parametrize("change", ["last bit", "swap", "shape"])
def test_a_changed_input_is_refused(files, tmp_path, change):
    with h5py.File(tmp_path / "data/b.h5", "r+") as file:
        b = file.pop("b")[:]
        if change == "last bit":
            b[3, 4] = np.nextafter(b[3, 4], 9)
        file["b"] = {"last bit": b, "swap": b[:, ::-1], "shape": b[:, 1:]}[change]
    with pytest.raises(cmm.InputError, match=r"b\.h5.* changed since it was sketched"):
        files[0].topk(verify=True)


def test_arrays_verify_only_while_they_are_at_hand_and_unchanged(tmp_path):
    a = np.eye(4)
    s = cmm.sketch(a, a)
    s.save(tmp_path / "s")
    with pytest.raises(cmm.InputError, match="cannot be read again"):
        cmm.load(tmp_path / "s").topk(verify=True)
    a[0, 1] = 1
    with pytest.raises(cmm.InputError, match="changed"):
        s.topk(verify=True)
