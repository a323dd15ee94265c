"""Matrices, and files of them, for the cluster's tests."""

import gzip

import h5py
import numpy as np
import scipy.sparse

SIZES = {"buckets": 256, "depth": 3}


def random_matrix(seed, shape, density=1.0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(shape) * (rng.random(shape) < density)


def market_text(matrix, layout="coordinate", symmetry="general", order="shuffled"):
    """A shuffled file also has repeats, and with a symmetry entries from both triangles."""
    kept = np.ones(matrix.shape, bool)
    if symmetry != "general":
        kept = np.tril(kept, -(symmetry == "skew-symmetric"))
    cols, rows = np.nonzero(kept.T if layout == "array" else (kept & (matrix != 0)).T)
    size = f"{matrix.shape[0]} {matrix.shape[1]}"
    if layout == "array":
        lines = list(map(repr, matrix[rows, cols].tolist()))
    else:
        rng, shares = np.random.default_rng(0), np.ones(len(rows))
        at = np.argsort(rows, kind="stable") if order == "rows" else np.arange(len(rows))
        if order == "shuffled":
            shares[::7], at = 0.5, rng.permutation(np.append(at, at[::7]))
            swapped = (symmetry != "general") & (rng.random(len(rows)) < 0.3)
            rows, cols = np.where(swapped, cols, rows), np.where(swapped, rows, cols)
        values = (matrix[rows, cols] * shares).tolist()
        lines = [f"{rows[n] + 1} {cols[n] + 1} {values[n]!r}" for n in at]
        size += f" {len(lines)}"
    return "\n".join([f"%%MatrixMarket matrix {layout} real {symmetry}", size, *lines, ""])


def write(path, matrix, form, symmetry="general"):
    """Store a matrix in one of the forms below, and return the path as text."""
    if form == "npy":
        with open(path, "wb") as file:
            np.save(file, matrix)
    elif form == "hdf5":
        with h5py.File(path, "w") as file:
            file.create_dataset("X", data=matrix, chunks=True, compression="gzip")
    elif form in ("csr", "csc"):
        sparse = scipy.sparse.coo_array(matrix).asformat(form)
        with h5py.File(path, "w") as file:
            group = file.create_group("X")
            group.attrs.update({"encoding-type": f"{form}_matrix", "shape": matrix.shape})
            group.update({key: getattr(sparse, key) for key in ("data", "indices", "indptr")})
    else:
        layout = "array" if "array" in form else "coordinate"
        order = form if form in ("rows", "columns") else "shuffled"
        data = market_text(matrix, layout, symmetry, order).encode(
            "utf-16" if form == "utf-16" else "ascii"
        )
        path.write_bytes(gzip.compress(data) if "gzip" in form else data)
    return str(path)


def assert_close(got, wanted):
    np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-10 * np.abs(wanted).max(initial=0))


def assert_same(remote, local):
    """Every sum agrees to rounding, and the inputs' checksums exactly."""
    got, wanted = remote._contents, local._contents
    assert got.sums.keys() == wanted.sums.keys()
    for name, array in wanted.sums.items():
        assert_close(got.sums[name], array)
    assert got.parts == wanted.parts
