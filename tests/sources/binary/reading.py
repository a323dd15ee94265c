"""Reading a source the obvious way, and holding it to the contract of its strips."""

import numpy as np
import pytest

from cmm.base.errors import InputError
from cmm.base.panel import Restart, Sparse

ROOMY = 2**26


def entries(source, axis, span=None, memory=ROOMY, strip_bytes=2**20):
    """The rows, columns and values of one pass."""
    span = range(source.shape[axis]) if span is None else span
    try:
        strips = list(source.strips(axis, span, memory, strip_bytes))
    except Restart:
        strips = list(source.strips(axis, span, memory, strip_bytes))
    parts = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    all_ks = [k for ks, _ in strips for k in ks.tolist()]
    assert all_ks == sorted(set(all_ks))
    assert all(k in span for k in all_ks)
    if source.dense and source.shape[1 - axis]:
        assert all_ks == list(span)
    for ks, block in strips:
        assert ks.dtype == np.int64
        assert block.shape == (source.shape[1 - axis], len(ks))
        assert block.dtype == source.dtype
        assert block.dtype in (np.float32, np.float64)
        assert isinstance(block, Sparse) != source.dense
        indices, columns, values = _dense(block) if source.dense else _sparse(block)
        parts.append((indices, ks[columns], values))
    indices, ks, values = map(np.concatenate, zip(*parts, strict=True))
    return (indices, ks, values) if axis else (ks, indices, values)


def _dense(block):
    assert type(block) is np.ndarray
    assert block.flags.aligned
    assert block.itemsize in block.strides
    assert min(block.strides) >= 0
    indices, columns = np.nonzero(block)
    return indices, columns, block[indices, columns]


def _sparse(block):
    indptr, indices, values = arrays = block.indptr, block.indices, block.values
    assert (indptr.dtype, indices.dtype) == (np.int64, np.int32)
    assert all(array.flags.c_contiguous and array.flags.aligned for array in arrays)
    assert (indptr[0], indptr[-1], len(values)) == (0, len(indices), len(indices))
    assert ((indices >= 0) & (indices < block.shape[0])).all()
    columns = np.repeat(np.arange(block.shape[1]), np.diff(indptr))
    assert len(np.unique(columns << 32 | indices)) == len(indices)
    return indices, columns, values


def read(source, axis, *limits, **more):
    """One pass, as a dense array of the whole shape."""
    rows, cols, values = entries(source, axis, *limits, **more)
    matrix = np.zeros(source.shape)
    matrix[rows, cols] = values
    return matrix


def assert_reads(source, expected):
    """The source gives exactly that matrix, by rows and by columns. Closes it."""
    assert source.shape == np.shape(expected)
    for axis in (0, 1):
        np.testing.assert_array_equal(read(source, axis), np.asarray(expected, float))
    source.close()


def assert_any_pass_reads(source, expected, rng):
    """The same for random spans, budgets and strip sizes. Closes it."""
    assert source.shape == expected.shape
    if rng.random() < 0.5:
        source.keep()
    for axis in rng.permutation([0, 0, 1, 1]).tolist():
        ends = sorted(rng.integers(source.shape[axis] + 1, size=2).tolist())
        span = range(*ends) if rng.random() < 0.6 else range(source.shape[axis])
        wanted = np.zeros(expected.shape)
        box = (slice(None), slice(span.start, span.stop))[:: 1 if axis else -1]
        wanted[box] = expected[box]
        memory, strip_bytes = (int(2 ** rng.uniform(low, 17)) for low in (7, 0))
        np.testing.assert_array_equal(read(source, axis, span, memory, strip_bytes), wanted)
    source.close()


def assert_refused(opener, match, error=InputError):
    """Opening it, or else a pass along either axis, fails with that message."""

    def attempt(axis):
        source = opener()
        try:
            entries(source, axis)
        finally:
            source.close()

    for axis in (0, 1):
        with pytest.raises(error, match=match):
            attempt(axis)


def random_matrix(rng, dtype=float, largest=40):
    """Small whole numbers, which every type holds, at any density and in any shape."""
    shape = rng.integers(1, largest, 2)
    values = rng.integers(-100 * (np.dtype(dtype).kind in "if"), 100, shape)
    return (values * (rng.random(shape) < rng.choice([0, 0.05, 0.3, 1, 1]))).astype(dtype)


REAL_TYPES = ["?", "i1", "u1", "f2", "g"] + [
    order + kind for order in "<>" for kind in ("i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8")
]
