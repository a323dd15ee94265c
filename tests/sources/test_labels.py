import gzip

import pytest

from cmm.base.errors import InputError
from cmm.sources.labels import read_labels

NAMES = ["=A1", "[red]", "a\tb", "\x1b[31m", " 007", '"q",', "# NA", "é\u2028\x0c\x85名", "𝔵"]
TEXT = "".join(f"{name}\n" for name in NAMES)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT[:-1],
        TEXT + "\n \n",
        *(TEXT.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "  \n")),
        *(TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        gzip.compress(TEXT.encode("utf-16")),
    ],
    ids=range(12),
)
def test_names_stay_as_they_are(saved, content):
    assert read_labels(saved(content), len(NAMES)) == NAMES


@pytest.mark.parametrize("first", ["PAR1", "FEA1", "<html>", "BZh9", "GIF89a"])
def test_a_first_name_may_look_like_a_file_signature(saved, first):
    assert read_labels(saved(f"{first}\nb\n"), 2) == [first, "b"]


def test_many_names(saved):
    names = [f"gène {number}" for number in range(200_000)]
    assert read_labels(saved("\r\n".join(names).encode("utf-16")), len(names)) == names


def test_a_blank_line_is_an_empty_name(saved, caplog):
    assert read_labels(saved("a\n\nc\n"), 3) == ["a", "", "c"]
    assert "line 2 is blank" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "has 0 names, but 3 are needed"),
        ("a,b,c\n", "has 1 name, but 3 are needed"),
        ("a\nb\n\n", "has 2 names, but 3 are needed"),
        ("gene\na\nb\nc\n", r"has 4 names.*line 1 \('gene'\) is a heading"),
        ("a\n\nb\n\nc\n", "Blank lines such as line 2"),
        ("a\nGröße\nc\n".encode("cp1252"), "line 2 is not UTF-8.*iconv"),
        (b"PK\3\4\0\0\n\n\n", "spreadsheet"),
        (b"abcd\0\nb\nc\n", "binary"),
    ],
)
def test_a_wrong_file_is_refused(saved, content, cause):
    with pytest.raises(InputError, match=f"names.txt.*{cause}"):
        read_labels(saved(content, "names.txt"), 3)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent: No such file"):
        read_labels(tmp_path / "absent", 1)


@pytest.mark.parametrize(
    "content",
    [
        "a,1.5,2\nb,2.5,3\nc,0,1\n",
        ",s1,s2\na,1.5,2\nb,2.5,3\nc,0,1\n",
        "a, 1.5, 2\nb, 2.5, 3\nc, 0, 1\n",
        "id\tsymbol\n1\ta\n2\tb\n3\tc\n",
        '"","x"\n"1","a"\n"2","b, d"\n"3","c"\n',
        "a;1,5\nb;2\nc;0,25\n",
        '"s1" "s2"\n"a" 1.5 2.5\n"b" 0.5 1.25\n"c" -1.5 3.5\n',
    ],
)
def test_a_table_is_not_a_list_of_names(saved, content):
    with pytest.raises(InputError, match=r"seems to be a table.*FILE:1"):
        read_labels(saved(content), 3)


@pytest.mark.parametrize(
    "names",
    [
        ["Smith, Ann", "Li, Wei", "Roe, Jo"],
        ["1,2-diol", "1,2,3-triol", "2,4-D"],
        ["layer 1 unit 5", "layer 1 unit 6", "layer 2 unit 0"],
        ["k__Bacteria; p__A", "k__Bacteria; p__B", "k__Archaea; p__C"],
    ],
)
def test_names_may_hold_separators(saved, names):
    assert read_labels(saved("\n".join(names)), 3) == names


@pytest.mark.parametrize(
    ("content", "column", "names"),
    [
        ('id,symbol\n1,a\n2,"b, d"\n', "symbol", ["a", "b, d"]),
        ("id\tsymbol\n1\ta\n2\t\n", "2", ["a", ""]),
        ('"x"\n"a"\n"b"\n', "x", ["a", "b"]),
        ('"x" "y"\n"1" "a" "p"\n"2" "b" "q"\n', "x", ["a", "b"]),
        ("id, symbol\np, a\nq, b\n", "symbol", ["a", "b"]),
        ("a,1\nb,2\n", "1", ["a", "b"]),
        ("a,1\nb,2\n", "0", ["a,1", "b,2"]),
    ],
)
def test_a_column_is_picked(saved, content, column, names):
    assert read_labels(f"{saved(content)}:{column}", 2) == names


@pytest.mark.parametrize(
    ("column", "cause"), [("gene", "no one column named"), ("3", "no column 3")]
)
def test_a_column_that_is_not_there(saved, column, cause):
    path = saved("id,symbol\n1,a\n2,b\n")
    with pytest.raises(InputError, match=cause):
        read_labels(f"{path}:{column}", 2)


@pytest.mark.parametrize("kind", ["", "\tGene Expression", "\tAntibody Capture\tchr1\t5\t9"])
def test_10x_features_give_their_symbols(saved, kind):
    content = f"ENSG00000141510\tTP53{kind}\nENSG00000000002\t{kind}\n".encode()
    assert read_labels(saved(gzip.compress(content)), 2) == ["TP53", "ENSG00000000002"]
