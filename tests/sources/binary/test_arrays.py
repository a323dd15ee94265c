import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse

from cmm.sources.arrays import open_object
from tests.sources.binary.reading import (
    REAL_TYPES,
    assert_any_pass_reads,
    assert_holds,
    assert_reads,
    assert_refused,
    random_matrix,
)
from tests.sources.binary.writing import untidy


def misaligned(matrix):
    copy = np.empty(matrix.nbytes + 1, np.uint8)[1:].view(matrix.dtype).reshape(matrix.shape)
    copy[:] = matrix
    return copy


VIEWS = [
    np.array,
    np.asfortranarray,
    misaligned,
    np.ma.array,
    lambda matrix: matrix.view(np.matrix),
    lambda matrix: matrix[::-1, ::-1],
    lambda matrix: matrix[::2, ::3],
    lambda matrix: matrix[:, ::-2].T,
    lambda matrix: np.broadcast_to(matrix[:1], matrix.shape),
]


@pytest.mark.parametrize("dtype", REAL_TYPES)
def test_arrays_of_every_type_and_stride(dtype):
    rng = np.random.default_rng(REAL_TYPES.index(dtype))
    for view in VIEWS:
        matrix = view(random_matrix(rng, dtype, 20))
        source = open_object(matrix, "A")
        assert source.integer == (matrix.dtype.kind != "f")
        assert source.dtype == ("f4" if dtype.endswith("f4") else "f8")
        assert_any_pass_reads(source, np.asarray(matrix), rng)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("axis", [0, 1])
def test_floats_are_not_copied(order, dtype, axis):
    matrix = np.ones((64, 64), dtype, order)
    blocks = [block for _, block in open_object(matrix, "A").strips(axis, range(64), 4096, 4096)]
    assert len(blocks) > 1
    assert all(np.shares_memory(block, matrix) and not block.flags.writeable for block in blocks)
    assert matrix.flags.writeable


def test_sparse_entries_are_not_copied_along_the_grain():
    matrix = scipy.sparse.csc_array(np.ones((9, 9)))
    for _, block in open_object(matrix, "A").strips(1, range(9), 2**20, 300):
        assert np.shares_memory(block.values, matrix.data)
        assert np.shares_memory(block.indices, matrix.indices)


@pytest.mark.parametrize(
    ("given", "expected", "integer"),
    [
        ([[1, 2], [3, 4]], [[1, 2], [3, 4]], True),
        ([1.5, 2], [[1.5], [2]], False),
        ([[Fraction(1, 2), True]], [[0.5, 1]], False),
        ([[2**70, -1]], [[2.0**70, -1]], True),
        (np.array([[1, 2.5]], object), [[1, 2.5]], False),
        (np.empty((0, 3)), np.empty((0, 3)), False),
        (scipy.sparse.csr_array((3, 0)), np.empty((3, 0)), False),
        (scipy.sparse.coo_array(np.array([0, 2, 0])), [[0], [2], [0]], True),
    ],
)
def test_things_that_stand_for_a_matrix(given, expected, integer):
    source = open_object(given, "A")
    assert source.integer == integer
    assert_reads(source, expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.ones((2, 2), complex), "A holds complex values"),
        (scipy.sparse.eye_array(2, dtype=complex), "A holds complex values"),
        (np.array([["1", "2"]]), "text, not numbers"),
        (np.array([["1", 2]], object), "'1' at row 1, column 1"),
        ([[1, None]], "None at row 1, column 2"),
        ([[1, 2], [3]], "cannot be made a NumPy array"),
        (np.ones((2, 2), "M8[s]"), "dates"),
        (np.ones((2, 2), "f8,i4"), "compound records"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 3), "masked value at row 2, column 1"),
        ([np.ma.masked_equal([1, 2], 2)], "masked value at row 1, column 2"),
        (np.ones((2, 3, 4)), "three dimensions"),
        (3.0, "single value"),
        ({"a": 1}, "is a dict, not a matrix"),
        (None, "not a matrix"),
        ([[10**400]], "too large for float64"),
        (scipy.sparse.coo_array((2**31, 2)), "dimensions from 0 to 2147483647"),
    ],
)
def test_things_that_do_not(given, message):
    assert_refused(lambda: open_object(given, "A"), message)


@pytest.mark.skipif(np.finfo("g").maxexp == 1024, reason="long double is float64 here")
def test_long_doubles_beyond_float64_are_refused():
    assert_refused(lambda: open_object(np.full((1, 1), 10, "g") ** 400, "A"), "too large")


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array, scipy.sparse.coo_array])
@pytest.mark.parametrize(
    ("value", "warnings"), [(2**53, 0), (2**53 + 1, 1), (-(2**63), 1), (2**64 - 1, 1)]
)
def test_rounded_integers_are_reported_once(kind, value, warnings, caplog):
    assert_reads(open_object(kind(np.full((2, 2), value)), "A"), np.full((2, 2), float(value)))
    assert caplog.text.count("beyond 2^53") == warnings


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"])
def test_every_sparse_format(layout, either_route):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        matrix = random_matrix(rng, rng.choice(["?", "i1", "u8", "f4", "f8"]), 12)
        matrix = np.kron(matrix, np.ones((2, 3), matrix.dtype))
        kind = getattr(scipy.sparse, f"{layout}_{rng.choice(['array', 'matrix'])}")
        sparse = kind(matrix, blocksize=(2, 3)) if layout == "bsr" else kind(matrix)
        assert_any_pass_reads(open_object(sparse, "A"), matrix, rng)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_repeats_are_added_and_the_matrix_is_left_alone(layout, either_route):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        matrix = random_matrix(rng, rng.choice(["i2", "f4", "f8"]), 25)
        sparse = untidy(matrix, layout, rng)
        sparse.has_canonical_format = True  # stale, as after editing the arrays
        before = pickle.dumps(sparse)
        assert_any_pass_reads(open_object(sparse, "A"), matrix, rng)
        assert pickle.dumps(sparse) == before


def test_a_repeated_true_is_one(either_route):
    matrix = scipy.sparse.csr_array(([True, True], [1, 1], [0, 2, 2]), (2, 2))
    assert_reads(open_object(matrix, "A"), matrix.toarray())


def test_diagonals_with_padding():
    matrix = scipy.sparse.dia_array((np.arange(1.0, 21).reshape(4, 5), [-2, 0, 3, 9]), (6, 4))
    assert_reads(open_object(matrix, "A"), matrix.toarray())


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_many_ks_in_each_bin_and_many_pieces(layout):
    rng = np.random.default_rng(0)
    places = rng.integers((5000, 300_000), size=(600_000, 2)).T
    matrix = scipy.sparse.coo_array((rng.integers(1, 9, 600_000), tuple(places)), (5000, 300_000))
    source, span = open_object(matrix.asformat(layout), "A"), range(1234, 290_001)
    strips = list(source.strips(1, span, 2**28, 2**19))
    found = scipy.sparse.hstack([block.to_scipy() for _, block in strips])
    ks = np.concatenate([ks for ks, _ in strips])
    assert (found != matrix.tocsc()[:, ks]).nnz == 0
    assert found.sum() == matrix.tocsc()[:, span.start : span.stop].sum()


@pytest.mark.parametrize(
    ("part", "at", "value", "message"),
    [
        ("indices", 1, 3, r"indices\[1\] is 3, outside 0 to 2"),
        ("indices", 2, -1, r"indices\[2\] is -1"),
        ("indptr", 0, 1, "starts at 1"),
        ("indptr", 2, 0, "decreases"),
        ("indptr", 3, 99, "beyond the 3 entries"),
        ("indptr", 3, 2, "ends at 2"),
    ],
)
def test_edited_index_arrays_are_refused(part, at, value, message, either_route):
    matrix = scipy.sparse.csr_array(np.eye(3))
    getattr(matrix, part)[at] = value
    assert_refused(lambda: open_object(matrix, "A"), message)


def test_edited_coordinates_are_refused(either_route):
    matrix = scipy.sparse.coo_array(np.eye(3))
    matrix.col[1] = 7
    assert_refused(lambda: open_object(matrix, "A"), r"col\[1\] is 7")


def test_a_huge_shape_with_few_entries():
    last = 2**31 - 2
    matrix = scipy.sparse.coo_array(([1.0, 2.0], ([0, last], [last, 5])), (last + 1, last + 1))
    assert_holds(open_object(matrix, "A"), {(0, last): 1, (last, 5): 2})
