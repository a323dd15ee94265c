import numpy as np
import pytest
import scipy.sparse

import cmm
from tests.products import everything, factor_data, positions, sparse_product, stored

SIZES = {
    "plain": {"buckets": 200},
    "tiled": {"buckets": 256, "tiles": 4},
    "locator": {"buckets": 64, "locator": True},
    "deflated": {"buckets": 128, "deflate": 3},
    "exact": {},
}


def assert_same(merged, single, folder):
    ours, theirs = stored(merged, folder), stored(single, folder)
    assert ours.keys() == theirs.keys()
    for name in {"table", "locator", "range", "corange", "diagonal", "residual"} & ours.keys():
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-8, err_msg=name)
    np.testing.assert_allclose(everything(merged), everything(single), atol=1e-8)


@pytest.mark.parametrize("sizes", SIZES.values(), ids=SIZES)
@pytest.mark.parametrize("kind", ["product", "minus", "covariance", "correlation", "sparse"])
def test_shards_in_any_order_and_grouping_give_the_single_run(kind, sizes, tmp_path):
    rng = np.random.default_rng(len(kind))
    x = factor_data(rng, 30, 47, factors=2) + 5
    if kind == "sparse":
        x = scipy.sparse.csr_array(x * (rng.random(x.shape) < 0.2))
    if kind in ("product", "minus"):
        function, inputs = cmm.sketch, (x, rng.normal(size=(47, 21)))
        options = sizes | {"minus": rng.normal(size=(30, 21)) if kind == "minus" else None}
    else:
        function, inputs, options = cmm.covariance, (x, "rows"), sizes
    if kind == "correlation":
        cmm.plan(x, variables="rows", correlation=True, **sizes).save(tmp_path / "plan")
        options = {"correlation": True, "plan": tmp_path / "plan"}
    files = [tmp_path / f"{index}.sketch" for index in range(1, 6)]
    for index, file in enumerate(files, 1):
        function(*inputs, shard=(index, 5), **options).save(file)
    files = [files[at] for at in rng.permutation(5)]
    single = function(*inputs, **options)
    assert_same(cmm.merge(files), single, tmp_path)
    assert_same(cmm.merge(files[:2]) + cmm.merge(files[2:]), single, tmp_path)


def test_more_shards_than_samples(tmp_path):
    x = np.random.default_rng(0).normal(size=(6, 3))
    merged = cmm.merge(cmm.covariance(x, "rows", shard=(index, 7)) for index in range(1, 8))
    np.testing.assert_allclose(everything(merged), np.cov(x), atol=1e-12)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_covariances_of_different_samples_pool(offset):
    rng = np.random.default_rng(1)
    sets = [
        rng.normal(mean, 1, (20, count)) + offset for mean, count in ((0, 30), (4, 2), (-1, 90))
    ]
    merged = cmm.merge(cmm.covariance(x, "rows") for x in sets)
    truth = np.cov(np.hstack(sets) - offset)
    np.testing.assert_allclose(everything(merged), truth, atol=1e-11)
    rows, cols, values = merged.topk(5, verify=True)
    np.testing.assert_allclose(values, truth[rows, cols], atol=1e-11)


@pytest.mark.parametrize("options", [{}, {"locator": True}, {"deflate": 2}])
def test_a_difference_shows_what_changed_between_incompressible_products(options):
    rng = np.random.default_rng(2)
    a, b = rng.normal(size=(60, 60)), rng.normal(size=(60, 60))
    change = np.zeros((60, 60))
    change[[5, 50, 9], [6, 2, 41]] = 3, -2, 1
    before, after = (
        cmm.sketch(a, each, buckets=4096, **options) for each in (b, b + np.linalg.solve(a, change))
    )
    for verify in (False, True):
        rows, cols, values = (after - before).topk(delta=0.5, verify=verify)
        assert (rows.tolist(), cols.tolist()) == ([5, 50, 9], [6, 2, 41])
        np.testing.assert_allclose(values, [3, -2, 1], atol=0.1 if options.get("deflate") else 1e-8)


@pytest.mark.parametrize("correlation", [False, True])
def test_a_difference_of_covariances(correlation):
    rng = np.random.default_rng(3)
    first, second = factor_data(rng, 20, 500, pairs=1), factor_data(rng, 20, 400) * 2
    matrix = np.corrcoef if correlation else np.cov
    truth = matrix(first) - matrix(second)
    s, t = (cmm.covariance(x, "rows", correlation=correlation) for x in (first, second))
    np.testing.assert_allclose(everything(s - t), truth, atol=1e-12)
    rows, cols, values = (s - t).topk(3, verify=True)
    np.testing.assert_allclose(values, truth[rows, cols], atol=1e-12)
    for combine in (lambda: (s - t) + s, lambda: s - (s - t)):
        with pytest.raises(cmm.InputError, match="difference of covariances"):
            combine()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"buckets": 128}, "has buckets 128, but .*first has buckets 64"),
        ({"depth": 3}, "has depth 3, but .*first has depth 5"),
        ({"tiles": 2}, "has tiles 2, but .*first has tiles 1"),
        ({"seed": 9}, "has seed 9, but .*first has seed 0"),
        ({"transform": "fft"}, "has transform fft, but .*first has transform wht"),
        ({"locator": True}, "has locator of depth ., but .*first has locator off"),
        ({"deflate": 2}, "rank 2, but .*first has deflation rank 0"),
        ({"row_labels": "xyw"}, "has row label 'w' at position 3, but .*first has 'z'"),
    ],
)
def test_a_mismatch_names_the_file_the_field_and_both_values(change, words, tmp_path):
    for name, options in (("first", {}), ("second", change)):
        options = {"buckets": 64, "row_labels": "xyz"} | options
        options["row_labels"] = list(options["row_labels"])
        cmm.sketch(np.eye(3), np.eye(3), **options).save(tmp_path / name)
    with pytest.raises(cmm.InputError, match=f"second .*{words}"):
        cmm.merge([tmp_path / "first", tmp_path / "second"])


def test_combinations_without_a_right_answer_are_refused():
    x, y = np.random.default_rng(4).normal(size=(2, 8, 8))
    with pytest.raises(cmm.InputError, match="kind covariance"):
        cmm.sketch(x, y) + cmm.covariance(x, "rows")
    with pytest.raises(cmm.InputError, match="shape 8 × 4"):
        cmm.sketch(x, y) - cmm.sketch(x, y[:, :4])
    with pytest.raises(cmm.InputError, match="each with its own scales"):
        cmm.merge(cmm.covariance(each, "rows", correlation=True) for each in (x, y))
    with pytest.raises(cmm.UsageError, match="nothing to merge"):
        cmm.merge([])


def test_shards_given_twice_or_cut_in_two_ways_are_refused(tmp_path):
    np.save(path := tmp_path / "x.npy", np.random.default_rng(5).normal(size=(8, 8)))
    first, second, third = (cmm.sketch(path, path, shard=each) for each in ("1/3", "2/3", "2/2"))
    with pytest.raises(cmm.InputError, match=r"shard 1/3 .* given twice"):
        (first + second) + first
    with pytest.raises(cmm.InputError, match="one way only"):
        first + third


def test_a_partial_sketch_names_its_missing_shards_whenever_it_is_used(tmp_path, caplog):
    a, b, _ = sparse_product(np.random.default_rng(6), (20, 20), 3)
    cmm.merge(cmm.sketch(a, b, shard=(index, 6)) for index in (1, 3)).save(tmp_path / "s")
    uses = [lambda s: s.query(0, 0), lambda s: s.errors(0, 0), cmm.info, cmm.Sketch.topk]
    for use in [None, *uses]:
        result = use and use(cmm.load(tmp_path / "s"))
        assert caplog.text.count("lacks shards 2, 4-6 of 6") == 1
        caplog.clear()
    assert not result.complete


def test_merged_shards_verify_against_their_files(tmp_path):
    a, b, product = sparse_product(np.random.default_rng(7), (30, 30), 4)
    np.save(tmp_path / "a.npy", a)
    np.save(tmp_path / "b.npy", b)
    files = tmp_path / "a.npy", tmp_path / "b.npy"
    merged = cmm.merge(cmm.sketch(*files, buckets=512, shard=(index, 3)) for index in (3, 1, 2))
    found = merged.topk(delta=0.5, verify=True)
    assert found.complete
    assert positions(found) == positions(np.nonzero(product))


def test_what_shards_must_share_needs_a_plan():
    x = np.random.default_rng(8).normal(size=(8, 20))
    with pytest.raises(cmm.UsageError, match=r"same sizes.*plan=PLAN"):
        cmm.sketch(x, x.T, delta=1, shard="1/2")
    with pytest.raises(cmm.UsageError, match=r"same scales.*plan=PLAN"):
        cmm.covariance(x, "rows", correlation=True, buckets=64, shard="1/2")
    stale = cmm.plan(2 * x, variables="rows", correlation=True)
    with pytest.raises(cmm.InputError, match="scales do not fit"):
        cmm.covariance(x, "rows", plan=stale)
    with pytest.raises(cmm.InputError, match="scales do not fit"):
        cmm.merge(cmm.covariance(x, "rows", plan=stale, shard=(index, 2)) for index in (1, 2))
