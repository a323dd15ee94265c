"""Delimited text: each habit that is read, and each doubt that is refused."""

import gzip
import logging
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import cmm
from cmm.base.errors import InputError
from cmm.base.reading import ReadOptions
from cmm.base.runtime import Runtime
from cmm.sources.opening import open_source
from tests.sources.tables.reading import read, same

NAN = np.nan
M, ROWS, COLS = [[1.5, -2], [0.25, 40]], ["a", "b"], ["x", "y"]
NAMED = M, ROWS, COLS
GEO = '!Series_title\t"a\rb"\n!series_matrix_table_begin\n"ID_REF"\t"x"\t"y"\n'
GEO_END = "!series_matrix_table_end\n"

#: The text, the options, and then the matrix and its names.
READ = [
    ("g,x,y\na,1.5,-2\nb,.25,4e1", {}, *NAMED),
    ("sep=;\ng;x;y\r\na;1,5;-2\r\nb;0,25;40\r\n", {}, *NAMED),
    ('g,x,y\na,"1,5","-2"\nb,"0,25",40\n', {}, *NAMED),
    ("   x   y\na  1.5\t-2 \nb  0.25  40\n", {}, *NAMED),
    ("| g | x | y |\n| a | 1.5 | \u22122 |\n| b | 0.25\xa0| 4.0D+01 |\n\x1a", {}, *NAMED),
    ("Title,,\nYear,2024\n\n,g,x,y\n,a,1.5,-2\n,,,\n% note\n,b,0.25,40,,\n", {}, *NAMED),
    ("# made by hand\n#g\tx\ty\na\t1.5\t-2\n# b, 1\nb\t0.25\t40\n", {}, *NAMED),
    ("% fat,y\n1.5,-2\n0.25,40\n", {}, M, None, ["% fat", "y"]),
    ('g,x,y\na,1.5,-2\n"# cells",0.25,40\n', {}, M, ["a", "# cells"], COLS),
    ("g,x,x\na,1,2\nb,3,4\n", {}, [[1, 2], [3, 4]], ROWS, ["x", "x"]),
    ("g,x,x\na,0,0\nb,0.5,4\n", {}, [[0, 0], [0.5, 4]], ROWS, ["x", "x"]),
    ("g,x,,y\na,1.5,,-2\nb,0.25,,40\n", {}, *NAMED),
    ("g,alias,about,x,y\na,,one,1.5,-2\nb,NA,two,0.25,40\n", {}, *NAMED),
    ('"x" "y"\n"a \\"1\\"" 1.5 -2\n"b" 0.25 40\n', {}, M, ['a "1"', "b"], COLS),
    ('"x" "y"\n"1" 1.5 -2\n"2" 0.25 40\n', {}, M, ["1", "2"], COLS),
    ('g\tx\ty\n"a\t1.5\t-2\nb"\t0.25\t40\n', {}, M, ['"a', 'b"'], COLS),
    (",0,1\n0,1.5,-2\n1,0.25,40\n", {}, M, ["0", "1"], ["0", "1"]),
    ("g,x,y\na,1.5,-2\n#N/A,0.25,40\n", {}, M, ["a", "#N/A"], COLS),
    ("1.5 -2\n0.25 40\n", {}, M, None, None),
    ("1,2,3\n4,5,6\n7,8,9\n", {}, np.arange(1, 10).reshape(3, 3), None, None),
    ("x\n1.5\n-2\n", {}, [[1.5], [-2]], None, ["x"]),
    ("2 2\na 1.5 -2\nb 0.25 40\n", {}, M, ROWS, None),
    ("a,,\nb,0.25,40\n", {}, [[NAN, NAN], M[1]], ROWS, None),
    ("x,y\n,NA\n#N/A,1.5\n2.5,NULL\n", {}, [[NAN, NAN], [NAN, 1.5], [2.5, NAN]], None, COLS),
    ("g;x;y\na;1,500;2\nb;3;4\n", {}, [[1.5, 2], [3, 4]], ROWS, COLS),
    ("#1.2\n2\t2\nName\tDescription\tx\ty\na\tna\t1.5\t-2\nb\t7\t.25\t40\n", {}, *NAMED),
    ("#1.3\n2\t2\t1\t1\nid\tn\tx\ty\ndose\tna\t1\t2\na\t5\t1.5\t-2\nb\t7\t.25\t40\n", {}, *NAMED),
    (f"{GEO}1\t1.5\tnull\n2\t0.25\t40\n{GEO_END}", {}, [[1.5, NAN], M[1]], ["1", "2"], COLS),
    ("id,x,y\n7,1.5,-2\n9,0.25,40\n", {"row_names": True}, M, ["7", "9"], COLS),
    ("id,x\n7,1.5\n9,0.25\n", {"row_names": False}, [[7, 1.5], [9, 0.25]], None, ["id", "x"]),
    ("0,6\n1.5,-2\n0.25,40\n", {"header": True}, M, None, ["0", "6"]),
    ("0,6\n1.5,-2\n", {"header": False}, [[0, 6], M[0]], None, None),
    ("# x y\n1.5 -2\n0.25 40\n", {"header": True}, M, None, COLS),
    ("id,g,n,x,y,k\n1,a,5,1.5,-2,u\n2,b,6,.25,40,v\n", {"skip_columns": ["id,k", 3]}, *NAMED),
    ('g,"p,q",x,y\na,5,1.5,-2\nb,6,0.25,40\n', {"skip_columns": "p,q"}, *NAMED),
    (
        "g,x,y\n.,.,-1.0\n-1,not done,-inf\n",
        {"missing_value": [".", -1, "not done", "-inf"], "row_names": True, "header": True},
        np.full((2, 2), NAN),
        [".", "-1"],
        COLS,
    ),
]


@pytest.mark.parametrize(("text", "options", "matrix", "rows", "cols"), READ, ids=range(len(READ)))
def test_what_is_read(saved, parser, caplog, text, options, matrix, rows, cols):
    found = read(saved(text), **options)
    assert same(found, matrix, rows, cols), found
    assert not [record for record in caplog.records if record.levelno > logging.INFO]


def column(name, values):
    return f"{name},s1,s2,s3\n" + "".join(f"{x},{i % 3},1,{i % 2}\n" for i, x in enumerate(values))


REFUSED = [
    ("n,x\n7157,1.5\n672,2.5\n", "column 1 .*ahead of fractions.*row_names"),
    (column("entrez", [5, 1, 5]), "heading that may mean names.*row_names"),
    (column("s0", [7157, 672, 1956, 3845]), "far above the rest.*row_names"),
    (column("s0", [0.5, 1, 1.5, 2]), "in order.*row_names"),
    (column("s0", ["007", 1, 1]), "zeros in front.*row_names"),
    ("x,y\n1.5,2.5,3.5\n4.5,5.5,6.5\n", "one field short.*row_names"),
    ("0,1,2\n1.5,2.5,3.5\n", "line 1 .*ahead of fractions.*header=True"),
    ("gene,0.5,2\na,1,2\nb,5,3\n", "line 1 holds numbers after 'gene'.*header=True"),
    ("1.5,n.d.,2\n1,2,3\n4,5,6\n", "line 1 holds both text and numbers"),
    ("x,y\n1,5,2,5\n3,5,4,5\n", "line 1 has 2 fields, and the rows below it have 4"),
    ("My results\n\na 1.5 2\nb 3.5 4\n", "line 1 .*may be a title, or a header"),
    ("gene,x\na,1,5\nb,2,5\n", "line 1: .*one field shorter"),
    ("g,x,y\na,1,2\n\nb,3\nc,5,6\n", "line 4: .*'b', has 2 fields, 1 short"),
    ("g,x,y,\na,1,2,\nb,3,\nc,5,6,\n", "line 3: .*1 short"),
    ('g,x,y\n"a\nb",1,2\nc,3,4,5\nd,1,2\n', "line 4: .*4 fields, and the table has 3"),
    ("g,x,y\na,1,2\nb,3,#REF!\n", r"line 3, column 3 \('y'\): '#REF!' is a spreadsheet's error"),
    ("x,y\n1,2\n#DIV/0!,3\n", "line 3, column 1"),
    ("g,x,y\na,12%,2\nb,13%,4\n", "line 2, column 2 .*'12%' is text"),
    ("g,x,y\na,1,.\nb,3,4\n", "line 2, .*missing_value='.'"),
    ("g,x,y\na,1,2\ng,x,y\nb,3,4\n", "line 3: .*a second header"),
    ("g,x,y\na,1,inf\n", "line 2, .*infinite"),
    ("g,x,y\na,1,1e999\n", "line 2, .*too large"),
    ('g,x\na,"1,234.5"\n', "line 2, .*thousands"),
    ("g\tx\ty\na\t1 234\t2 345\n", "line 2, .*thousands"),
    ("g\tx\na\t1,500\nb\t7\n", "line 2: the comma in '1,500' may be decimal or set off thousands"),
    ("g;x\na;1.500\nb;0,5\n", "a point .*line 2.* a comma .*line 3"),
    ("x,y,kind\n1.5,2,u\n3.5,4,v\n", "column 3 .*holds text.*skip_columns='kind'"),
    ("g,Start,Strand,x\na,5,up,1\nb,7,down,2\n", "skip_columns='Start,Strand'"),
    ("g,Chr,Strand,Length,x\n" + "a,1,+,9,1\n" + "b,1;1,+;+,8,2\n" * 2, "'Chr,Strand,Length'"),
    (",c,c,t\n,0,6,0\na,1,2,3\nb,4,5,6\n", "line 2 .*second line of the header.*header=True"),
    ("cond,c,c,t,t\ntime,0,6,0,6\ng,,,,\na,1,2,3,4\nb,4,5,6,7\n", "line 2 .*second line of"),
    ("cond,c,,t,\ndose,0.5,1,0.5,1\na,1,2,3,4\nb,4,5,6,7\n", "line 1 holds text and gaps"),
    ("c,c,t\n1,2,1\n1.5,2.5,3.5\n0.5,5.5,1.5\n", "line 2 .*second line of the head"),
    (",x,y\n,2020,2021\na,1.5,2\nb,3,4\n", "line 2 .*second line"),
    ("g,x,y\n", "no numbers in its first lines"),
    ("# nothing\n\n", "only blank lines or comments"),
    ("g,x\na\0,1\nb,2\n", "line 2: .*zero byte"),
    ("1,2\n" * 300 + "3,4\0\n", "line 301: .*zero byte"),
    ("1.5,2,\n" * 300 + "3,4,5\n", "line 301, column 3: '5' stands in a column"),
    ("#1.2\n3\t1\nName\tDescription\tx\na\tna\t1.5\n", "declares a table of 3 × 1.* 1 × 1"),
    ("3 2\na 1.5 -2\nb 0.25 40\n", "declares a table of 3 × 2"),
    (f"{GEO}1\t1.5\t2\n", "cut short"),
    (GEO + GEO_END, "empty table"),
    ("2 1\n1.5\n2.5\n", "%%MatrixMarket matrix array real general"),
]


@pytest.mark.parametrize(("text", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_what_is_refused(saved, parser, text, cause):
    with pytest.raises(InputError, match=f"t.csv.*{cause}"):
        read(saved(text, "t.csv"))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("g,Length,x\na,900,1\nb,700,3\n", "column 2 ('Length') is read as data"),
        ("g,x,y\na,1,2\nTotal,1,2\n", "its last row, 'Total'"),
        ("g,x,Sum\na,1,1\nb,2,2\n", "skip_columns='Sum'"),
        ("g,x,y\na,1,2\n#b,3,4\n", "line 3 starts like a comment"),
        ("g,x,y\na,1,2\n# b,3,4\n", "line 3 is a whole row, but starts like a comment"),
        ("ill,x,y\nTRUE,1,2\nFALSE,3,4\n", "so it is taken for the names of the rows"),
        ("g,ill,x\na,yes,2\nb,no,4\n", "column 2 ('ill') holds words ('no', 'yes'), so it is left"),
        ("1.5,2\n,\n3.5,4\n", "line 2 is empty"),
        ("g;x\na;1.500\nb;7\n", "the point in '1.500' is read as decimal"),
        ("1.5,2\n" * 200 + "3.5,4", "no line end after its last number"),
        ("g,x\né,1\n".encode("cp1252"), "Windows-1252"),
    ],
    ids=range(11),
)
def test_what_is_read_with_a_warning(saved, parser, caplog, content, warning):
    read(saved(content))
    assert warning in caplog.text


@pytest.mark.parametrize("header", ["", "g,x,y\n"])
@pytest.mark.parametrize("first", range(3))
def test_rows_named_as_percentages_are_read(saved, parser, caplog, header, first):
    names = ["a", "b"]
    names[first:first] = ["% fat", "% water"]
    text = header + "".join(f"{name},{at}.5,2\n" for at, name in enumerate(names))
    found = read(saved(text))
    assert same(found, [[at + 0.5, 2] for at in range(4)], names, COLS if header else None)
    assert "read as one named '% fat'" in caplog.text


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("g,x,y\na,1,2\nb,3,4\n", {"header": False}, "line 1: .*leave out header=False"),
        ("x\n1\n2\n", {"row_names": True}, r"column 1 \('x'\) is taken for the names"),
        ("g,x\na,1\nb,2\n", {"skip_columns": "x"}, "column 'x' left out"),
    ],
)
def test_an_option_that_spoils_a_table_is_named(saved, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(text), **options)


def test_a_second_line_of_the_header_is_data_on_the_users_word(saved, caplog):
    found = read(saved("cond,c,,t,\ndose,0.5,1,0.5,1\na,1,2,3,4\nb,4,5,6,7\n"), header=True)
    assert found.rows == ["dose", "a", "b"]
    assert "may be a second line of the header" in caplog.text


def test_a_column_to_skip_must_be_in_some_input(saved, caplog):
    path, plain = saved("g,n,x\na,1,2\nb,3,4\n"), saved("g,x\na,1\nb,3\n", "plain.csv")
    assert cmm.sketch(path, plain, transpose_b=True, skip_columns="n", buckets=16).shape == (2, 2)
    with pytest.raises(InputError, match=r"'m', which is not a column of .*'g', 'n', 'x'"):
        cmm.info(path, skip_columns="m")
    with pytest.raises(InputError, match="A is no table"):
        cmm.info(np.eye(2), skip_columns=1)


@pytest.mark.parametrize("memory", [2**12, 2**26])
def test_values_are_exact_in_whichever_type_they_are_kept(saved, parser, memory):
    """Long runs of small, of large and of any numbers, and of small ones again."""
    rng = np.random.default_rng(0)
    runs = [rng.integers(-size, size + 1, (400, 9)) for size in (127, 128, 2**24, 2**25, 3)]
    matrix = np.vstack(runs).astype(float)
    matrix[rng.random(matrix.shape) < 0.02] = NAN
    text = "".join(",".join(f"{x:.0f}" for x in row) + "\n" for row in matrix)
    path = saved(gzip.compress(text.encode()))
    for axis in (0, 1):
        assert same(read(path, memory, axis), matrix)
    assert open_source(path, "A").integer
    assert not open_source(saved(text + "0.5" + ",1" * 8 + "\n"), "A").integer


@pytest.mark.parametrize("shape", [(30_000, 40), (60, 20_000)], ids=["tall", "wide"])
def test_memory_does_not_follow_the_table(saved, monkeypatch, shape):
    monkeypatch.setattr("cmm.sources.delimited._WORTH_COMPILING", -1)
    monkeypatch.setattr("cmm.sources.delimited.head._AMPLE_BYTES", 2**17)
    read(saved("a,1.5\n"))  # loads the kernel
    path = saved(("name" + ",1.5" * shape[1] + "\n") * shape[0])
    tracemalloc.start()
    try:
        source = open_source(path, "A", ReadOptions(False, runtime=Runtime(2, 2**20)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert source.shape == shape
    assert peak < 8 * shape[0] * shape[1] / 2


@pytest.mark.parametrize("before", ["", "1,2\n" * 300], ids=["first", "later"])
def test_the_limits_of_a_line(saved, before):
    with pytest.raises(InputError, match="more than 2,097,152 fields"):
        read(saved(before + "1," * 2**21 + "1\n"))
    with pytest.raises(InputError, match="line of more than 64 MiB"):
        read(saved(before + ("1" * 63 + ",") * (2**20 + 1)))


def test_a_small_table_needs_no_kernel(saved):
    script = (
        "import sys; from cmm.sources.opening import open_source;"
        "open_source(sys.argv[1], 'A'); print(*sys.modules)"
    )
    path = saved("g,x,y\na,1.5,-2\n")
    modules = subprocess.check_output([sys.executable, "-c", script, path], text=True).split()
    assert not {"numba", "scipy", "pandas"}.intersection(modules)
