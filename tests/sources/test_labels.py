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
