"""Matrix Market files as people save them, and the mistakes that must not be read."""

import gzip
import logging
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from cmm.base.errors import InputError
from cmm.sources.opening import open_source
from cmm.sources.text import MAX_LINE
from tests.sources.reading import entries_of, matrix_of, read_matrix
from tests.sources.writing import PACKERS, any_file, mutate

pytestmark = pytest.mark.usefixtures("parser")

BANNER = "%%MatrixMarket matrix coordinate real general\n"
CLEAN = BANNER + "3 4 4\n1 1 2500\n3 2 -0.125\n2 4 1.75\n1 4 6\n"
MATRIX = [[2500, 0, 0, 6], [0, 0, 0, 1.75], [0, -0.125, 0, 0]]
#: The kernel leaves a file's last line to the slow parser.
TAIL = "% the end of the file\n"


def entries(*lines, banner=BANNER, size="3 4"):
    return f"{banner}{size} {len(lines)}\n" + "".join(f"{line}\n" for line in lines) + TAIL


def kind(words):
    return f"%%MatrixMarket {words}\n"


HABITS = {
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CRCRLF": CLEAN.replace("\n", "\r\r\n"),
    "tabs": CLEAN.replace(" ", "\t"),
    "padding": CLEAN.replace(" ", "   ").replace("\n", " \t\n  "),
    "no-break spaces": CLEAN.replace(" ", "\xa0"),
    "no-break spaces in a code page": CLEAN.replace(" ", "\xa0").encode("cp1252"),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n \n\n"),
    "comments": "% first\n" + CLEAN.replace("\n", "\n%1 1 9\n # 2 2 9\n"),
    "comments after": CLEAN.replace("\n", " % 5 5\n"),
    "code page": CLEAN.replace("\n", "\n% \x85 é\x0c 1 1 9\n").encode("latin-1"),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "one percent sign": CLEAN[1:],
    "double": CLEAN.replace("real", "double"),
    "no last line end": CLEAN.rstrip(),
    "DOS end mark": CLEAN + "\x1a",
    "commas": CLEAN.replace(" ", ",").replace("\n", ",,\n"),
    "commas and spaces": CLEAN.replace(" ", ", "),
    "semicolons and decimal commas": CLEAN.replace(" ", ";").replace(".", ",") + ";;\n",
    "Fortran": entries("1 1 0.25D+04", "3 2 -.125d0", "2 4 0.175Q1", "1 4 +6."),
    "decimal commas": entries("1 1 2,5E3", "3 2 -0,125", "2 4 1,75", "1 4 6"),
    "a comma that a later one settles": entries("2 4 1,750", "1 4 6,000", "1 1 2500", "3 2 -0,125"),
    "savetxt": BANNER
    + "".join(
        " ".join(f"{float(x):.18e}" for x in line.split()) + "\n" for line in CLEAN.splitlines()[1:]
    ),
    "leading zeros": entries("01 +1 02500", "3 000000000002 -00.125", "2 4 1.75", "1 4 6"),
    "repeats": entries("1 1 2000", "3 2 -0.125", "1 1 500", "2 4 1.75", "1 4 6", "2 2 1", "2 2 -1"),
    "gzip twice": gzip.compress(gzip.compress(CLEAN.encode())),
    **{
        f"{name} in parts": pack(CLEAN[:60].encode()) + pack(CLEAN[60:].encode())
        for name, pack in PACKERS.items()
    },
    **{
        f"{encoding}{' with BOM' * len(mark)}": (mark + CLEAN).encode(encoding)
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
        for mark in ("", "\ufeff")
    },
    "UTF-16 in gzip": gzip.compress(CLEAN.encode("utf-16")),
}


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("memory", [1, 2**26])
def test_a_habit_gives_the_clean_matrix(saved, habit, memory):
    for axis in (0, 1):
        assert read_matrix(saved(HABITS[habit]), axis, memory=memory).tolist() == MATRIX


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        (kind("vector array real general") + "3\n1\n0\n2\n", [[1], [0], [2]]),
        (kind("vector coordinate real general") + "3 2\n3 5\n3 1\n" + TAIL, [[0], [0], [6]]),
        (kind("vector coordinate pattern general") + "2 1\n1\n" + TAIL, [[1], [0]]),
        (kind("matrix array real general") + "1 3\n1\n2\n3\n", [[1, 2, 3]]),
        (kind("matrix array real hermitian") + "2 2\n1\n2\n3\n", [[1, 2], [2, 3]]),
        (kind("matrix coordinate real skew") + "2 2 2\n1 1 0\n1 2 3\n" + TAIL, [[0, 3], [-3, 0]]),
        (entries("1 1 0.25-100", "1 2 1e-999", size="1 2"), [[0.25e-100, 0]]),
    ],
)
def test_rarer_forms(saved, text, matrix):
    for axis in (0, 1):
        assert read_matrix(saved(text), axis).tolist() == matrix


@pytest.mark.parametrize("symmetry", [0, 1, -1])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_array])
def test_what_scipy_writes(tmp_path, form, symmetry):
    matrix = np.random.default_rng(0).standard_normal((9, 9)) * 10.0 ** np.arange(-40, 50, 10)
    matrix += symmetry * matrix.T
    scipy.io.mmwrite(tmp_path / "m.mtx", form(matrix))
    np.testing.assert_array_equal(read_matrix(tmp_path / "m.mtx", 0), matrix)


ARRAY = kind("matrix array real general")
REFUSALS = [
    *(
        (entries("1 1 1", f"2 2 {token}"), "line 4: .* is not a number")
        for token in (
            *("1.5x", "1e", "1e+", "e5", "+", "--1", "1.2.3", "1_000", "0x10", "5%", "1-2", "1/2"),
            *("(1)", "1+2i", ",5", "٣", "1\0", "****", "1.5f", "2024-001", "1.5e3.0"),
        )
    ),
    *(
        (entries(f"1 1 {token}"), "line 3: .* missing value")
        for token in ("NaN", "NA", "#N/A", ".")
    ),
    *((entries(f"1 1 {token}"), "line 3: .* infinite") for token in ("inf", "-Infinity", "1.#INF")),
    (entries("1 1 1.8e308"), "too large for float64"),
    (entries("1 1 1e18446744073709551617"), "too large for float64"),
    (entries("1 1 1e308", "1 1 1e308"), "row 1, column 1 .* overflow"),
    (entries("1 1 1,234.5"), "thousands separators"),
    (entries("1 1 1,500", "2 2 12,000"), "line 3: the comma in '1 1 1,500' may be decimal or thou"),
    (entries("1,000 1 5", size="2000 2"), "decimal or thousands"),
    (entries("1 1 1.500", "2 2 0,25"), "line 4: .* has a comma, and line 3 has a point"),
    (entries("1 1 1", "1 0 1"), "line 4: column index 0.*0-based"),
    (entries("-1 1 1"), "'-1' is no row index"),
    (entries("1.5 1 1"), "'1.5' is no row index"),
    (entries("4 3 1"), "row 4 of 3 .* swapped"),
    (entries("1 5 1"), "column 5 of 4 .* Correct the entry"),
    (entries(f"{2**32 + 1} 1 1"), "out of range"),
    (entries(f"{2**64 + 1} 1 1"), "out of range"),
    (entries("1 1 1 0"), "four fields"),
    (entries("1 1", "1 2 2 2"), "line 3: .* two fields"),
    (entries("1,1,5"), "Separate the fields with spaces"),
    (entries("1 1 5", banner=BANNER.replace("real", "pattern")), "declare the matrix 'real'"),
    (CLEAN.replace(" ", ",").replace("1.75", "1,75"), "line 5: .* four fields"),
    (CLEAN.replace(" ", ",").replace("1,4,6", "1,,4,6"), "line 6: .* empty field"),
    (CLEAN.replace("\n", "\r\n").replace("1.75", "x"), "line 5"),
    (CLEAN.replace("\n", "\r").replace("1.75", "x"), "line 5"),
    (CLEAN[:-6], "declares 4 entries on line 2, but 3 were found"),
    (CLEAN + CLEAN, "more were found"),
    (ARRAY + "2 2\n1\n2\n3\n", "declares 4 entries on line 2, but 3 were found"),
    (ARRAY + "2 2\n1\n2\n3\n4\n5\n", "more were found"),
    (ARRAY + "0 2\n1\n", "more were found"),
    (ARRAY + "2 2\n1 2\n3 4\n", "typed by row"),
    (ARRAY + "2 2 4\n", "must be 'rows columns'"),
    (kind("matrix array real symmetric") + "2 2\n1\n2\n2\n3\n", "one triangle"),
    (entries("1 2 1", "2 1 1", banner=BANNER.replace("general", "symmetric"), size="2 2"), "both"),
    (entries("2 2 1", banner=BANNER.replace("general", "skew-symmetric"), size="2 2"), "diagonal"),
    (CLEAN.replace("general", "symmetric"), "must be square"),
    (CLEAN.replace("real", "complex"), "complex values"),
    (CLEAN.replace(" general", ""), "lacks its symmetry"),
    (CLEAN.replace("general", "general base-0"), "goes on with 'base-0'"),
    (CLEAN.replace("coordinate", "coordinates"), "gives 'coordinates' as its format"),
    (CLEAN.replace("matrix", "tensor"), "gives 'tensor' as its object"),
    (kind("matrix array pattern general"), "pattern has no values"),
    (BANNER, "ends before the line that gives its size"),
    (BANNER + "3 4\n", "must be 'rows columns entries'"),
    (BANNER + "3 -4 0\n", "plain whole numbers"),
    (BANNER + "3,000 4,000 0\n", "plain whole numbers"),
    (BANNER + "3.000 4.000 0\n", "plain whole numbers"),
    (BANNER + f"{2**31} 1 0\n", "dimensions from 0 to 2147483647"),
    (CLEAN[len(BANNER) :], "add this as the first line: %%MatrixMarket matrix coordinate real"),
    ("2 1\n0.5\n7\n", "%%MatrixMarket matrix array real general"),
    ("My matrix\n" + CLEAN, "line 1: 'My matrix' comes before the banner"),
    ("% nothing\n\n", "only blank lines or comments"),
    (CLEAN.encode("utf-16")[:-1], "UTF-16"),
    *((PACKERS[name](CLEAN.encode())[:-5], f"{name} data is cut") for name in list(PACKERS)[1:]),
    (gzip.compress(CLEAN.encode())[:-8] + bytes(8), "gzip data is damaged"),
]


@pytest.mark.parametrize(("text", "cause"), REFUSALS, ids=range(len(REFUSALS)))
def test_a_mistake_is_refused_with_its_cause(saved, text, cause):
    for axis, memory in ((0, 2**26), (1, 1)):
        with pytest.raises(InputError, match=cause) as refusal:
            read_matrix(saved(text), axis, memory=memory)
        assert "m.mtx" in str(refusal.value)
        assert str(refusal.value).isprintable()


def test_a_fault_deep_in_a_file_has_its_line_number(saved):
    lines = ["1 1 1", "", "% note"] * 900
    lines[2001] = "1 1 x"
    text = BANNER + "3 4 900\n" + "\r\n".join(lines)
    for memory in (1, 2**14, 2**26):
        with pytest.raises(InputError, match="line 2004: 'x'"):
            read_matrix(saved(text), memory=memory)


@pytest.mark.parametrize("start", ["", CLEAN + "%"])
def test_an_endless_line_is_refused(saved, start):
    with pytest.raises(InputError, match="line of more than 4 MiB"):
        read_matrix(saved(start + "1" * (MAX_LINE + 2)))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "start",
    [
        f"{BANNER}{10**9} {10**9} {10**17}\n",
        f"{ARRAY}{10**9} {10**9}\n",
        f"{ARRAY.replace('general', 'symmetric')}{10**9} {10**9}\n",
    ],
)
def test_nothing_is_allocated_from_the_header(saved, start, pack):
    path = saved(pack((start + ("1\n" if "array" in start else "1 1 1\n") * 40000).encode()))
    for axis in (0, 1):
        source = None
        with pytest.raises(InputError, match="40000 were found"):  # noqa: PT012
            source = open_source(path, "A")
            next(source.strips(axis, range(10**9), 2**60, 2**60))
        assert source is None or pack is not bytes


def test_memory_follows_the_entries(saved):
    path = saved(entries("50000000 500 2", "7 1 3", size="50000000 500"))
    entries_of(open_source(path, "A"), 0)  # loads the kernels
    tracemalloc.start()
    found = [entries_of(open_source(path, "A"), axis) for axis in (0, 1)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array(found).tolist() == [[[6, 49999999], [0, 499], [3, 2]]] * 2
    assert peak < 2**23


def test_the_largest_shape(saved):
    most = 2**31 - 1
    path = saved(entries(f"{most} {most} 1", f"1 {most} 2", f"{most} 1 3", size=f"{most} {most}"))
    assert np.array(entries_of(open_source(path, "A"), 0)).T.tolist() == [
        [0, most - 1, 2],
        [most - 1, 0, 3],
        [most - 1, most - 1, 1],
    ]


@pytest.mark.parametrize(
    ("value", "integer", "warning"),
    [("1e3", True, None), ("0.5", False, "fractions"), (2**53 + 1, True, "rounded")],
)
@pytest.mark.parametrize(
    "form", ["coordinate integer general\n1 1 1\n1 1 ", "array integer general\n1 1\n"]
)
def test_values_that_an_integer_banner_does_not_fit(saved, caplog, form, value, integer, warning):
    source = open_source(saved(f"%%MatrixMarket matrix {form}{value}\n{TAIL}"), "A")
    for axis in (0, 1):
        assert matrix_of(source, axis) == float(value)
    assert source.integer is integer
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


def test_a_long_file_that_stops_inside_a_number_is_suspect(saved, caplog):
    text = ARRAY + "200 1\n" + "1.25\n" * 200
    with caplog.at_level(logging.WARNING):
        read_matrix(saved(text))
        assert not caplog.messages
        read_matrix(saved(text[:-2]))
    assert "ends in '1.2' with no line end" in caplog.text


def test_a_mutated_file_is_read_or_refused(saved):
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(600):
        data, pack = any_file(random, 6)[0].encode(), PACKERS[random.choice(list(PACKERS))]
        data = mutate(random, pack(data)) if random.random() < 0.3 else mutate(random, data)
        try:
            source = open_source(saved(data), "A")
            values = entries_of(
                source, int(random.integers(2)), memory=4 ** random.integers(4, 12)
            )[2]
            assert np.isfinite(values).all()
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
