"""Holding a source to a known matrix, and its strips to the layout that kernels assume."""

from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from cmm.base.errors import CmmError, InputError
from cmm.base.panel import Sparse
from cmm.base.reading import ReadOptions
from cmm.sources.opening import open_source
from tests.sources.reading import entries_of, matrix_of


def checked(source):
    def strips(axis, span, *limits):
        ks = []
        for strip in source.strips(axis, span, *limits):
            assert isinstance(strip.block, Sparse) != source.dense
            (_check_dense if source.dense else _check_sparse)(strip.block)
            ks += strip.ks.tolist()
            yield strip
        assert not (source.dense and source.entries) or ks == list(span)

    assert source.dtype in (np.float32, np.float64)
    return SimpleNamespace(shape=source.shape, dtype=source.dtype, strips=strips)


def _check_dense(block):
    assert type(block) is np.ndarray
    assert block.flags.aligned
    assert not block.size or (block.itemsize in block.strides and min(block.strides) >= 0)


def _check_sparse(block):
    indptr, indices, values = arrays = block.indptr, block.indices, block.values
    assert all(array.flags.c_contiguous and array.flags.aligned for array in arrays)
    assert (indptr[0], indptr[-1], len(values)) == (0, len(indices), len(indices))


def assert_reads(source, expected):
    """The source gives exactly that matrix, by rows and by columns. Closes it."""
    assert source.shape == np.shape(expected)
    for axis in (0, 1):
        np.testing.assert_array_equal(matrix_of(checked(source), axis), np.asarray(expected, float))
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
        found = matrix_of(checked(source), axis, span=span, memory=memory, strip_bytes=strip_bytes)
        np.testing.assert_array_equal(found, wanted)
    source.close()


def assert_refused(opener, match, error=InputError):
    """Opening it, or else a pass along either axis, fails with that message."""

    def attempt(axis):
        source = opener()
        try:
            entries_of(source, axis)
        finally:
            source.close()

    for axis in (0, 1):
        with pytest.raises(error, match=match):
            attempt(axis)


def assert_holds(source, entries):
    """The source gives just these {(row, column): value}, without ever being made dense."""
    for axis in (0, 1):
        rows, cols, values = (part.tolist() for part in entries_of(checked(source), axis))
        assert dict(zip(zip(rows, cols, strict=True), values, strict=True)) == entries
    source.close()


def random_matrix(rng, dtype=float, largest=40):
    """Small whole numbers, which every type holds, at any density and in any shape."""
    shape = rng.integers(1, largest, 2)
    values = rng.integers(-100 * (np.dtype(dtype).kind in "if"), 100, shape)
    return (values * (rng.random(shape) < rng.choice([0, 0.05, 0.3, 1, 1]))).astype(dtype)


REAL_TYPES = ["?", "i1", "u1", "f2", "g"] + [
    order + kind for order in "<>" for kind in ("i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8")
]


def opened(matrix, **options):
    return open_source(matrix, "A", ReadOptions.of(options))


def assert_named(source, expected, rows, cols):
    """The source gives that matrix, and has those names. Closes it."""
    assert (source.labels(0), source.labels(1)) == (rows, cols)
    assert_reads(source, expected)


def assert_survives_damage(path, expected, rng, rounds=60):
    """Cut short or with bytes changed, a file is refused or gives a matrix: it never crashes."""
    whole, refusals = path.read_bytes(), 0
    for number in range(rounds):
        data, at = bytearray(whole), rng.integers(8, len(whole))
        data[at:] = b"" if number % 3 == 0 else rng.bytes(2) + whole[at + 2 :]
        path.write_bytes(data)
        try:
            with closing(opened(path)) as source:
                found = matrix_of(source, 0), source.labels(0)
        except CmmError:
            refusals += 1
        else:
            assert number % 3 or np.array_equal(found[0], expected)
    assert refusals >= rounds // 3
