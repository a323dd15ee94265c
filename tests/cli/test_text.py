"""Labels and file names stay text."""

import csv
import io
import json
import os
import re
import warnings

import numpy as np
import pytest

import cmm
from cmm.cli import cells
from tests.cli.running import finish, start

#: A name, and how TSV and CSV give it.
NAMES = [
    ("=A1", "=A1", "'=A1"),
    ("+x", "+x", "'+x"),
    ("-2+3", "-2+3", "'-2+3"),
    (" @SUM(A1)", " @SUM(A1)", "' @SUM(A1)"),
    ("-1.5", "-1.5", "-1.5"),
    ("[red]x[/]", "[red]x[/]", "[red]x[/]"),
    ("a\tb\r\nc", r"a\tb\r\nc", r"a\tb\r\nc"),
    ("a\\tb", r"a\\tb", r"a\tb"),
    ("\x1b[2J\x9b\u202e\u2028", r"\x1b[2J\x9b\u202e\u2028", r"\x1b[2J\x9b\u202e\u2028"),
    ('x,"y";=1', 'x,"y";=1', 'x,"y";=1'),
    ("%s {0}", "%s {0}", "%s {0}"),
    ("é日本", "é日本", "é日本"),
]


@pytest.fixture
def named(folder):
    names = [name for name, *_ in NAMES]
    cmm.sketch(-np.ones((len(names), 1)), np.ones((1, 2)), row_labels=names).save("named")


@pytest.mark.usefixtures("named")
class TestLabels:
    def test_tsv(self, run):
        fields = run("query named --col 2 --errors --labels").fields
        assert [line[4:] for line in fields] == [[tsv, "2"] for _, tsv, _ in NAMES]

    def test_csv(self, run):
        text = run("query named --col 0 --index-base 0 --labels --format csv").out
        heading, *lines = csv.reader(io.StringIO(text))
        assert heading == ["row", "col", "value", "row_label", "col_label"]
        assert [line[2:] for line in lines] == [["-1.0", cell, "0"] for *_, cell in NAMES]

    def test_json(self, run):
        lines = run("query named --col 1 --labels --format json").out.splitlines()
        assert [json.loads(line)["row_label"] for line in lines] == [name for name, *_ in NAMES]

    def test_table(self, run):
        lines = run("query named --col 1 --labels --format table").out.splitlines()[1:]
        assert len(lines) == len(NAMES)
        assert all(line.isprintable() for line in lines)
        assert "[red]x[/]" in lines[5]
        assert {cells.width(line) for line in lines} == {len(lines[0])}
        assert len(lines[-1]) == len(lines[0]) - 2  # two characters are wide

    @pytest.mark.parametrize("style", ["tsv", "csv", "json", "table"])
    def test_they_do_not_disturb_query(self, run, style):
        listed = run(f"query named --all --labels --errors --format {style}").out
        assert run("query named", stdin=listed).out == run("query named --all").out

    def test_an_output_that_is_not_unicode(self):
        words = ["query", "named", "12", "1", "--labels"]
        result = finish(start(*words, env={"PYTHONIOENCODING": "latin-1"}))
        assert result == (0, b"12\t1\t-1.0\t\xe9\\u65e5\\u672c\t1\n", b"")


def test_a_sketch_without_labels_says_so(refused):
    assert "ab has no labels" in refused("topk ab --labels", status=1)


@pytest.mark.parametrize("line", ["info", "topk", "sketch -o out A", "query ab --nonsense"])
def test_a_file_name_cannot_act_in_a_message(refused, line):
    message = refused(line, "\x1b[31m[red]\nerror: \udcff", status=2 if "--" in line else 1)
    assert message[:-1].isprintable()
    assert "--" in line or r"\x1b[31m[red]\nerror: \xff" in message


@pytest.mark.parametrize("style", ["tsv", "csv", "json", "table"])
def test_an_undecodable_file_name_goes_all_the_way(run, style):
    name = os.fsdecode(b"a\xff\x1b\n.mtx")
    os.rename("sample_data/A.mtx", name)
    run("sketch -b 4096 -d 9 -o", f"{name}.sketch", name, "B")
    text = run(f"info --format {style}", f"{name}.sketch").out
    assert not re.search("[^\t\n -~×]", text)
    assert (json.dumps(name)[1:-1] if style == "json" else r"a\xff\x1b\n.mtx") in text
    assert len(run("topk --verify", f"{name}.sketch").entries) == 10


def test_symbols_are_spelled_out_for_an_ascii_log(folder):
    words = ["info", "ab", "--format", "table"]
    assert b"256 x 256" in finish(start(*words, env={"PYTHONIOENCODING": "ascii"}))[1]


@pytest.mark.filterwarnings("default")
def test_another_librarys_warning_is_one_line(run, monkeypatch):
    def warning_info(*_, **__):
        warnings.warn("beware", stacklevel=1)
        return {"content": "matrix"}

    monkeypatch.setattr(cmm, "info", warning_info)
    assert run("info A").err == "warning: beware\n"
