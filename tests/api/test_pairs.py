"""`pairs` and `topk` against NumPy, SciPy and pandas."""

import logging
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import scipy.stats

import cmm
from tests.answers import assert_answer, assert_same, dense, matrix_of

MEASURES = ["pearson", "spearman", "cosine", "covariance", "dot"]
FORMS = [
    np.asarray,
    np.asfortranarray,
    scipy.sparse.csr_array,
    scipy.sparse.csc_array,
    scipy.sparse.coo_array,
]


def awkward(random, count, width):
    """Related variables, with ties, twins, opposites, constants and zeros."""
    x = random.normal(size=(count, 3)) @ random.normal(size=(3, width))
    x += random.normal(size=x.shape) * random.choice([0.1, 1, 5], (count, 1))
    if random.random() < 0.5:
        x = np.round(x)
    x *= random.random(x.shape) < random.choice([0.2, 1])
    for source, factor in zip(random.integers(count, size=4), (1, 1, -1, 0), strict=True):
        x[random.integers(count)] = factor * x[source]
    x[random.integers(count)] = 0.1
    return x.astype(random.choice([np.float32, np.float64]))


def any_which(random, values):
    sizes = np.abs(values[np.isfinite(values)])
    options = {
        "delta": min(np.quantile(np.append(sizes, 0), random.choice([0, 0.5, 0.98])), 0.999),
        "k": int(random.choice([1, 7, 2000])),
        "per_row": int(random.choice([1, 3, 500])),
    }
    which = {name: value for name, value in options.items() if random.random() < 0.5}
    return which | {"sign": str(random.choice(["both", "positive", "negative"]))}


def any_resources(random):
    return {"threads": int(random.integers(1, 4)), "memory": random.choice(["4K", "300K", "1G"])}


def scale_of(values):
    return max(np.abs(values[np.isfinite(values)]).max(initial=0), 1)


@pytest.mark.parametrize("memory", ["300K", "1G"])
def test_the_exact_engine_passes_over_whole_tiles_of_constant_variables(memory):
    for seed in range(4):
        random = np.random.default_rng(seed)
        x = random.normal(size=(900, 20))
        x[random.random(900) < 0.3] = x[seed * 150 :][:400] = 2
        y = x[::-1] if seed % 2 else None
        for which in ({"delta": 0.6}, {"per_row": 2}):
            found = cmm.pairs(x, y, measure="pearson", engine="exact", memory=memory, **which)
            assert_answer(found, matrix_of(x, y, "pearson"), y is None, 1e-12, **which)


@pytest.mark.parametrize("measure", MEASURES)
def test_every_selector_and_sign_gives_the_oracles_answer(measure):
    for seed in range(40):
        random = np.random.default_rng([seed, MEASURES.index(measure)])
        width = random.choice([2, 5, 70])
        x = awkward(random, random.choice([1, 2, 40, 300]), width)
        y = awkward(random, random.choice([1, 150]), width) if seed % 3 == 0 else None
        values = matrix_of(x, y, measure)
        which, variables = any_which(random, values), random.choice(["rows", "columns"])
        given = [
            None if m is None else FORMS[random.integers(5)](m if variables == "rows" else m.T)
            for m in (x, y)
        ]
        found = cmm.pairs(*given, variables, measure, **which, **any_resources(random))
        assert_answer(found, values, y is None, 1e-12 * scale_of(values), **which)
        assert_same(found, cmm.pairs(*given, variables, measure, **which))
        assert found.shape == values.shape


@pytest.mark.parametrize("form", FORMS[::2])
def test_ties_go_to_the_lower_row_and_then_the_lower_column(form):
    for seed in range(25):
        random = np.random.default_rng(seed)
        x = random.integers(-1, 2, (random.choice([30, 330]), 6))
        values = matrix_of(x, None, "dot")
        which = any_which(random, values) | ({"delta": 3} if seed % 4 == 0 else {})
        found = cmm.pairs(form(x), measure="dot", **which, **any_resources(random))
        assert_answer(found, values, True, 0, **which)


@pytest.mark.parametrize("minus", [None, *FORMS[::2]])
def test_products_give_the_oracles_answer(minus):
    for seed in range(20):
        random = np.random.default_rng(seed)
        a, b = (dense(awkward(random, random.choice([3, 200]), 30)) for _ in range(2))
        c = np.where(random.random((len(a), len(b))) < 0.7, a @ b.T, 1) * (minus is not None)
        c *= random.random(c.shape) < random.choice([0.1, 1])
        values, flips = a @ b.T - c, random.random(2) < 0.5
        which = any_which(random, values)
        found = cmm.topk(
            FORMS[random.integers(5)](a.T if flips[0] else a),
            FORMS[random.integers(5)](b if flips[1] else b.T),
            transpose_a=flips[0],
            transpose_b=flips[1],
            minus=minus and minus(c),
            **which,
            **any_resources(random),
        )
        assert_answer(found, values, False, 1e-12 * scale_of(a @ b.T), **which)


@pytest.mark.parametrize("form", FORMS[::2])
def test_a_matrix_times_its_transpose_has_both_triangles_and_its_diagonal(form):
    for seed in range(20):
        random = np.random.default_rng(seed)
        x = random.integers(-2, 3, (random.choice([1, 2, 257]), 5))
        which, given = any_which(random, x @ x.T), form(x)
        options = {"engine": random.choice(["exact", "screen"]), **any_resources(random)}
        found = cmm.topk(given, given, transpose_b=True, **which, **options)
        assert_answer(found, x @ x.T, False, 0, **which)


def test_a_product_that_cancels_beyond_float32_is_answered_without_computing_each_pair(monkeypatch):
    from cmm.measures.comparison import Comparison

    counts, values = [], Comparison.values
    monkeypatch.setattr(Comparison, "values", lambda *x: counts.append(len(x[1])) or values(*x))
    random = np.random.default_rng(0)
    a, b = 1e4 * random.normal(size=(2, 600, 20))
    few = np.eye(600, 1), np.arange(600)[:, None] % 100 == 0
    a, b = np.hstack([a, a, few[0]]), np.hstack([b, -b, few[1]]).T
    assert_answer(cmm.topk(a, b, delta=0.5, engine="exact"), a @ b, False, 1e-5, delta=0.5)
    assert sum(counts) < 100


@pytest.mark.parametrize("measure", ["pearson", "cosine", "spearman"])
@pytest.mark.parametrize("form", FORMS[::2])
def test_the_scale_of_a_variable_does_not_matter(measure, form):
    x = dense(awkward(np.random.default_rng(1), 60, 20))
    scales = 2.0 ** np.random.default_rng(2).choice([-1000, -100, 0, 100, 1000], (60, 1))
    expected = cmm.pairs(form(x), measure=measure, delta=0.3)
    assert_same(cmm.pairs(form(x * scales), measure=measure, delta=0.3), expected)
    tiny = (x * 2.0**-100).astype(np.float32)  # its squares underflow in float32
    assert_answer(
        cmm.pairs(form(tiny), measure=measure, delta=0.3),
        matrix_of(dense(tiny) * 2.0**100, None, measure),
        True,
        delta=0.3,
    )


@pytest.mark.parametrize("measure", ["pearson", "covariance"])
@pytest.mark.parametrize("form", FORMS[::2])
def test_a_large_mean_costs_no_digits(measure, form):
    x = np.random.default_rng(3).integers(-9, 10, (50, 7)).astype(float)
    found = cmm.pairs(form(x + 2.0**52), measure=measure, delta=0.4)
    assert_answer(found, matrix_of(x, None, measure), True, delta=0.4)


@pytest.mark.parametrize("measure", MEASURES[:3])
@pytest.mark.parametrize("form", FORMS[::2])
def test_twins_have_a_value_of_exactly_one(measure, form):
    x = np.random.default_rng(4).normal(size=(40, 333)) + 3
    rows, cols, values = cmm.pairs(form(np.vstack([x, x])), measure=measure, delta=0.999999)
    assert (rows.tolist(), cols.tolist()) == (list(range(40)), list(range(40, 80)))
    assert (values == 1).all()


def test_a_small_term_beside_huge_ones_is_kept_and_an_overflow_is_refused():
    a, b = np.array([[1e150, 1e-150, 0]]), np.array([[0], [1e-100], [1e150]])
    assert cmm.topk(a, b).values.tolist() == (a @ b)[0].tolist()
    with pytest.raises(cmm.InputError, match="overflows"):
        cmm.topk(a * 1e10, b * 1e10)
    for engine in ("exact", "screen", "index"):  # only its product with itself would overflow
        found = cmm.pairs([[1e200, 0], [2, 1], [0, 3]], measure="dot", engine=engine)
        assert found.values.tolist() == [2e200, 3]


@pytest.mark.parametrize("measure", ["pearson", "covariance"])
def test_pairwise_values_are_those_of_pandas(measure):
    for seed in range(25):
        random = np.random.default_rng(seed)
        width = random.choice([4, 12, 60])
        x, y = awkward(random, 80, width), awkward(random, 30, width) if seed % 3 == 0 else None
        x[random.random(x.shape) < random.choice([0, 0.02, 0.4])] = np.nan
        x[0] = np.nan if seed % 2 else x[0]
        least = int(random.choice([2, 3, 8]))
        values = matrix_of(x, y, measure, least)
        which = any_which(random, values)
        options = {"missing": "pairwise", "min_samples": least, **which, **any_resources(random)}
        found = cmm.pairs(FORMS[random.integers(5)](x), y, "rows", measure, **options)
        assert_answer(found, values, y is None, 1e-9 * scale_of(values), **which)


@pytest.mark.parametrize("measure", ["pearson", "spearman"])
def test_p_values_are_scipys_with_each_pairs_own_samples(measure):
    x = dense(awkward(np.random.default_rng(5), 30, 25))
    options = {}
    if measure == "pearson":
        x[np.random.default_rng(6).random(x.shape) < 0.2], options = np.nan, {"missing": "pairwise"}
    found = cmm.pairs(x, measure=measure, delta=0.1, pvalues=True, **options)
    test = scipy.stats.pearsonr if measure == "pearson" else scipy.stats.spearmanr
    shared = (x[[i, j]][:, ~np.isnan(x[i] + x[j])] for i, j in zip(*list(found)[:2], strict=True))
    expected = [test(*pair).pvalue for pair in shared]
    assert len(expected) > 100
    np.testing.assert_allclose(found.pvalues, expected, 1e-8, 1e-100)
    assert list(found.to_pandas()) == ["row", "col", "value", "p"]


@pytest.mark.parametrize("form", FORMS[::2])
@pytest.mark.parametrize("measure", ["pearson", "spearman"])
def test_a_value_that_is_not_finite_is_refused_with_its_place(form, measure):
    x = np.arange(40.0).reshape(8, 5)
    x[6, 2] = np.nan
    with pytest.raises(cmm.InputError, match=r"X row 7, column 3 .* is missing.*pairwise"):
        cmm.pairs(form(x), variables="columns", measure=measure)
    x[6, 2] = -np.inf
    with pytest.raises(cmm.InputError, match=r"Y row 7, column 3 .* is -inf"):
        cmm.pairs(np.eye(5), form(x), "rows", "pearson", missing="pairwise")


@pytest.mark.parametrize("form", FORMS[::2])
def test_variables_without_a_value_are_reported_once(form, caplog):
    x = np.random.default_rng(7).normal(size=(300, 4))
    x[[3, 280]], x[9] = 0, 2.5
    cmm.pairs(form(x), measure="pearson", per_row=2, memory="4K")
    cmm.pairs(form(x), measure="cosine", row_labels=[f"v{n}" for n in range(300)])
    cmm.pairs(form(x), measure="covariance")
    assert [r.getMessage() for r in caplog.records if r.levelno == logging.WARNING] == [
        "3 of the 300 variables of X are constant, and so in no pair: 4, 10, 281 "
        "(counting from 1).",
        "2 of the 300 variables of X are all zero, and so in no pair: 'v3', 'v280'.",
    ]


def test_the_shards_together_are_the_whole():
    for seed in range(24):
        random = np.random.default_rng(seed)
        x = FORMS[seed % 2 * 2](awkward(random, random.choice([3, 90]), 9))
        y = awkward(random, random.choice([2, 50]), 9) if seed % 3 == 0 else None
        which = {"delta": 0.3} if seed % 4 < 2 else {"per_row": 3}
        which |= {"only": [0, 2]} if seed % 5 == 0 else {}
        count = int(random.choice([2, 3, 7]))
        shards = [cmm.pairs(x, y, shard=(n + 1, count), **which) for n in range(count)]
        together = sorted(entry for shard in shards for entry in zip(*shard, strict=True))
        assert together == sorted(zip(*cmm.pairs(x, y, **which), strict=True))


@pytest.mark.parametrize("two", [False, True])
@pytest.mark.parametrize("which", [{"delta": 0.4}, {"per_row": 3}, {"k": 9}])
def test_only_keeps_the_pairs_of_chosen_variables(two, which):
    random = np.random.default_rng(8)
    x, y = awkward(random, 70, 12), awkward(random, 20, 12) if two else None
    values, chosen = matrix_of(x, y, "pearson"), np.isin(np.arange(70), [5, 6, 40, 69])
    values = np.where(
        chosen[:, None] | (not two and "per_row" not in which and chosen), values, np.nan
    )
    names = [f"g{n % 64}" for n in range(70)]  # 69 shares its name with 5
    found = cmm.pairs(x, y, "rows", "pearson", only=["g5", 6, "g40"], row_labels=names, **which)
    assert_answer(found, values, not two, **which)
    with pytest.raises(cmm.InputError, match="no variable named 'g70'"):
        cmm.pairs(x, only="g70", row_labels=names)


@pytest.mark.parametrize("memory", ["16K", "1G"])
@pytest.mark.parametrize("variables", ["rows", "columns"])
def test_files_give_what_arrays_give(tmp_path, memory, variables):
    import h5py

    x = np.round(dense(awkward(np.random.default_rng(9), 120, 110)) * 3)
    np.save(tmp_path / "c.npy", x.astype(np.int16))
    np.save(tmp_path / "f.npy", np.asfortranarray(x, np.float32))
    scipy.io.mmwrite(tmp_path / "dense.mtx", x)
    shuffled = scipy.sparse.coo_array(x)
    order = np.random.default_rng(0).permutation(shuffled.nnz)
    shuffled.data, shuffled.coords = shuffled.data[order], tuple(c[order] for c in shuffled.coords)
    scipy.io.mmwrite(tmp_path / "sparse.mtx", shuffled)
    scipy.sparse.save_npz(tmp_path / "csr.npz", scipy.sparse.csr_array(x))
    with h5py.File(tmp_path / "chunks.h5", "w") as file:
        file.create_dataset("x", data=x, chunks=(7, 16), compression="gzip")
    for measure in ("pearson", "spearman"):
        values = matrix_of(x if variables == "rows" else x.T, None, measure)
        for path in tmp_path.iterdir():
            found = cmm.pairs(path, None, variables, measure, per_row=4, memory=memory)
            assert_answer(found, values, True, per_row=4)


def test_an_answer_of_very_many_entries_is_announced_with_an_estimate(caplog, monkeypatch):
    monkeypatch.setattr("cmm.planning.search.MANY", 10_000)
    x = np.random.default_rng(10).normal(size=(400, 3))  # such cosines are uniform
    cmm.pairs(x, delta=0.95)
    cmm.pairs(x, delta=0.5, k=100)
    assert not caplog.text
    cmm.pairs(x, delta=0.5)
    (message,) = caplog.messages
    assert 35_000 <= int(message.split()[5].replace(",", "")) <= 45_000


@pytest.mark.parametrize(
    ("shapes", "options"),
    [
        ([(24, 100_000)], {"measure": "spearman"}),
        ([(100, 4), (20_000, 4)], {"per_row": 19_000, "delta": 0.99}),
        ([(900, 8)], {"per_row": 400}),
        ([(1000, 8)], {"delta": 0}),
        ([(3000, 2000)], {"measure": "pearson", "engine": "exact", "delta": 0.5}),
    ],
)
def test_a_search_stays_within_its_memory(shapes, options):
    inputs = [np.random.default_rng(11).standard_normal(shape, np.float32) for shape in shapes]
    cmm.pairs(*(x[:30, :50] for x in inputs), **options)  # loads the kernels
    tracemalloc.start()
    try:
        cmm.pairs(*inputs, memory="16M", threads=2, **options)
        assert tracemalloc.get_traced_memory()[1] < 20 * 2**20
    finally:
        tracemalloc.stop()


def test_a_masked_value_is_a_missing_one():
    x = np.ma.masked_equal(np.random.default_rng(12).integers(0, 9, (20, 30)), 0)
    found = cmm.pairs(x, measure="pearson", missing="pairwise", delta=0.2)
    assert_answer(
        found, matrix_of(np.where(x.mask, np.nan, x), None, "pearson", 3), True, delta=0.2
    )


@pytest.mark.parametrize("only", [[False, True], np.array([False, True]), 1.0, [None]])
def test_only_refuses_what_is_neither_name_nor_index(only):
    with pytest.raises(cmm.UsageError, match="names and indices"):
        cmm.pairs(np.eye(2), only=only)


def test_entries_convert():
    found = cmm.pairs([[1, 0], [1, 1], [-2, 0]], delta=0.9, row_labels=list("abc"))
    assert found.to_sparse().toarray().tolist() == [[0, 0, -1], [0, 0, 0], [0, 0, 0]]
    assert found.to_pandas().to_numpy().tolist() == [[0, 2, -1.0, "a", "c"]]
    assert (found.engine, found.col_labels) == ("exact", ("a", "b", "c"))


@pytest.mark.parametrize("shape", [(0, 4), (4, 0), (1, 1)])
@pytest.mark.parametrize("form", FORMS[::2])
def test_inputs_without_pairs_give_none(shape, form):
    assert not len(cmm.pairs(form(np.ones(shape))).rows)


@pytest.mark.parametrize(
    "options",
    [
        {"delta": 80},
        {"delta": 1, "measure": "pearson"},
        {"delta": -0.5},
        {"k": 0},
        {"per_row": 1.5},
        {"sign": "plus"},
        {"measure": "kendall"},
        {"variables": "genes"},
        {"engine": "fast"},
        {"miss": 1},
        {"miss": 0, "engine": "sketch"},
        {"missing": "pairwise"},
        {"missing": "drop"},
        {"min_samples": 3},
        {"pvalues": True},
        {"shard": (1, 2)},
    ],
)
def test_bad_arguments_are_refused_before_any_input_is_opened(options):
    with pytest.raises(cmm.UsageError):
        cmm.pairs("no such file", **options)


def test_inputs_that_do_not_fit_are_refused():
    with pytest.raises(cmm.InputError, match=r"X \(3 × 4\) has 4 samples and Y \(4 × 3\) has 3"):
        cmm.pairs(np.ones((3, 4)), np.ones((4, 3)))
    with pytest.raises(cmm.InputError, match="at least two samples"):
        cmm.pairs(np.ones((3, 1)), measure="pearson")
