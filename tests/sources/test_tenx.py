import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from tests.sources.binary.reading import assert_named, assert_reads, assert_refused, opened
from tests.sources.reading import matrix_of

MATRIX = np.array([[1, 0, 2], [0, 3, 4]])
GENES, CELLS = ["NA", "id2"], ["AAC-1", "AAG-1", "AAT-1"]


def tenx(folder, prefix="", features="features", matrix=MATRIX, packed=False):
    scipy.io.mmwrite(folder / f"{prefix}matrix.mtx", scipy.sparse.coo_array(matrix))
    kind = "\tGene Expression" * (features == "features")
    (folder / f"{prefix}{features}.tsv").write_text(f"id1\tNA{kind}\nid2\t{kind}\n")
    (folder / f"{prefix}barcodes.tsv").write_text("\n".join(CELLS))
    for path in list(folder.iterdir()) if packed else ():
        path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    return folder


@pytest.mark.parametrize("options", [{"packed": True}, {"features": "genes"}, {"prefix": "GSM1_"}])
def test_a_folder_has_its_names(tmp_path, options):
    assert_named(source := opened(tenx(tmp_path, **options)), MATRIX, GENES, CELLS)
    assert_reads(opened(source.location), MATRIX)


def test_one_of_several_samples_is_named(tmp_path):
    tenx(tenx(tmp_path, "GSM1_"), "GSM2_", matrix=2 * MATRIX)
    assert_refused(lambda: opened(tmp_path), r"Name a sample.*\n  GSM1 .*\n  GSM2 ")
    assert_named(opened(f"{tmp_path}:GSM2"), 2 * MATRIX, GENES, CELLS)


def test_files_that_are_absent_or_do_not_fit(tmp_path, caplog):
    assert_refused(lambda: opened(tenx(tmp_path, matrix=MATRIX.T)), "has 2 names, but 3 are")
    (tenx(tmp_path) / "barcodes.tsv").unlink()
    assert_named(opened(tmp_path), MATRIX, GENES, None)
    assert "has no barcodes.tsv" in caplog.text
    (tmp_path / "matrix.mtx").unlink()
    assert_refused(lambda: opened(tmp_path), "has no matrix.mtx")


def test_a_public_folder_is_its_hdf5_file(shared):
    file = opened(shared / "public/10x_v3.h5")
    assert_named(opened(shared / "public/10x_v3"), matrix_of(file, 1), *map(file.labels, (0, 1)))
