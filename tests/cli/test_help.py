"""Help, the manual and completion cover every command and option."""

import re

import click
import pytest

import cmm
from cmm.cli.group import COMMANDS, program
from tests.cli.running import ROOT, finish, start

MANUAL = (ROOT / "docs" / "commands.md").read_text("utf-8")
INTRODUCTION, *_PARTS = re.split(r"^## (.*)\n", MANUAL, flags=re.MULTILINE)
SECTIONS = {
    title.strip("`").lower().replace(" ", "-"): text
    for title, text in zip(_PARTS[::2], _PARTS[1::2], strict=True)
}


def flags_of(name):
    command = program.get_command(click.Context(program), name) if name else program
    return {flag for each in command.params if isinstance(each, click.Option) for flag in each.opts}


def flags_in(text):
    text = re.sub(r"```.*?```", "", text, flags=re.DOTALL)
    return set(re.findall(r"`(?:cmm )?(--?[a-z][a-z-]*)", text))


def test_every_command_module_is_listed():
    modules = {path.stem for path in (ROOT / "cmm" / "cli" / "commands").glob("[a-z]*.py")}
    assert modules == {name.replace("-", "_") for name in COMMANDS}


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manual_has_every_option_of_a_command(name):
    section = SECTIONS[f"cmm-{name}"]
    linked = [SECTIONS[title] for title in re.findall(r"\]\(#((?!cmm)[a-z-]+)\)", section)]
    documented = flags_in("".join([section, *linked])) | {"-h", "--help", "-q", "--quiet"}
    assert flags_of(name) <= documented
    assert f"(#cmm-{name})" in INTRODUCTION


def test_the_manual_invents_no_option():
    assert flags_in(MANUAL) == set().union(*map(flags_of, ["", *COMMANDS]))


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_ends_in_an_example_that_works(name, run):
    text = run(f"{name} -h").out
    assert text == run(f"{name} --help").out
    assert text.isascii()
    example = text.split("\nExample:\n")[1]
    assert f"cmm {name}" in example
    for line in example.splitlines():
        piped = ""
        for command in line.split("|"):
            result = run(command.strip().removeprefix("cmm "), stdin=piped)
            assert "warning" not in result.err
            piped = result.out


def test_the_overview_cuts_no_summary_short(run):
    listing = run("--help").out.split("Commands:")[1]
    assert all(name in listing for name in COMMANDS)
    assert "..." not in listing


@pytest.mark.parametrize("name", ["query", "topk", "plot"])
def test_help_states_the_index_base(name, run):
    assert "1-based" in run(f"{name} --help").out


def test_version(run):
    assert run("--version").out == f"cmm {cmm.__version__}\n"


def test_no_command_is_bad_usage_that_shows_the_help(run):
    result = run("", status=2)
    assert (result.out, result.err) == ("", run("--help").out)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("cmm nn", "plain,nnz-estimate"),
        ("cmm topk x --ver", "plain,--verify"),
        ("cmm query x --format j", "plain,json"),
        ("cmm sketch sa", "file,sa"),
        ("cmm sketch A B -o ou", "file,ou"),
        ("cmm topk --help x --moved a b", "file,b"),
    ],
)
def test_completion(words, expected, run, monkeypatch):
    monkeypatch.setenv("_CMM_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", words)
    monkeypatch.setenv("COMP_CWORD", str(words.count(" ")))
    assert run("").out.split() == [expected]


@pytest.mark.parametrize("shell", ["zsh", "fish"])
def test_other_shells_get_a_script(shell, run, monkeypatch):
    monkeypatch.setenv("_CMM_COMPLETE", f"{shell}_source")
    assert f"_CMM_COMPLETE={shell}_complete" in run("").out


def test_bash_completes_through_the_installed_command():
    script = """eval "$(_CMM_COMPLETE=bash_source cmm)"
        COMP_WORDS=(cmm fro); COMP_CWORD=1; _cmm_completion cmm; echo "${COMPREPLY[@]}" """
    assert finish(start(script, program=["bash", "-c"]))[:2] == (0, b"frob-bound\n")
