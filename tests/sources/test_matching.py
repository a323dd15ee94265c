"""Two inputs whose samples have names."""

import numpy as np
import pytest
import scipy.sparse

import cmm
from cmm.base.errors import InputError
from cmm.sources.matching import matched
from tests.sources.binary.reading import assert_any_pass_reads, opened, random_matrix


def named(matrix, axis, names, form=np.array):
    source = opened(form(matrix))
    source.name_by(lambda asked: names and list(names) if asked == axis else None)
    return source


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array, scipy.sparse.coo_array])
@pytest.mark.parametrize("axis", [0, 1])
def test_another_order_is_matched_by_name(axis, form):
    rng = np.random.default_rng(0)
    for _ in range(10):
        matrix = random_matrix(rng)
        names, order = (
            np.arange(matrix.shape[axis]).astype(str),
            rng.permutation(matrix.shape[axis]),
        )
        second = named(matrix.take(order, axis), axis, names[order].tolist(), form)
        found = matched(named(matrix, axis, names.tolist()), second, axis)
        assert found.labels(axis) == names.tolist()
        assert found.place(*(order[0], 0)[:: 1 - 2 * axis]) == second.place(0, 0)
        assert_any_pass_reads(found, matrix, rng)


@pytest.mark.parametrize(("ours", "theirs"), [("aab", "aab"), (None, "abc"), ("abc", None)])
def test_otherwise_samples_go_by_position(ours, theirs):
    second = named(np.eye(3), 1, theirs)
    assert matched(named(np.eye(3), 1, ours), second, 1) is second


@pytest.mark.parametrize(
    ("ours", "theirs", "cause"),
    [
        ("abc", "abd", r"1 sample that the other lacks \('c'\), and .* \('d'\)"),
        ("ab", "cba", r"none that the other lacks, and .* \('c'\)"),
        ("aab", "aba", "has 2 named 'a'"),
        ("ab", "abb", "has 2 named 'b'"),
    ],
)
def test_samples_that_cannot_be_matched_are_refused(ours, theirs, cause):
    with pytest.raises(InputError, match=cause):
        matched(named(np.eye(len(ours)), 1, ours), named(np.eye(len(theirs)), 1, theirs), 1)


@pytest.mark.parametrize("variables", ["rows", "columns"])
def test_pairs_matches_samples_and_a_product_does_not(variables, caplog):
    pd, rng = pytest.importorskip("pandas"), np.random.default_rng(0)
    x, y = (pd.DataFrame(rng.normal(size=(9, n)), list("abcdefghi")) for n in (3, 4))
    shuffled, expected = y.iloc[rng.permutation(9)], (x.T @ y).to_numpy()
    inputs = (x.T, shuffled.T) if variables == "rows" else (x, shuffled)
    found = cmm.pairs(*inputs, variables, "dot", k=12)
    np.testing.assert_allclose(found.to_sparse().toarray(), expected)
    assert "goes by position" not in caplog.text
    found = cmm.topk(x.T, shuffled, k=12)
    np.testing.assert_allclose(found.to_sparse().toarray(), x.to_numpy().T @ shuffled.to_numpy())
    assert "goes by position" in caplog.text


@pytest.mark.parametrize("form", ["frame", "series", "parquet"])
@pytest.mark.parametrize("shuffled_first", [False, True])
def test_a_default_index_is_matched_with_a_shuffled_one(form, shuffled_first, tmp_path, caplog):
    pd, rng = pytest.importorskip("pandas"), np.random.default_rng(0)
    x, y = pd.DataFrame(rng.normal(size=(12, 3))), pd.DataFrame({"y": rng.normal(size=12)})
    inputs, expected = [x.add_prefix("x"), y.sample(frac=1, random_state=0)], x.corrwith(y["y"])
    if form == "series":
        inputs[1] = inputs[1]["y"]
    if form == "parquet":
        pytest.importorskip("pyarrow")
        for at, frame in enumerate(inputs):
            inputs[at] = tmp_path / f"{at}.parquet"
            frame.to_parquet(inputs[at])
    order = slice(None, None, -1 if shuffled_first else 1)
    found = cmm.pairs(*inputs[order], "columns", "pearson", k=3, missing_value=-99)
    np.testing.assert_allclose(found.to_sparse().toarray().ravel(), expected)
    cmm.topk(*inputs[order], transpose_a=True)
    assert "goes by position" in caplog.text


def test_an_array_goes_by_position_beside_a_shuffled_index():
    pd, rng = pytest.importorskip("pandas"), np.random.default_rng(0)
    x, y = rng.normal(size=(12, 3)), pd.Series(rng.normal(size=12), rng.permutation(12))
    found = cmm.pairs(x, y, "columns", "dot", k=3)
    np.testing.assert_allclose(found.to_sparse().toarray().ravel(), x.T @ y.to_numpy())


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("axis", [None, 0, 1])
def test_a_difference_warns_of_names_in_another_order(axis, transposed, caplog):
    pd, rng = pytest.importorskip("pandas"), np.random.default_rng(0)
    a = pd.DataFrame(rng.normal(size=(3, 5)), list("abc"))
    b = pd.DataFrame(rng.normal(size=(5, 4)), columns=list("wxyz"))
    c = a @ b if axis is None else (a @ b).sort_index(axis=axis, ascending=False)
    factors = (a.T, b.T) if transposed else (a, b)
    cmm.topk(*factors, minus=c, transpose_a=transposed, transpose_b=transposed)
    clashes = ["row 'c' is subtracted from 'a'", "column 'z' is subtracted from 'w'"]
    assert [clash in caplog.text for clash in clashes] == [axis == 0, axis == 1]
