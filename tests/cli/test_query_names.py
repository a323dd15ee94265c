"""Names wherever `query` takes indices."""

import json

import numpy as np
import pytest

import cmm

NAMES = ["G5", "G9", "T cell", "a,b", "x|y", "NA", "1-Mar", "PAR1", "#7", "é–名", "=A1", "a\\b"]
NAMES += ["0.5", "(p)", "row", "col", "twin", "twin", "3", "7157"]


@pytest.fixture
def named(folder):
    a = np.random.default_rng(0).normal(size=(len(NAMES), 30))
    cmm.sketch(a, a.T, buckets=64, depth=3, row_labels=NAMES, col_labels=NAMES).save("s")
    cmm.sketch(a, a.T, buckets=64, depth=3, row_labels=NAMES).save("half")
    return cmm.load("s")


def places(result):
    return [(i, j) for i, j, _ in result.entries]


@pytest.mark.usefixtures("named")
class TestCommand:
    def test_arguments(self, run):
        assert run("query s G5 'T cell'") == run("query s 1 3 --quiet")._replace(err="")
        assert run("query s --row 1-Mar") == run("query s --row 7")
        assert run("query s --col G9 --index-base 0") == run("query s --col 1 --index-base 0")
        assert places(run("query half G9 5")) == [(2, 5)]

    @pytest.mark.parametrize("form", ["{}\t{}", '"{}","{}",0.5', "{} ; {}\r", '"{}" "{}"'])
    @pytest.mark.parametrize("first", range(14))
    def test_any_name_may_start_the_pipe(self, run, form, first):
        pairs = [(first, (first + 1) % 14), (2, first), (0, 1)]
        lines = "".join(form.format(NAMES[i], NAMES[j]) + "\n" for i, j in pairs)
        result = run("query s", stdin=lines)
        assert (places(result), result.err) == ([(i + 1, j + 1) for i, j in pairs], "")

    def test_names_mix_with_indices_headings_and_json(self, run):
        lines = [
            "\ufeffi,j",
            "# G5 G9",
            "G5 G9",
            "4,5,G5",
            "G9,6",
            json.dumps({"row": "NA", "col": 1}),
        ]
        result = run("query s", stdin="\n".join(lines))
        assert (places(result), result.err) == ([(1, 2), (4, 5), (2, 6), (6, 1)], "")

    def test_its_own_labels_can_be_piped_back(self, run):
        shown = run("query s --col G5 --labels").fields[:14]
        result = run("query s", stdin="".join(f"{line[3]}\t{line[4]}\n" for line in shown))
        assert result.fields == [line[:3] for line in shown]
        assert places(run("query s", stdin="'=A1,G5\n")) == [(11, 1)]

    @pytest.mark.parametrize("piped", [False, True])
    def test_a_whole_number_is_an_index_unless_told(self, run, piped):
        def ask(pair, more="", **options):
            if piped:  # lines after the first are read many at a time
                return run(f"query s {more}", stdin="1 1\n" * (not more) + pair, **options)
            return run(f"query s {pair} {more}", **options)

        assert places(result := ask("3 1"))[-1] == (3, 1)
        assert "3 is taken as an index" in result.err
        assert not ask("4 1").err
        assert "add --by-name" in ask("7157 1", status=1).err
        assert places(ask("3 7157", "--by-name")) == [(19, 20)]
        assert "is named '4'" in ask("3 4", "--by-name", status=1).err

    def test_a_heading_that_could_be_names(self, run):
        result = run("query s", stdin="row,col,value\n1,2,0.5\n")
        assert (places(result), "taken as a heading" in result.err) == ([(1, 2)], True)
        assert places(run("query s --by-name", stdin="row,col\n")) == [(15, 16)]
        result = run("query s", stdin="gene1 gene2\nG5 G9\n")
        assert (places(result), "taken as a heading" in result.err) == ([(1, 2)], True)

    @pytest.mark.parametrize(
        ("words", "stdin", "status", "message"),
        [
            ("s g5 G9", "", 1, "no row of s is named 'g5'. Did you mean 'G5'?"),
            ("s --col twin", "", 1, "2 columns of s are named 'twin': 17, 18. Give the index"),
            ("s", "G5 twin\n", 1, "line 1: 2 columns of s are named 'twin'"),
            ("s", "G5 zzz\nG5 G9\n", 1, "line 1: no column of s is named 'zzz'"),
            ("s", "T cel\tG9\n", 1, "Did you mean 'T cell'?"),
            ("s", "yyy zzz\n", 1, "line 1: no row of s is named 'yyy'"),
            ("half", "G5 G9\n", 1, "'G9' is no column index"),
            (
                "noisy",
                "G5 G9\n",
                1,
                "line 1: 'G5' is no index, and the rows of noisy have no names",
            ),
            ("noisy G5 G9", "", 2, "the rows of noisy have no names"),
            ("noisy 1 2 --by-name", "", 2, "noisy has no names"),
        ],
    )
    def test_what_names_nothing_is_refused(self, refused, words, stdin, status, message):
        assert message in refused(f"query {words}", stdin=stdin, status=status)


def test_in_python_strings_are_names_and_integers_are_indices(named):
    for read in (named.query, named.errors):
        assert read("3", 3) == read(18, 3)
        np.testing.assert_array_equal(read([3, "3", b"G9"], "G5"), read([3, 18, 1], 0))
        block = read(np.array(NAMES[:4])[:, None], np.array(NAMES[:3], object))
        np.testing.assert_array_equal(block, read(np.arange(4)[:, None], range(3)))
    with pytest.raises(cmm.InputError, match="named 'twin': 16, 17"):
        named.query("twin", 0)
    with pytest.raises(cmm.UsageError, match="must be integers"):
        named.query(["G5", 1.5], 0)
    with pytest.raises(cmm.UsageError, match="columns of half have no names"):
        cmm.load("half").query("G5", "G5")
