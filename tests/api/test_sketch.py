import logging
import pickle

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import cmm
from tests.oracle import table_of
from tests.products import above, everything, positions, sparse_matrix, sparse_product


@pytest.fixture
def case():
    return sparse_product(np.random.default_rng(0), (40, 50), 6)


def test_the_public_names_all_resolve():
    assert all(getattr(cmm, name).__doc__ for name in cmm.__all__)
    with pytest.raises(AttributeError):
        cmm.nothing  # noqa: B018


@pytest.mark.parametrize("seed", range(5))
def test_buckets_alone_give_the_plain_sketch(case, seed):
    a, b, product = case
    s = cmm.sketch(a, b, buckets=512, seed=seed)
    assert (s.shape, s.tiles, s.locator, s.deflate, s.seed) == ((40, 50), 1, False, 0, seed)
    np.testing.assert_allclose(s.table, table_of(product, s._design.hashes), atol=1e-12)


def test_every_kind_of_argument_gives_one_table(case, tmp_path):
    a, b, _ = case
    expected = cmm.sketch(a, b, buckets=256).table
    scipy.io.mmwrite(tmp_path / "a.mtx", a, precision=17)
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file["a"], file["b"] = a, b
    with h5py.File(tmp_path / "m.h5") as file:
        for left, right, flags in [
            (scipy.sparse.csr_array(a), scipy.sparse.coo_matrix(b), {}),
            (tmp_path / "a.mtx", f"{tmp_path}/m.h5:/b", {}),
            (file["a"], file["b"], {}),
            (a.T, b.T.copy(), {"transpose_a": True, "transpose_b": True}),
        ]:
            table = cmm.sketch(left, right, buckets=256, **flags).table
            np.testing.assert_allclose(table, expected, atol=1e-12)


@pytest.mark.parametrize("sparse", [False, True])
def test_minus_finds_the_wrong_entries_of_a_claimed_product(sparse):
    rng = np.random.default_rng(1)
    a, b = rng.normal(size=(30, 20)), rng.normal(size=(20, 45))
    claimed = a @ b
    claimed[[3, 29], [44, 0]] += 2, -1
    minus = scipy.sparse.csr_array(claimed) if sparse else claimed
    s = cmm.sketch(a, b, minus=minus, buckets=256, depth=7)
    for verify in (False, True):
        rows, cols, values = s.topk(delta=1e-6, verify=verify)
        assert (rows.tolist(), cols.tolist()) == ([3, 29], [44, 0])
        np.testing.assert_allclose(values, [-2, 1])
    with pytest.raises(cmm.InputError, match="transpose would fit"):
        cmm.sketch(a, b, minus=claimed.T)


def test_query_broadcasts_and_gives_a_float_for_scalars(case):
    a, b, product = case
    s = cmm.sketch(a, b, buckets=4096, depth=9)
    np.testing.assert_allclose(everything(s), product, atol=1e-12)
    assert isinstance(s.query(1, 2), float)
    assert s.query([], []).shape == s.errors([], []).shape == (0,)
    assert s.query(np.zeros((2, 3), np.uint8), 4).shape == (2, 3)


@pytest.mark.parametrize(
    ("rows", "cols", "message"),
    [
        (40, 0, "row index 40 is out of range"),
        ([0], [-1], "column index -1 is out of range"),
        ([0.5], [1], "must be integers"),
        ([True], [1], "must be integers"),
        ([0, 1], [0, 1, 2], "do not broadcast"),
    ],
)
def test_query_refuses_bad_indices(case, rows, cols, message):
    with pytest.raises(cmm.CmmError, match=message):
        cmm.sketch(*case[:2]).query(rows, cols)


def test_topk_limits_by_count_and_by_magnitude():
    a, b, product = sparse_product(np.random.default_rng(2), (60, 60), 15)
    s = cmm.sketch(a, b, buckets=2048, depth=7)
    sizes = np.sort(np.abs(product), axis=None)[::-1]
    np.testing.assert_allclose(np.abs(s.topk().values), sizes[:10])
    np.testing.assert_allclose(np.abs(s.topk(3, 0.5).values), sizes[:3])
    assert positions(s.topk(delta=1.5)) == above(product, 1.5)
    assert len(s.topk(k=100).rows) == 15
    found = s.topk(delta=0.5)
    assert found.complete
    assert np.array_equal(s.query(found.rows, found.cols, refit=True), found.values)


def test_an_incomplete_answer_is_logged_with_its_remedy(caplog):
    rng = np.random.default_rng(3)
    s = cmm.sketch(rng.normal(size=(200, 50)), rng.normal(size=(50, 200)), buckets=256)
    found = s.topk(delta=1.0)
    assert not found.complete
    assert not len(found.rows)
    assert f"above {found.resolution:.3g}" in caplog.text
    assert "buckets=" in caplog.text


def test_default_sizes_follow_the_shape_alone_and_are_announced(caplog):
    rng = np.random.default_rng(4)
    caplog.set_level(logging.INFO, "cmm")
    few, many = (
        cmm.sketch(sparse_matrix(rng, (900, 7), count), sparse_matrix(rng, (7, 800), count))
        for count in (3, 300)
    )
    assert (few + many).buckets == few.buckets < 900 * 800
    assert f"from the shape, 900 × 800: buckets={few.buckets}" in caplog.text


def test_a_huge_nearly_empty_product_is_a_small_job():
    rng = np.random.default_rng(5)
    a, b = sparse_matrix(rng, (50_000_000, 3), 12), sparse_matrix(rng, (3, 500), 9)
    b = b.toarray()
    truth = {(i, j) for i, k in zip(*a.coords, strict=True) for j in np.flatnonzero(b[k])}
    for options in ({}, {"delta": 1e-9}, {"buckets": 4096}):
        found = cmm.sketch(a, scipy.sparse.coo_array(b), **options).topk(delta=1e-9, verify=True)
        assert positions(found) == truth
        assert found.complete


@pytest.mark.parametrize("shapes", [((0, 3), (3, 4)), ((3, 0), (0, 4)), ((3, 2), (2, 0))])
@pytest.mark.parametrize("options", [{}, {"buckets": 64}, {"delta": 1}, {"deflate": 2}])
def test_empty_matrices_have_no_large_entries(shapes, options, tmp_path):
    cmm.sketch(*map(np.ones, shapes), **options).save(tmp_path / "s")
    found = cmm.load(tmp_path / "s").topk()
    assert (len(found.rows), found.complete) == (0, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"buckets": 0}, "buckets must be a whole number"),
        ({"buckets": 2.5}, "buckets must be a whole number"),
        ({"buckets": 2**31}, "between 1 and"),
        ({"buckets": 100, "tiles": 3}, "must divide"),
        ({"buckets": 100, "transform": "wht"}, "power of two"),
        ({"transform": "dct"}, "auto, wht or fft"),
        ({"locator": "maybe"}, "auto, on or off"),
        ({"precision": "half"}, "single or double"),
        ({"delta": 0}, "above 0"),
        ({"delta": float("nan")}, "finite"),
        ({"seed": -1}, "seed"),
        ({"threads": 0}, "threads"),
        ({"memory": "lots"}, "512M"),
        ({"shard": "0/2"}, "I from 1 to N"),
    ],
)
def test_bad_options_are_usage_errors(case, options, message):
    with pytest.raises(cmm.UsageError, match=message):
        cmm.sketch(*case[:2], **options)


def test_a_misspelt_keyword_is_refused(case):
    with pytest.raises(TypeError, match="bukets"):
        cmm.sketch(*case[:2], bukets=4)


def test_a_sketch_that_cannot_fit_is_refused_before_it_is_allocated(case):
    with pytest.raises(cmm.ResourceError, match="smaller `buckets`"):
        cmm.sketch(*case[:2], buckets=2**30, depth=1000)


def test_mismatched_shapes_hint_at_the_transpose(case):
    a, b, _ = case
    with pytest.raises(cmm.InputError, match="adding transpose_b=True"):
        cmm.sketch(a, b.T)
    with pytest.raises(cmm.InputError, match="No transpose"):
        cmm.sketch(np.ones((2, 3)), np.ones((4, 5)))


@pytest.mark.parametrize("options", [{"buckets": 64}, {}, {"deflate": 1}, {"delta": 1, "depth": 3}])
def test_values_that_are_not_finite_and_overflow_are_named(options):
    a = np.ones((5, 4))
    with pytest.raises(cmm.InputError, match="overflow"):
        cmm.sketch(a * 1e200, a.T * 1e200, **options)
    b = a.T.copy()
    b[2, 3] = np.nan
    with pytest.raises(cmm.InputError, match="B row 3, column 4"):
        cmm.sketch(a, b, **options)


def test_labels_are_kept_as_text(case, tmp_path):
    names = ["=A1", "[red]", "a\tb", "\x1b[31m", "é\n", "\udcff", *map(str, range(34))]
    cmm.sketch(*case[:2], row_labels=names).save(tmp_path / "s")
    s = cmm.load(tmp_path / "s")
    assert (s.row_labels, s.col_labels) == (tuple(names), None)
    with pytest.raises(cmm.InputError, match="40 labels for 50 columns"):
        cmm.sketch(*case[:2], col_labels=names)


def test_a_sketch_is_immutable_and_pickles_without_its_inputs():
    rng = np.random.default_rng(6)
    s = cmm.sketch(rng.normal(size=(100, 100)), rng.normal(size=(100, 100)), buckets=64)
    with pytest.raises(ValueError, match="read-only"):
        s.table[0, 0] = 1
    assert len(pickle.dumps(s)) < 10_000
    assert np.array_equal(pickle.loads(pickle.dumps(s)).table, s.table)


def test_info_describes_sketches_and_matrices(case):
    a, b, product = case
    facts = cmm.info(cmm.sketch(a, b, buckets=256, depth=3, tiles=2, seed=7, locator=True))
    sizes = {"buckets": 256, "depth": 3, "tiles": 2, "transform": "wht", "seed": 7, "locator": True}
    assert facts.items() >= {"shape": (40, 50), **sizes}.items()
    assert cmm.info(product).items() >= {"shape": (40, 50), "nonzeros": 6}.items()
    with pytest.raises(cmm.InputError, match="row 1, column 2"):
        cmm.info(np.array([[1, np.inf]]))


@pytest.mark.parametrize("name", ["cryg2500.mtx", "bcsstk13.mtx", "10x_v3.h5"])
def test_the_largest_values_of_public_products_match_scipy(shared, name):
    path, gram = shared / "public" / name, name.endswith(".h5")
    if gram:
        with h5py.File(path) as file:
            parts = tuple(file["matrix"][key][:] for key in ("data", "indices", "indptr"))
            matrix = scipy.sparse.csc_array(parts, tuple(file["matrix/shape"]), dtype=float)
    else:
        matrix = scipy.sparse.csr_array(scipy.io.mmread(path))
    product = (matrix @ (matrix.T if gram else matrix)).toarray()
    rows, cols, values = cmm.sketch(path, path, transpose_b=gram, buckets=2**20, depth=15).topk(10)
    largest = np.sort(np.abs(product), axis=None)[:-11:-1]
    np.testing.assert_allclose(np.abs(values), largest, rtol=0, atol=1e-6 * largest[0])
    np.testing.assert_allclose(values, product[rows, cols], rtol=0, atol=1e-6 * largest[0])
