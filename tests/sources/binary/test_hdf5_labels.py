import gzip

import h5py
import numpy as np
import pytest
import scipy.sparse

from cmm.base.errors import InputError
from cmm.sources.labels import read_labels
from cmm.sources.opening import open_source
from tests.sources.binary.writing import anndata, old_anndata, tenx

MATRIX = np.array([[1.0, 0, 2], [0, 3, 4]])
CELLS, GENES = ["c1", "zelle ä"], ["=A1", "[red]", "tab\tbed"]


def labels(source):
    try:
        return source.labels(0), source.labels(1)
    finally:
        source.close()


def plain(table, key, names):
    table[key] = np.array(names, h5py.string_dtype())


def fixed_width(table, key, names):
    table[key] = np.array([name.encode() for name in names])


def categorical(table, key, names):
    plain(table, f"{key}/categories", names[::-1])
    table[f"{key}/codes"] = np.arange(len(names), dtype="i1")[::-1]


def referenced(table, key, names):
    plain(table, f"__categories/{key}", names[::-1])
    table[key] = np.arange(len(names), dtype="i1")[::-1]
    table[key].attrs["categories"] = table[f"__categories/{key}"].ref


def nullable(table, key, names):
    plain(table, f"{key}/values", names)
    table[f"{key}/mask"] = np.zeros(len(names), bool)


@pytest.mark.parametrize("column", [plain, fixed_width, categorical, referenced, nullable])
def test_anndata(column, h5):
    with h5.new() as file:
        anndata(file, "X", scipy.sparse.csr_array(MATRIX))
        for key, names in (("obs", CELLS), ("var", GENES), ("raw/var", ["r"])):
            file.create_group(key).attrs["_index"] = "names"
            column(file[key], "names", names)
        file["layers/counts"], file["raw/X"], file["obsm/X"] = MATRIX, MATRIX[:, :1], MATRIX
        file["varp/links"], file["uns/other"] = np.eye(3), MATRIX
    assert labels(h5.open()) == labels(h5.open("/layers/counts")) == (CELLS, GENES)
    assert labels(h5.open("/raw")) == (CELLS, ["r"])
    assert labels(h5.open("/obsm/X")) == (CELLS, None)
    assert labels(h5.open("/varp/links")) == (GENES, GENES)
    assert labels(h5.open("/uns/other")) == (None, None)


def test_old_anndata(h5):
    with h5.new() as file:
        file["X"] = MATRIX
        old_anndata(file, "raw.X", scipy.sparse.csr_array(MATRIX[:, :1]))
        for key, names in (("obs", CELLS), ("var", GENES), ("raw.var", ["r"])):
            file[key] = np.array([(n.encode(), 1) for n in names], [("index", "S9"), ("n", "i4")])
    assert labels(h5.open()) == (CELLS, GENES)
    assert labels(h5.open("/raw.X")) == (CELLS, ["r"])


@pytest.mark.parametrize(
    ("symbols", "ids", "version"), [("features/name", "features/id", 3), ("gene_names", "genes", 2)]
)
def test_10x_uses_symbols_and_else_identifiers(symbols, ids, version, h5):
    with h5.new() as file:
        group = tenx(file, "matrix", scipy.sparse.csc_array(MATRIX))
        fixed_width(group, symbols, ["TP53", ""])
        fixed_width(group, ids, ["ENSG1", "ENSG2"])
    source = h5.open()
    assert source.format == f"10x v{version}, sparse by columns"
    assert labels(source) == (["TP53", "ENSG2"], ["cell0", "cell1", "cell2"])


def test_loom(h5):
    with h5.new() as file:
        file["matrix"] = file["layers/spliced"] = MATRIX.T
        plain(file, "row_attrs/Gene", GENES)
        fixed_width(file, "col_attrs/CellID", ["c1", "zelle &#228;"])
    assert labels(h5.open()) == labels(h5.open("/layers/spliced")) == (GENES, CELLS)


def test_broken_names_are_left_out_with_a_warning(h5, caplog):
    with h5.new() as file:
        file["X"] = MATRIX
        plain(file, "obs/_index", GENES)
        plain(file, "var/_index", GENES)
    assert labels(h5.open()) == (None, GENES)
    assert "row names are left out: A.h5: /obs/_index is not a list of 2 names" in caplog.text


def test_a_plain_dataset_has_none(h5):
    assert labels(h5.dataset(MATRIX).open()) == (None, None)


def test_10x_names_match_those_of_its_text_files(shared):
    def column(name, number):
        with gzip.open(shared / "public/10x_v3" / name, "rt") as file:
            return [line.rstrip("\n").split("\t")[number] for line in file]

    expected = column("features.tsv.gz", 1), column("barcodes.tsv.gz", 0)
    assert labels(open_source(shared / "public/10x_v3.h5", "A")) == expected


@pytest.mark.parametrize(
    ("argument", "row", "column"),
    [
        ("10x_v2.h5", "DSCAM", "AACACGTGTACGCTGC-1"),
        ("pbmc68k_reduced_2018.h5ad", "AAAGCCTGGCTAAC-1", "HES4"),
        ("pbmc68k_reduced_2018.h5ad:/raw.X", "AAAGCCTGGCTAAC-1", "HES4"),
        ("anndata_v0.7.8.h5ad:/layers/array", "cell0", "gene0"),
        ("loompy_test.loom", "A", "0"),
    ],
)
def test_public_files(argument, row, column, shared):
    source = open_source(f"{shared}/public/{argument}", "A")
    rows, columns = labels(source)
    assert ((len(rows), len(columns)), rows[0], columns[0]) == (source.shape, row, column)


def loom(h5, **attributes):
    with h5.new() as file:
        file["matrix"], file["row_attrs/length"] = MATRIX.T, [5, 6, 7]
        plain(file, "col_attrs/cluster", ["T", "T"])
        for key, names in attributes.items():
            plain(file, f"row_attrs/{key}", names)


@pytest.mark.parametrize(
    ("key", "other"), [("symbol", "gene_ids"), ("probe_id", "remark"), ("locus", None)]
)
def test_loom_names_under_the_indexs_own_name(h5, notes, key, other):
    loom(h5, chromosome=["1"] * 3, **{key: GENES} | ({other: list("xyz")} if other else {}))
    assert labels(h5.open()) == (GENES, None)
    assert f"the row names are those in /row_attrs/{key}" in notes.text


def test_loom_names_that_cannot_be_told_are_left_to_the_user(h5, caplog):
    loom(h5, locus=GENES, remark=list("xyz"))
    assert labels(h5.open()) == (None, None)
    assert "/row_attrs/locus or /row_attrs/remark" in caplog.text
    assert read_labels(f"{h5.path}:/row_attrs/locus", 3) == GENES
    for inside, cause in (("row_attrs", "not a list of names"), ("row_attrs/x", "has no")):
        with pytest.raises(InputError, match=cause):
            read_labels(f"{h5.path}:/{inside}", 3)
