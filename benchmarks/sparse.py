"""`cmm pairs` and `cmm topk A B` on sparse data, against sparse_dot_topn and scikit-learn."""

from __future__ import annotations

import math
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse

import cmm
from benchmarks import datasets
from benchmarks.harness import Row, Run, compare, main, measure, measure_command, score
from benchmarks.inputs import cancelling, random_sparse
from cmm.base.limits import usable_cores

#: Each job on the names: which pairs it wants, and the least ratio aimed at.
NAMES = {
    "above 0.8": ({"delta": 0.8}, 20),
    "above 0.5": ({"delta": 0.5}, 4),
    "10 a row above 0.8": ({"delta": 0.8, "per_row": 10}, 20),
    "10 a row": ({"per_row": 10}, 2),
}
#: The peers and SciPy's answer are for every nth row against all, as their time follows the rows.
#: That gives sparse_dot_topn and SciPy about so many terms, and scikit-learn so many pairs.
_TOPN_TERMS, _CHECK_TERMS, _SKLEARN_PAIRS = 6e8, 4e7, 5e7


def _step(rows, x, terms: float) -> int:
    left, right = (np.bincount(side.indices, minlength=x.shape[1]) for side in (rows, x))
    return math.ceil(left @ right / terms)


def _topn(rows, columns, delta=None, per_row=None, most=0):
    """It always needs a limit for a row. Within one input, a row finds itself too."""
    from sparse_dot_topn import sp_matmul_topn

    count = per_row + 1 if per_row else most
    return sp_matmul_topn(rows, columns, count, threshold=delta, n_threads=usable_cores())


def _sklearn(rows, x, delta=None, per_row=None):
    from sklearn.neighbors import NearestNeighbors

    search = NearestNeighbors(metric="cosine", algorithm="brute", n_jobs=usable_cores()).fit(x)
    if per_row:
        return search.kneighbors(rows, per_row + 1)
    return search.radius_neighbors(rows, 1 - delta)


def _faster_peer(rows, x, which: dict, most: int) -> tuple[str, Run, float]:
    """The peer, its run on some of ``rows``, and the scale to all. ``most`` are the most pairs of
    one row, which sparse_dot_topn is told for nothing.
    """
    rows, x = scipy.sparse.csr_matrix(rows), scipy.sparse.csr_matrix(x)
    step, wider = (
        _step(rows, x, _TOPN_TERMS),
        math.ceil(rows.shape[0] * x.shape[0] / _SKLEARN_PAIRS),
    )
    topn = measure(partial(_topn, rows[::step], x.T.tocsr(), most=most, **which), 1)
    sklearn = measure(partial(_sklearn, rows[::wider], x, **which), 1)
    peers = ("sparse_dot_topn", topn, step), ("scikit-learn", sklearn, wider)
    return min(peers, key=lambda peer: peer[1].seconds * peer[2])


def _against_scipy(found, rows, x, delta=0, per_row=None) -> dict:
    """On every nth row. A pair within rounding of a row's cut, or tied there, may go either way."""
    from sklearn.preprocessing import normalize

    listed, one_set = found.to_sparse().tocsr(), rows is x
    listed = listed + listed.T if one_set and not per_row else listed
    chosen = np.arange(0, rows.shape[0], _step(rows, x, _CHECK_TERMS))
    units, columns = normalize(rows[chosen].astype(float)), normalize(x.astype(float)).T.tocsr()
    wanted = missed = false = error = 0
    for i, truth in zip(chosen, scipy.sparse.csr_matrix(units @ columns), strict=True):
        other = truth.indices != i if one_set else slice(None)
        cols, values, ours = truth.indices[other], truth.data[other], listed[[i]]
        count = min(np.count_nonzero(values > delta), per_row or len(values))
        cut = np.partition(values, -count)[-count] if count == per_row else delta
        given = np.isin(cols, ours.indices)
        wanted += count
        missed += max(np.count_nonzero(~given & (values > cut + 1e-12)), count - ours.nnz)
        right = np.count_nonzero(given & (values > cut - 1e-12))
        false += ours.nnz - min(right, per_row or right)
        if given.sum() == ours.nnz:
            error = np.abs(np.sort(values[given]) - np.sort(ours.data)).max(initial=error)
    note = f"{len(found.rows):,} pairs, by the {found.engine} engine; largest error {error:.0e}"
    return {"recall": 1 - missed / max(wanted, 1), "false_entries": false, "note": note}


def _similar(case: str, rows, x, which: dict, target: float | None = None) -> Row:
    ours = measure(lambda: cmm.pairs(rows, None if rows is x else x, **which), 3, 3)
    found = ours.result
    partners = np.bincount(np.append(found.rows, found.cols) if rows is x else found.rows)
    peer, theirs, scale = _faster_peer(rows, x, which, int(partners.max(initial=0)) + 1)
    accuracy = _against_scipy(found, rows, x, **which)
    return compare(case, peer, ours, theirs, scale, target=target, **accuracy)


def names() -> Iterator[Row]:
    x = datasets.load("names")
    for job, (which, target) in NAMES.items():
        yield _similar(f"names, cosine, {job}", x, x, which, target)


_TOPN_SCRIPT = """
import sys, numpy as np, scipy.sparse
from sparse_dot_topn import sp_matmul_topn
x = scipy.sparse.load_npz(sys.argv[1])
found = sp_matmul_topn(x, x.T.tocsr(), 11, threshold=0.8, n_threads=int(sys.argv[2])).tocoo()
np.savetxt(sys.stdout, np.column_stack([found.row, found.col, found.data]), "%d %d %.6g")
"""


def names_process() -> Iterator[Row]:
    path, which = datasets.path_of("names"), ["--delta", 0.8, "--per-row", 10]
    command = [sys.executable, "-m", "cmm", "pairs", path, "--variables", "rows"]
    runs = [measure_command([*command, "--measure", "cosine", *which]) for _ in range(2)]
    theirs = measure_command([sys.executable, "-c", _TOPN_SCRIPT, path, usable_cores()])
    ours = min(runs, key=lambda run: run.seconds)
    yield compare("names, 10 a row above 0.8, whole process", "sparse_dot_topn", ours, theirs)


def many_names() -> Iterator[Row]:
    """Names of two words, each a sum of two of the real ones. The queries have lost a trigram."""
    x, random = scipy.sparse.csr_array(datasets.load("names")), np.random.default_rng(0)
    from sklearn.preprocessing import normalize

    first, second = random.integers(x.shape[0], size=(2, 2 * 10**6))
    listed = normalize(x[first] + x[second])
    queries = listed[random.choice(listed.shape[0], 4000, replace=False)]
    queries.data[queries.indptr[:-1]] = 0
    queries.eliminate_zeros()
    case = "4000 queries against 2·10⁶ names, 10 a row above 0.8"
    yield _similar(case, normalize(queries), listed, {"delta": 0.8, "per_row": 10})


def _texts() -> scipy.sparse.csr_array:
    """TF-IDF of 40,000 made texts of about 200 words by Zipf's law. One in 20 is an edited copy."""
    from sklearn.feature_extraction.text import TfidfTransformer

    random, count, vocabulary = np.random.default_rng(0), 40_000, 200_000
    lengths = np.maximum(random.lognormal(5, 0.8, count).astype(int), 5)
    words = (vocabulary ** random.random(lengths.sum())).astype(np.int32) - 1
    places = np.arange(count).repeat(lengths), words
    counts = scipy.sparse.csr_array((np.ones(len(words), np.float32), places), (count, vocabulary))
    copies = counts[:2000]
    copies.data *= random.random(copies.nnz) < 0.8
    copies.eliminate_zeros()
    return TfidfTransformer(sublinear_tf=True).fit_transform(scipy.sparse.vstack([counts, copies]))


def texts() -> Iterator[Row]:
    x = _texts()
    for job, which in {"above 0.7": {"delta": 0.7}, "10 a row": {"per_row": 10}}.items():
        yield _similar(f"42,000 made texts, cosine, {job}", x, x, which)


def _product_row(case: str, a, b, delta: float, truth, target: float) -> Row:
    from sparse_dot_topn import sp_matmul_topn

    ours = measure(lambda: cmm.topk(a, b, delta=delta), 5, 3)
    # It is given A by rows for nothing, and finds only the positive entries.
    factors = scipy.sparse.csr_matrix(a), scipy.sparse.csr_matrix(b)
    theirs = measure(
        lambda: sp_matmul_topn(*factors, 10, threshold=delta, n_threads=usable_cores()), 3, 1
    )
    accuracy = score(tuple(ours.result)[:2], truth)
    note = f"by the {ours.result.engine} engine"
    return compare(case, "sparse_dot_topn", ours, theirs, target=target, note=note, **accuracy)


def factors() -> Iterator[Row]:
    a, b = random_sparse(10**6, 3 * 10**6)
    case = "topk A B, n = 10⁶, 9·10⁶ terms that do not cancel"
    yield _product_row(case, a, b, 10.0, (abs(a @ b) > 10).nonzero(), 1)
    a, b, product = cancelling(10**5, 2000, 200, 2000)
    case = "topk A B, n = 10⁵, 1.6·10⁹ terms that cancel but for 2000"
    yield _product_row(case, a, b, 0.25, product.coords, 1)


def write_cells(path: Path, cells: int, genes: int, pairs: int) -> None:
    """An h5ad of counts, 5% nonzero, with cells as rows in CSR. Each of the first ``pairs``
    odd genes copies the gene before it in 55% to 95% of the cells.
    """
    import h5py

    random, indptr = np.random.default_rng(0), [np.zeros(1, np.int64)]
    shares = np.linspace(0.55, 0.95, pairs)
    with h5py.File(path, "w") as file:
        file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
        group = file.create_group("X")
        group.attrs.update(
            {"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": (cells, genes)}
        )
        indices, data = (
            group.create_dataset(key, (0,), kind, maxshape=(None,), chunks=(2**17,))
            for key, kind in (("indices", np.int32), ("data", np.float32))
        )
        for start in range(0, cells, 1000):
            draws = random.integers(2**16, size=(min(1000, cells - start), genes), dtype=np.uint16)
            copied = random.random((len(draws), pairs)) < shares
            np.copyto(draws[:, 1 : 2 * pairs : 2], draws[:, : 2 * pairs : 2], where=copied)
            at = np.flatnonzero(draws < 2**16 / 20)
            counts = 1 + np.floor(np.log2(2**16 / 20 / (draws.reshape(-1)[at] + 1)))
            indptr.append(len(data) + np.searchsorted(at, np.arange(1, len(draws) + 1) * genes))
            for dataset, more in ((indices, at % genes), (data, np.maximum(counts, 1))):
                dataset.resize((len(dataset) + len(at),))
                dataset[-len(at) :] = more.astype(dataset.dtype)
        group["indptr"] = np.concatenate(indptr)


def _first_genes(path: Path, cells: int, count: int) -> np.ndarray:
    import h5py

    dense = np.zeros((count, cells), np.float32)
    with h5py.File(path) as file:
        indptr = file["X/indptr"][:]
        for start in range(0, cells, 5000):
            pointers = indptr[start : start + 5001]
            genes, data = (file[key][pointers[0] : pointers[-1]] for key in ("X/indices", "X/data"))
            at = np.flatnonzero(genes < count)
            dense[genes[at], start + np.searchsorted(pointers, at + pointers[0], "right") - 1] = (
                data[at]
            )
    return dense


def single_cell(cells: int = 100_000, genes: int = 20_000, pairs: int = 200) -> Iterator[Row]:
    """The whole process against NumPy's products alone, on genes that are dense in memory already.

    The peer does a triangle of 2000 genes, and is scaled by the count of pairs.
    """
    search = ["--variables", "columns", "--measure", "pearson", "--delta", 0.5, "--memory", "1G"]
    with tempfile.TemporaryDirectory() as folder:
        write_cells(path := Path(folder, "cells.h5ad"), cells, genes, pairs)
        command = [sys.executable, "-m", "cmm", "pairs", path, *search, "--index-base", 0]
        ours = min((measure_command(command) for _ in range(2)), key=lambda run: run.seconds)
        some = _first_genes(path, cells, 2000)
    some -= some.mean(axis=1, keepdims=True)
    some /= np.sqrt(np.einsum("ij,ij->i", some, some))[:, None]
    theirs = measure(lambda: np.nonzero(np.triu(np.abs(some @ some.T) > 0.5, 1)), 1)
    lines = [line.split() for line in ours.result.splitlines() if line[0].isdigit()]
    found = np.array([line[:2] for line in lines], np.int64).T
    case = f"{genes:,} genes over {cells:,} cells from an h5ad, pearson above 0.5, --memory 1G"
    accuracy = score(found, theirs.result)
    yield compare(case, "NumPy", ours, theirs, (genes / len(some)) ** 2, target=5, **accuracy)


CASES = [names, names_process, many_names, texts, factors, single_cell]

if __name__ == "__main__":
    main(CASES)
