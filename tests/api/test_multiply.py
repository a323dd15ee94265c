import logging
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import cmm
from cmm.base.panel import Panel, Sparse
from cmm.passes.job import Job
from cmm.tools.decode import Sketched
from cmm.tools.fingerprint import PRIMES, Fingerprint
from cmm.tools.plain import PlainProduct
from tests.api.tooling import (
    count_passes,
    dense_factors,
    forbid_exact,
    piped,
    sparse_factors,
    sparse_product,
)

METHODS = {"terms": "term by term", "blocks": "dense multiplication", "sketch": "from a sketch"}


@pytest.fixture(params=list(METHODS))
def method(request, monkeypatch, caplog):
    """Sends every product one way, and sees afterwards that the last went that way."""
    caplog.set_level(logging.INFO, "cmm")
    if request.param == "sketch":
        forbid_exact(monkeypatch)
    else:
        start = PlainProduct.__init__

        def forced(self, *arguments):
            start(self, *arguments)
            self.by_terms, self.seconds = request.param == "terms", 0
            self.method = METHODS[request.param]

        monkeypatch.setattr(PlainProduct, "__init__", forced)
    yield request.param
    notes = [x.getMessage() for x in caplog.get_records("call") if "the result has" in x.msg]
    assert all(METHODS[request.param] in note for note in notes)


def assert_is(result, truth):
    """The same entries in the promised order, and values within the floor."""
    truth, matrix = sp.coo_array(truth), result.matrix
    order = np.lexsort((truth.col, truth.row))
    assert matrix.shape == truth.shape
    assert matrix.dtype.kind == truth.dtype.kind
    np.testing.assert_array_equal(matrix.coords, (truth.row[order], truth.col[order]))
    assert np.abs(matrix.data - truth.data[order]).max(initial=0) <= result.floor


@pytest.mark.parametrize("layout", ["spread", "row", "column", "block"])
@pytest.mark.parametrize(("count", "sizes"), [(1, (1, 1)), (200, (1, 1)), (1500, (1e-8, 10))])
def test_dense_factors_of_a_sparse_product(method, layout, count, sizes):
    for seed in range(3 if method == "sketch" else 1):
        product = sparse_product(np.random.default_rng(seed), (400, 128), count, layout, sizes)
        result = cmm.multiply(*dense_factors(product), seed=seed)
        assert_is(result, product)
        assert 0 < result.floor < 1e-9


@pytest.mark.parametrize("layout", ["spread", "row", "block"])
@pytest.mark.parametrize("size", [3000, 2 * 10**9])
def test_sparse_factors_that_cancel(method, layout, size):
    for seed in range(2):
        random = np.random.default_rng(seed)
        product = sparse_product(random, (size, size), 900, layout)
        assert_is(cmm.multiply(*sparse_factors(random, product), seed=seed), product)


def test_random_integers_in_every_storage(method):
    stores = np.asarray, np.asfortranarray, sp.csr_array, sp.coo_array
    for seed in range(32):
        random = np.random.default_rng(seed)
        rows, inner, cols = random.integers(20, 50, 3)
        top = 2 ** int(random.integers(1, 20))
        a, b, c = (
            random.integers(-top, top, shape) * (random.random(shape) < 0.15)
            for shape in ((rows, inner), (inner, cols), (rows, cols))
        )
        minus = stores[seed % 3](c) if seed % 2 else None
        left, right = stores[seed % 4](a), stores[seed // 4 % 4](b.T)
        result = cmm.multiply(left, right, minus=minus, transpose_b=True, threads=1 + seed % 3)
        assert_is(result, a @ b - c * (seed % 2))
        assert result.floor == 0


@pytest.mark.parametrize("name", ["cryg2500", "bcsstk13", "zenios"])
def test_real_matrices_keep_every_entry_that_outweighs_its_own_rounding(shared, name):
    path = shared / "public" / f"{name}.mtx"
    matrix = sp.csr_array(scipy.io.mmread(path))
    error = abs(cmm.multiply(path, path).matrix - matrix @ matrix)
    assert (error - 1e-13 * abs(matrix) @ abs(matrix)).max() <= 0


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
def test_plain_multiplication_keeps_small_entries_beside_large_ones(store):
    a = np.array([[1e30, 0, 0], [0, 1e-30, 0], [0.1, 0.2, -0.3]])
    result = cmm.multiply(store(a), store(np.ones((3, 1))))
    assert result.matrix.toarray().ravel().tolist() == [1e30, 1e-30, 0]


@pytest.mark.parametrize("positive", [False, True])
def test_minus_finds_the_corrupted_entries(method, positive):
    random = np.random.default_rng(0)
    a, b = (random.random if positive else random.standard_normal)((2, 200, 200))
    wrong = sparse_product(random, (200, 200), 20, sizes=(1e-6, 1e3))
    assert_is(cmm.multiply(a, b, minus=a @ b - wrong), wrong)


def test_minus_finds_twenty_entries_of_a_dense_4096_square_in_one_pass(monkeypatch):
    random = np.random.default_rng(0)
    a, b = random.standard_normal((2, 4096, 4096))
    wrong = sparse_product(random, (4096, 4096), 20, sizes=(1e-4, 1e2))
    passes = count_passes(monkeypatch)
    assert_is(cmm.multiply(a, b, minus=a @ b - wrong), wrong)
    assert passes == ["sketching"]


def test_how_far_an_inverse_is_from_the_identity(method):
    a = np.random.default_rng(0).normal(size=(150, 150)) + 20 * np.eye(150)
    inverse, identity = np.linalg.inv(a), sp.eye_array(150)
    assert_is(cmm.multiply(a, inverse), identity)
    assert cmm.multiply(a, inverse, minus=identity).matrix.nnz == 0
    inverse[3, 7] += 1e-4
    assert_is(cmm.multiply(a, inverse, minus=identity), 1e-4 * a[:, [3]] * (np.arange(150) == 7))


@pytest.mark.parametrize("digits", range(9, 16))
def test_noise_on_either_side_of_the_floor(monkeypatch, digits):
    """Whatever way is taken, nothing above the floor is missing or wrong."""
    forbid_exact(monkeypatch)
    random = np.random.default_rng(digits)
    product = sparse_product(random, (128, 128), 50) + random.normal(0, 0.1**digits, (128, 128))
    result = cmm.multiply(*dense_factors(product))
    assert np.abs(result.matrix - product).max() <= result.floor < 1e-10


@pytest.mark.parametrize(("left", "right"), [(1e-140, 1e-140), (1e140, 1e140), (1e250, 1e-250)])
def test_extreme_scales(method, left, right):
    product = sparse_product(np.random.default_rng(0), (64, 64), 30)
    a, b = dense_factors(product)
    assert_is(cmm.multiply(a * left, b * right), product * (left * right))


def test_overflow_is_refused(method):
    with pytest.raises(cmm.InputError, match="overflows"):
        cmm.multiply(1e200 * np.eye(50), 1e200 * np.eye(50))


def test_single_precision_inputs_are_multiplied_in_double(method):
    a, b = np.random.default_rng(0).normal(size=(2, 30, 30)).astype(np.float32)
    result = cmm.multiply(a, b)
    assert_is(result, a.astype(float) @ b.astype(float))
    assert result.floor < 1e-10


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_integers_are_exact_or_refused(store):
    assert_is(cmm.multiply(store([[2**26, 1]]), store([[2**26], [-1]])), [[2**52 - 1]])
    assert_is(cmm.multiply(store([[2**53 - 1]]), store([[1]])), [[2**53 - 1]])
    odd = 2**30 + 1
    for a, b, cause in [
        ([[2**53 + 1]], [[1]], "an input has"),
        ([[odd]], [[odd]], "an entry of the product"),
        ([[odd, 2**30]], [[odd], [-(2**30) - 2]], "the sums in the product"),  # it is 1
    ]:
        try:
            result = cmm.multiply(store(a), store(b))
        except cmm.InputError as error:
            message = str(error)
        else:  # a fused multiply-add may get the last one right
            assert_is(result, [[1]])
            continue
        assert cause in message


def test_a_file_of_fractions_under_an_integer_banner_is_not_rounded(tmp_path):
    path = tmp_path / "a.mtx"
    path.write_text("%%MatrixMarket matrix coordinate integer general\n1 1 1\n1 1 1.5\n")
    assert_is(cmm.multiply(path, path), [[2.25]])


@pytest.mark.parametrize("fault", ["missing", "wrong", "moved"])
@pytest.mark.parametrize("integer", [False, True])
def test_a_faulty_decoding_fails_the_check_and_is_retried(monkeypatch, fault, integer):
    forbid_exact(monkeypatch)
    decode, sizes = Sketched.decode, []

    def faulty(self, *arguments):
        piece = decode(self, *arguments)
        sizes.append(self.design.hashes.buckets)
        if len(sizes) == 1 and fault == "moved":
            piece.cols[-1] ^= 1
        elif len(sizes) == 1:
            piece.values[0] = 0 if fault == "missing" else piece.values[0] + (integer or 1e-7)
        return piece

    monkeypatch.setattr(Sketched, "decode", faulty)
    random = np.random.default_rng(0)
    product = sparse_product(random, (500, 500), 40, sizes=(2, 99))
    product = product.astype(int) if integer else product
    assert_is(cmm.multiply(*sparse_factors(random, product)), product)
    assert sizes[1] > sizes[0]


def test_nothing_is_returned_if_every_attempt_is_wrong(monkeypatch):
    pieces = PlainProduct.pieces
    monkeypatch.setattr(
        PlainProduct,
        "pieces",
        lambda *given: (x._replace(values=x.values + 1) for x in pieces(*given)),
    )
    with pytest.raises(cmm.CmmError, match="failed its check"):
        cmm.multiply(np.eye(5), np.eye(5))


def test_an_input_that_changes_between_passes_is_refused(monkeypatch):
    forbid_exact(monkeypatch)
    a, run = np.ones((90, 90)), Job.run

    def run_and_change(*arguments):
        result = run(*arguments)
        a[0, 0] += 1
        return result

    monkeypatch.setattr(Job, "run", run_and_change)
    with pytest.raises(cmm.CmmError, match="changed"):
        cmm.multiply(a, np.eye(90))


@pytest.mark.parametrize("sparse", [False, True])
def test_the_modular_check_sees_what_floats_cannot(sparse):
    """Errors of 1 in 2^52, and multiples of two of the primes. A miss has the chance 2^-19."""
    for seed in range(20):
        random = np.random.default_rng(seed)
        a, b = random.integers(-(2**25), 2**25, (5000, 3)), random.integers(2**25, size=(4, 3))
        check = Fingerprint((5000, 4), 3, tuple(random.integers(2**62, size=2).tolist()), True)
        blocks = [Sparse.from_scipy(sp.csc_array(x * 1.0)) if sparse else x * 1.0 for x in (a, b)]
        check.add(Panel(np.arange(3), *blocks))
        claimed = sp.coo_array(a @ b.T)
        check = pickle.loads(pickle.dumps(check))
        assert not check.less(claimed).residues.any()
        claimed.data[random.integers(claimed.nnz)] += 1 if seed % 2 else PRIMES[0] * PRIMES[1]
        assert check.less(claimed).residues.any()


def test_a_dense_product_is_refused_after_one_pass(monkeypatch):
    passes = count_passes(monkeypatch)
    a = np.random.default_rng(0).normal(size=(200_000, 2))
    with pytest.raises(cmm.ResourceError, match=r"too dense.*cmm sketch"):
        cmm.multiply(a, a, transpose_b=True)
    assert len(passes) == 1


@pytest.mark.parametrize("entries", [600, 200_000])
def test_a_dense_block_of_a_huge_product_is_refused(entries):
    random = np.random.default_rng(0)
    rows = random.choice(10**8, entries, replace=False)
    a = sp.coo_array((random.random(entries), (rows, 0 * rows)), (10**8, 1))
    with pytest.raises(cmm.ResourceError, match="too dense"):
        cmm.multiply(a, a, transpose_b=True, memory="8M")


def test_a_full_row_is_not_taken_for_a_dense_product(method):
    """Whether or not the sample of rows holds it."""
    for seed in range(6):
        a = np.zeros((200, 1))
        a[seed] = 1
        b = np.arange(1.0, 2001)[None]
        assert_is(cmm.multiply(a, b, memory="1M", seed=seed), a @ b)


@pytest.mark.parametrize("method", ["terms", "blocks"], indirect=True)
def test_little_memory_takes_several_passes(monkeypatch, method):
    random, passes = np.random.default_rng(0), set()
    # The rows of A go past each part of B, or each run of its columns.
    band, tile = PlainProduct._band, PlainProduct._tile
    monkeypatch.setattr(PlainProduct, "_band", lambda *x: passes.add(x[2]) or band(*x))
    monkeypatch.setattr(PlainProduct, "_tile", lambda *x: passes.add(x[-1][1]) or tile(*x))
    size, inner, entries = (10**5, 10**7, 300_000) if method == "terms" else (2000, 50, 1200)
    a, b = (
        sparse_product(random, (size // 10 * (1 + 9 * side), inner), entries) for side in (0, 1)
    )
    a.resize(size, inner)  # so that the entries are not where an even split expects them
    b = sp.vstack([b, a]).tocsr()[: size + 100]
    truth = a.tocsr() @ b.T
    assert_is(cmm.multiply(a, b, transpose_b=True, memory="1M"), truth)
    assert len(passes) > 2


def test_a_huge_matrix_with_few_entries_is_a_small_job(tmp_path):
    random = np.random.default_rng(0)
    a, b = sparse_product(random, (5 * 10**7, 500), 12), random.normal(size=(500, 3))
    cmm.multiply(a, b)  # imports are not to be counted
    tracemalloc.start()
    square, tall = cmm.multiply(a, a, transpose_b=True), cmm.multiply(a, b)
    square.save(tmp_path / "square.mtx")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24
    same = a.col[:, None] == a.col
    i, j = np.nonzero(same)
    assert_is(square, sp.coo_array((a.data[i] * a.data[j], (a.row[i], a.row[j])), (5 * 10**7,) * 2))
    assert tall.matrix.nnz == 36


@pytest.mark.parametrize("shape", [(0, 3, 4), (3, 0, 4), (3, 4, 0), (3, 4, 5)])
@pytest.mark.parametrize("kind", [int, float])
def test_empty_products(tmp_path, shape, kind):
    result = cmm.multiply(np.zeros(shape[:2], kind), np.zeros(shape[1:], kind))
    assert_is(result, np.zeros(shape[::2], kind))
    result.save(tmp_path / "c")
    field = "integer" if kind is int else "real"
    assert scipy.io.mminfo(tmp_path / "c") == (*shape[::2], 0, "coordinate", field, "general")


def test_pipes(method, tmp_path):
    random = np.random.default_rng(0)
    product = sparse_product(random, (100, 64), 900)
    wrong = sparse_product(random, (100, 64), 600)
    matrices = *dense_factors(product), product - wrong
    for name, matrix in zip("abc", matrices, strict=True):
        scipy.io.mmwrite(tmp_path / f"{name}.mtx", matrix)
    a, b, c = (piped(tmp_path / f"{name}.mtx", tmp_path) for name in "abc")
    assert_is(cmm.multiply(a, b, minus=c), wrong)


@pytest.mark.parametrize("values", [[0.1, 1 / 3, -1e-300, 5e300], [1, -(2**53) + 1, 7, 2**40]])
def test_the_file_gives_back_every_bit(tmp_path, values):
    a = sp.diags_array(values, dtype=type(values[0])).tocsr()
    cmm.multiply(a, sp.eye_array(4, dtype=int)).save(tmp_path / "c.out")
    assert [path.name for path in tmp_path.iterdir()] == ["c.out"]
    assert scipy.io.mminfo(tmp_path / "c.out")[5] == "general"
    back = scipy.io.mmread(tmp_path / "c.out")
    assert (back.data.tolist(), back.dtype.kind) == (values, a.dtype.kind)


def test_save_refuses_to_replace_an_input(tmp_path):
    path = tmp_path / "a.mtx"
    scipy.io.mmwrite(path, np.eye(2))
    with pytest.raises(cmm.UsageError, match="also an input"):
        cmm.multiply(path, path).save(path)


def test_a_full_disk_leaves_the_earlier_file(tmp_path):
    resource, path = pytest.importorskip("resource"), tmp_path / "c.mtx"
    path.write_text("earlier")
    result = cmm.multiply(np.full((300, 1), 1 / 3), np.ones((1, 300)))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, limits[1]))
    try:
        with pytest.raises(cmm.ResourceError, match="cannot write"):
            result.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]
