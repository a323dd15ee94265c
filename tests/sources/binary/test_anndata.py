"""AnnData as the library itself writes and holds it: in HDF5, in Zarr and in memory."""

from functools import partial

import h5py
import numpy as np
import pytest
import scipy.sparse

from tests.sources.binary.reading import assert_named, assert_reads, assert_refused, opened

anndata, pd, zarr = map(pytest.importorskip, ("anndata", "pandas", "zarr"))
pytestmark = pytest.mark.filterwarnings("ignore")
MATRIX = np.array([[1.0, 0, 2], [0, 3, 4]])
CELLS, GENES = ["c1", "zelle ä"], ["=A1", "NA", "TP53"]


def annotated(matrix=MATRIX):
    var = pd.DataFrame({"length": [5, 6, 7]}, pd.Index(GENES, name="symbol"))
    data = anndata.AnnData(matrix, pd.DataFrame(index=CELLS), var)
    data.layers["counts"] = scipy.sparse.csc_matrix(2 * MATRIX)
    scores = {"a/b": [1.5, 2], "n": pd.array([None, 3], "Int64"), "on": [True, False]}
    data.obsm["scores"] = pd.DataFrame(scores, CELLS).rename(columns={"a/b": "CD4 T"})
    data.obsm["mixed"] = pd.DataFrame({"x": [1.5, 2], "kind": pd.Categorical(list("uv"))}, CELLS)
    return data


@pytest.fixture(scope="module", params=["h5ad", "zarr 2", "zarr 3"])
def store(request, tmp_path_factory):
    """Writes some AnnData objects, each at its own path in one new file."""

    def store(members, kind=None):
        path = tmp_path_factory.mktemp("store") / "data"
        if request.param == "h5ad":
            root = h5py.File(path, "w")
        else:
            root = zarr.open_group(path, mode="w", zarr_format=int(request.param[-1]))
        for key, member in members.items():
            anndata.io.write_elem(root, key, member)
        root.attrs.update({"encoding-type": kind} if kind else {})
        getattr(root, "close", int)()
        return path

    return store


def test_each_matrix_has_its_names(store):
    path = store({"/": annotated(scipy.sparse.csr_matrix(MATRIX))})
    assert_named(source := opened(path), MATRIX, CELLS, GENES)
    assert_reads(opened(source.location), MATRIX)
    assert_named(opened(f"{path}:layers/counts"), 2 * MATRIX, CELLS, GENES)
    scores = [[1.5, np.nan, 1], [2, 3, 0]]
    assert_named(opened(f"{path}:/obsm/scores"), scores, CELLS, ["CD4 T", "n", "on"])
    assert_refused(lambda: opened(f"{path}:/obsm/mixed"), "column 'kind' holds 'u'")
    assert_named(opened(f"{path}:/obsm/mixed", skip_columns="kind"), [[1.5], [2]], CELLS, ["x"])
    assert_refused(lambda: opened(f"{path}:/obsm"), r"holds (two|2) matrices")
    assert_refused(lambda: opened(f"{path}:/layer"), r"(?s)has no.*layers/counts")


def test_without_a_main_matrix_none_is_guessed(store):
    data = anndata.AnnData(None, pd.DataFrame(index=CELLS), obsm={"pca": MATRIX})
    for members in ({"/": data}, {"/": data, "X": None}):
        assert_refused(partial(opened, store(members)), "without a main matrix X")


def test_mudata_has_modalities(store):
    rna, protein = (anndata.AnnData(pd.DataFrame(x * MATRIX, CELLS, GENES)) for x in (1, 2))
    members = {"obs": rna.obs, "var": rna.var, "obsm/rna": np.ones((2, 1), bool), "mod/rna": rna}
    assert_named(opened(store(members, "MuData")), MATRIX, CELLS, GENES)
    path = store(members | {"mod/prot": protein}, "MuData")
    assert_refused(
        lambda: opened(path), r"2 (modalities|matrices).*\n  /?mod/prot/X .*\n.*rna/X .*$"
    )
    assert_named(opened(f"{path}:mod/prot"), 2 * MATRIX, CELLS, GENES)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_matrix])
def test_objects(form, tmp_path):
    data = annotated(form(MATRIX))
    data.raw = data
    assert_named(opened(data), MATRIX, CELLS, GENES)
    assert_named(opened(data[:, ::-2]), MATRIX[:, ::-2], CELLS, GENES[::-2])
    assert_named(opened(data.raw), MATRIX, CELLS, GENES)
    data.write_h5ad(tmp_path / "data.h5ad")
    backed = anndata.read_h5ad(tmp_path / "data.h5ad", backed="r")
    backed.var_names = list("xyz")
    assert_named(opened(backed), MATRIX, CELLS, list("xyz"))
    assert_named(opened(backed[1:]), MATRIX[1:], CELLS[1:], list("xyz"))
    data.X = None
    assert_refused(lambda: opened(data), "without a main matrix X.*'counts'")
