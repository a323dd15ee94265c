"""Reading a source as a pass does, while holding it to the contract that kernels rely on."""

import numpy as np

from cmm.base.panel import Restart, Sparse
from cmm.base.reading import ReadOptions
from cmm.sources.opening import open_source


def entries_of(source, axis, span=None, memory=2**26, strip_bytes=2**20):
    """Rows, columns and values."""
    span = range(source.shape[axis]) if span is None else span
    try:
        strips = list(source.strips(axis, span, memory, strip_bytes))
    except Restart:
        strips = list(source.strips(axis, span, memory, strip_bytes))
    parts, last = [(np.empty(0, int), np.empty(0, int), np.empty(0))], span.start - 1
    for ks, block in strips:
        assert block.shape == (source.shape[1 - axis], len(ks))
        assert (block.dtype, ks.dtype) == (source.dtype, np.int64)
        assert (np.diff(ks, prepend=last, append=span.stop) > 0).all()
        last = ks[-1] if len(ks) else last
        if isinstance(block, Sparse):
            assert (block.indptr.dtype, block.indices.dtype) == (np.int64, np.int32)
            at, others = np.repeat(np.arange(len(ks)), np.diff(block.indptr)), block.indices
            assert ((others >= 0) & (others < block.shape[0])).all()
            assert np.diff(np.sort(at << 32 | others)).all()
            parts.append((ks[at], others, block.values))
        else:
            others, at = np.nonzero(block)
            parts.append((ks[at], others, block[others, at]))
    ks, others, values = map(np.concatenate, zip(*parts, strict=True))
    return (others, ks, values) if axis else (ks, others, values)


def matrix_of(source, axis, **options):
    rows, cols, values = entries_of(source, axis, **options)
    matrix = np.zeros(source.shape)
    matrix[rows, cols] = values
    return matrix


def read_matrix(path, axis=1, assume_sorted=False, **options):
    source = open_source(path, "A", ReadOptions(assume_sorted=assume_sorted))
    try:
        return matrix_of(source, axis, **options)
    finally:
        source.close()
