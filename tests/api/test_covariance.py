import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import cmm
from tests.oracle import table_of
from tests.products import above, everything, factor_data, positions


def hollow(matrix):
    return matrix - np.diag(np.diag(matrix))


def mixed_data(rng):
    """Variables that are dense with a mean, sparse, and in between; and samples that are empty."""
    data = rng.normal(3, 1, (24, 300)) * (rng.random((24, 300)) < np.linspace(0.05, 1, 24)[:, None])
    data[:, rng.choice(300, 20)] = 0
    return data


FORMS = [np.array, np.asfortranarray, scipy.sparse.csr_array, scipy.sparse.csc_array]


@pytest.mark.parametrize("correlation", [False, True])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(3))
def test_the_table_is_that_of_numpys_matrix_without_its_diagonal(seed, form, correlation):
    data = mixed_data(np.random.default_rng(seed))
    truth = (np.corrcoef if correlation else np.cov)(data)
    variables, given = ("columns", data.T) if seed % 2 else ("rows", data)
    s = cmm.covariance(
        form(given),
        variables,
        correlation=correlation,
        buckets=[64, 100, 256][seed],
        tiles=[1, 1, 4][seed],
        seed=seed,
        threads=1 + seed,
        memory="16K",
    )
    np.testing.assert_allclose(s.table, table_of(hollow(truth), s._design.hashes), atol=1e-11)
    estimate = everything(s)
    np.testing.assert_allclose(np.diag(estimate), np.diag(truth), rtol=1e-12)
    assert np.array_equal(estimate, estimate.T)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("memory", ["16K", "1G"])
def test_a_large_mean_cancels_no_digits(form, memory):
    data = factor_data(np.random.default_rng(0), 20, 400, pairs=1) + 1e9
    data[7] *= np.arange(400) % 10 == 0  # a sparse variable among them
    centred = data - 1e9 * (np.arange(20) != 7)[:, None]
    s = cmm.covariance(form(data), "rows", memory=memory)
    scale = np.outer(centred.std(axis=1), centred.std(axis=1))
    np.testing.assert_allclose(everything(s) / scale, np.cov(centred) / scale, atol=1e-12)


def test_a_large_mean_in_a_sparse_file(tmp_path):
    data = np.random.default_rng(1).normal(size=(15, 200)) + 1e9
    scipy.io.mmwrite(tmp_path / "x.mtx", scipy.sparse.coo_array(data), precision=17)
    s = cmm.covariance(tmp_path / "x.mtx", "rows", buckets=128)
    expected = table_of(hollow(np.cov(data - 1e9)), s._design.hashes)
    np.testing.assert_allclose(s.table, expected, atol=1e-12)
    rows, cols, values = cmm.covariance(tmp_path / "x.mtx", "rows").topk(3, verify=True)
    np.testing.assert_allclose(values, np.cov(data - 1e9)[rows, cols], atol=1e-12)


@pytest.mark.parametrize("correlation", [False, True])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_constant_variables_are_reported_once_and_correlate_with_nothing(form, correlation, caplog):
    data = factor_data(np.random.default_rng(2), 30, 100, pairs=1)
    data[[4, 9]] = [[0.1], [0]]
    names = [f"v{number}" for number in range(30)]
    s = cmm.covariance(form(data), "rows", correlation=correlation, buckets=2048, labels=names)
    assert not everything(s)[[4, 9]].any()
    assert not {4, 9} & set(np.ravel(list(positions(s.topk(400, unfiltered=True)))))
    assert caplog.text.count("constant") == 1
    assert "'v4', 'v9'" in caplog.text


@pytest.mark.parametrize("options", [{}, {"locator": True}, {"deflate": 4, "locator": True}])
@pytest.mark.parametrize("seed", range(3))
def test_topk_lists_each_pair_once_with_honest_errors(options, seed):
    data = factor_data(np.random.default_rng(seed), 120, 2000, pairs=5)
    truth = np.corrcoef(data)
    s = cmm.covariance(data, "rows", correlation=True, buckets=4096, seed=seed, **options)
    found, exact = s.topk(delta=0.6), s.topk(delta=0.6, verify=True)
    assert positions(found) == positions(exact) == above(truth, 0.6, symmetric=True)
    assert len(found.rows) == 5
    assert (np.abs(found.values - truth[found.rows, found.cols]) < 3 * found.errors).all()
    np.testing.assert_allclose(exact.values, truth[exact.rows, exact.cols], atol=1e-12)
    np.testing.assert_array_equal(s.query(found.cols, found.rows, refit=True), found.values)


def test_a_correlation_never_exceeds_one():
    data = np.random.default_rng(3).normal(size=(60, 50))
    data[1] = 3 * data[0]
    s = cmm.covariance(data, "rows", correlation=True, buckets=16)
    assert np.abs(everything(s)).max() == 1
    assert not len(s.topk(delta=1, unfiltered=True).rows)


@pytest.mark.parametrize(("samples", "buckets"), [(50, 256), (800, 256), (50, 2048)])
def test_theorem_3_bounds_the_error_for_independent_variables(samples, buckets):
    """At depth 6 lg n every entry is within O(Σ Var / √(m b)), by a factor of 24."""
    deviations = np.geomspace(1, 3, 64)
    unit = np.sum(deviations**2) / np.sqrt(samples * buckets)
    for seed in range(10):
        data = np.random.default_rng(seed).normal(5, deviations[:, None], (64, samples))
        s = cmm.covariance(data, "rows", buckets=buckets, depth=36, seed=seed)
        errors = everything(s) - np.cov(data)
        assert np.abs(errors).max() < 24 * unit
        assert np.sqrt(np.mean(errors**2)) < unit / 4  # which a table of zeros misses at b = 2048


def test_one_repetition_has_the_variance_that_theorem_3_rests_on():
    data = factor_data(np.random.default_rng(0), 12, 30)
    truth = hollow(np.cov(data))
    s = cmm.covariance(data, "rows", buckets=16, depth=1000)
    cells, signs = s._design.hashes.locate(*np.triu_indices(12, 1))
    errors = np.take_along_axis(s.table, cells, 1) * signs - truth[np.triu_indices(12, 1)]
    assert 0.8 < np.mean(errors**2) / (np.sum(truth**2) / 16) < 1.15


def test_bad_requests():
    with pytest.raises(cmm.UsageError, match="'rows' or 'columns'"):
        cmm.covariance(np.eye(3), "cols")
    with pytest.raises(cmm.InputError, match="at least two samples"):
        cmm.covariance(np.ones((3, 1)), "rows")
    with pytest.raises(cmm.InputError, match="overflow"):
        cmm.covariance(np.eye(3) * 1e200, "rows")


def gene_data(path):
    """Genes × cells, and the genes' names, read without cmm."""
    with h5py.File(path) as file:
        if "X" in file:
            return file["X"][:].T.astype(float), file["var"]["index"]
        parts = tuple(file["matrix"][key][:] for key in ("data", "indices", "indptr"))
        matrix = scipy.sparse.csc_array(parts, tuple(file["matrix/shape"]), dtype=float)
        return matrix.toarray(), file["matrix/features/name"][:]


@pytest.mark.parametrize("options", [{}, {"depth": 3}])
@pytest.mark.parametrize(
    ("name", "variables"), [("pbmc68k_reduced_2018.h5ad", "columns"), ("10x_v3.h5", "rows")]
)
def test_public_gene_pairs_are_those_of_numpy(shared, name, variables, options):
    data, names = gene_data(shared / "public" / name)
    with np.errstate(all="ignore"):
        truth = np.nan_to_num(np.corrcoef(data))
    s = cmm.covariance(shared / "public" / name, variables, correlation=True, delta=0.5, **options)
    found = s.topk(delta=0.5, verify=True)
    assert found.complete
    assert positions(found) == above(truth, 0.5, symmetric=True) != set()
    np.testing.assert_allclose(found.values, truth[found.rows, found.cols], atol=1e-9)
    assert s.row_labels == tuple(each.decode() for each in names)
