"""Slow, obvious versions of what cmm computes, written from the documented format."""

import numpy as np
import scipy.sparse

PRIME = 2**31 - 1


def place(polynomial, index, tiles, size):
    """Group, offset and sign of each index, in Python's own integers."""
    c0, c1, c2, c3 = map(int, polynomial)
    v = np.array([(c0 + c1 * i + c2 * i**2 + c3 * i**3) % PRIME for i in map(int, index)], np.int64)
    return (v // 2) * tiles // 2**30, (v // 2) % size, np.where(v % 2, -1, 1)


def table_of(product, hashes):
    """Hash an explicit product, dense or sparse, entry by entry."""
    product = scipy.sparse.coo_array(product)
    rows, row_of = np.unique(product.row, return_inverse=True)
    cols, col_of = np.unique(product.col, return_inverse=True)
    tiles, size = hashes.tiles, hashes.buckets // hashes.tiles**2
    table = np.zeros((len(hashes.polynomials), hashes.buckets))
    for cells, (for_rows, for_cols) in zip(table, hashes.polynomials, strict=True):
        g1, z1, s1 = (part[row_of] for part in place(for_rows, rows, tiles, size))
        g2, z2, s2 = (part[col_of] for part in place(for_cols, cols, tiles, size))
        z = z1 ^ z2 if hashes.transform == "wht" else (z1 + z2) % size
        np.add.at(cells, (g1 * tiles + g2) * size + z, s1 * s2 * product.data)
    return table
