"""Matrices laid out as other software lays them out."""

import numpy as np
import scipy.sparse


def untidy(matrix, layout, rng):
    """CSR, CSC or COO with the entries out of order, some split in two, and some zeros stored."""
    rows, cols = np.nonzero((matrix != 0) | (rng.random(matrix.shape) < 0.05))
    twice = np.flatnonzero(rng.random(len(rows)) < rng.choice([0, 0.3]))
    values = matrix[rows, cols]
    values[twice] -= 1
    values = np.append(values, np.ones(len(twice), values.dtype))
    order = rng.permutation(len(values))
    rows, cols = np.append(rows, rows[twice])[order], np.append(cols, cols[twice])[order]
    if layout == "coo":
        return scipy.sparse.coo_array((values[order], (rows, cols)), matrix.shape)
    lines, indices = (rows, cols) if layout == "csr" else (cols, rows)
    by_line = np.argsort(lines, kind="stable")
    indptr = np.searchsorted(lines[by_line], np.arange(matrix.shape[layout == "csc"] + 1))
    kind = getattr(scipy.sparse, f"{layout}_array")
    return kind((values[order][by_line], indices[by_line], indptr), matrix.shape)


def _parts(parent, key, matrix, names=("data", "indices", "indptr"), index=None, **options):
    group = parent.create_group(key)
    arrays = matrix.data, matrix.indices.astype(index or "i4"), matrix.indptr.astype(index or "i4")
    for name, array in zip(names, arrays, strict=True):
        group.create_dataset(name, data=array, maxshape=(None,) if options else None, **options)
    return group


def anndata(parent, key, matrix, **options):
    group = _parts(parent, key, matrix, **options)
    group.attrs.update({"encoding-type": f"{matrix.format}_matrix", "shape": matrix.shape})
    return group


def old_anndata(parent, key, matrix, **options):
    group = _parts(parent, key, matrix, **options)
    group.attrs.update({"h5sparse_format": matrix.format, "h5sparse_shape": matrix.shape})
    return group


def tenx(parent, key, matrix, **options):
    group = _parts(parent, key, matrix, **options)
    group["shape"] = np.array(matrix.shape, "i4")
    group["barcodes"] = np.array([f"cell{j}" for j in range(matrix.shape[1])], "S")
    return group


def matlab(parent, key, matrix, **options):
    group = _parts(parent, key, matrix, ("data", "ir", "jc"), **{**options, "index": "u8"})
    group.attrs["MATLAB_class"] = np.bytes_("double")
    group.attrs["MATLAB_sparse"] = np.uint64(matrix.shape[0])
    return group


SPARSE_WRITERS = [
    (anndata, "csr"),
    (anndata, "csc"),
    (old_anndata, "csr"),
    (old_anndata, "csc"),
    (tenx, "csc"),
    (matlab, "csc"),
]
