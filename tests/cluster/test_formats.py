"""Workers can open every kind of file and folder that the client can."""

import pytest
import scipy.sparse

import cmm
from tests.cluster.inputs import SIZES, assert_close
from tests.sources.test_tenx import MATRIX, tenx


@pytest.mark.filterwarnings("ignore:Writing zarr")
def test_folders_and_parts_of_files(cluster, tmp_path):
    anndata, pd = map(pytest.importorskip, ("anndata", "pandas"))
    (folder := tmp_path / "tenx").mkdir()
    anndata.AnnData(scipy.sparse.csr_matrix(MATRIX)).write_zarr(tmp_path / "store")
    pd.DataFrame({"v": MATRIX.tolist(), "w": [[0], [1]]}).to_parquet(tmp_path / "table")
    expected = cmm.sketch(MATRIX, MATRIX.T, **SIZES).table
    for other in (tmp_path / "store", f"{tmp_path}/table:v"):
        found = cmm.sketch(
            tenx(folder), other, transpose_b=True, scheduler=cluster.address, **SIZES
        )
        assert_close(found.table, expected)
