"""One message for two readers: written with flags, and shown in Python with arguments.

Every error, warning and note of the library names options as the command line does. Outside the
command line they all pass through `for_caller`, so that ``-b 4096`` becomes ``buckets=4096``.
Three things are never reworded: what is in quotes, other programs' commands in backticks, and the
users' own text, which is declared with `verbatim` where it enters.
"""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator

#: An argument is its flag's name with underscores, but for these.
_ARGUMENTS = {"-b": "buckets", "-d": "depth", "-k": "k"}
#: A function is its command's name with underscores, but for these.
_FUNCTIONS = {"cov": "covariance"}
#: Flags that no function has: Dask's, and those about what the command line reads and prints.
_KEPT = {"--memory-limit", "--nthreads", "--index-base", "--help"}
_SWITCHES = {
    *("--verify", "--unfiltered", "--refit", "--correlation", "--assume-sorted"),
    *("--transpose-a", "--transpose-b", "--pvalues"),
}
#: The words that are a flag's value when they follow it. Any other word is the sentence going on.
_CHOICES = {
    "--engine": "auto exact screen index sketch",
    "--locator": "auto on off",
    "--measure": "pearson spearman cosine covariance dot",
    "--missing": "refuse pairwise",
    "--precision": "single double",
    "--sign": "both positive negative",
    "--transform": "auto wht fft",
    "--variables": "rows columns",
}

_END = r"(?=[.,;:)]*(?:\s|$))"
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_FLAG = rf"(?<![^\s(])(--[a-z]+(?:-[a-z]+)*|-[bdk]){_END}"
_OPTION = rf"{_FLAG}(?: (?!--|-[bdk]\b)(\0\d+\0|[\w|/+.-]*\w){_END})?"
#: A lone letter is cmm's flag after these words. After others it may be a program's: ``gzip -d``.
_BEFORE_LETTER = (
    r"(?i)(?:^|\b(?:with|without|small(?:er)?|larger?|lower|raise|give|use|or|and|an?) )$"
)
_QUOTED = r"""(?<![^\s(\[{=])(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`(?!cmm )[^`]*`)(?!\w)"""

#: The pieces of users' text that could be taken for flags. There are seldom any.
_lookalikes: set[str] = set()
_on_command_line = False


@contextlib.contextmanager
def command_line() -> Iterator[None]:
    """Leave messages as they are written, in all threads, while the block runs."""
    global _on_command_line
    before, _on_command_line = _on_command_line, True
    try:
        yield
    finally:
        _on_command_line = before


def verbatim(text: str) -> str:
    """Declare a user's text, which messages may then show whole or, if it is a path, in part."""
    if not _on_command_line and ("-" in text or "`" in text):
        pieces = re.split(r"[/\\:]", text)
        _lookalikes.update(piece for piece in pieces if re.search(f"{_FLAG}|`cmm ", piece))
    return text


def verbatim_path(path: str | os.PathLike[str]) -> None:
    """Declare a user's path, and the place that it leads to."""
    verbatim(os.fsdecode(path))
    with contextlib.suppress(OSError, ValueError):
        verbatim(os.path.realpath(os.fsdecode(path)))


def for_caller(message: str) -> str:
    """The message as it is on the command line, and otherwise in Python's terms."""
    if _on_command_line or not re.search(f"{_FLAG}|`cmm ", message):
        return message
    hidden: list[str] = []

    def hide(match: re.Match[str]) -> str:
        hidden.append(match[0])
        return f"\0{len(hidden) - 1}\0"

    own = map(re.escape, sorted(_lookalikes, key=len, reverse=True))
    text = re.sub("|".join([_QUOTED, *own, "\0"]), hide, message)
    text = re.sub(r"`cmm ([a-z-]+)([^`]*)`", _call, text)
    text = re.sub(r"--moved (\0\d+\0) FILE\b", r"moved={\1: FILE}", text)  # it is in quotes
    text = re.sub(r"--moved (.+?) NEW\b", r"moved={'\1': NEW}", text)
    text = re.sub(r" \(-[bdk]\)", "", text)  # as in "buckets (-b)"
    text = re.sub(r"\btopk --verify\b", "topk(verify=True)", text)
    return re.sub(r"\0(\d+)\0", lambda match: hidden[int(match[1])], _arguments(text))


def _arguments(text: str) -> str:
    """Options that follow each other get the commas of a call."""
    return re.sub(_OPTION, _argument, text).replace("\1 \2", ", ").translate({1: None, 2: None})


def _argument(match: re.Match[str]) -> str:
    """An argument with a value is put between the characters 2 and 1, for `_arguments`."""
    flag, word = match[1], match[2] or ""
    name = _ARGUMENTS.get(flag) or flag[2:].replace("-", "_")
    foreign = flag in _ARGUMENTS and not re.search(_BEFORE_LETTER, match.string[: match.start()])
    if flag in _KEPT or (foreign and not re.fullmatch(_NUMBER, word)):
        return match[0]
    if flag in _SWITCHES:
        return f"\2{name}=True\1 {word}".rstrip(" ")
    if value := _value(flag, word):
        return f"\2{name}={value}\1"
    return f"`{name}` {word}".rstrip(" ")


def _value(flag: str, word: str) -> str | None:
    """A word as Python would have it, if it is the flag's value."""
    if re.fullmatch(rf"{_NUMBER}|[A-Z]+|\x00\d+\x00", word):
        return word
    if re.fullmatch(r"\d+[KMGT]|\w+/\w+", word):
        return repr(word)
    choices = word.split("|")
    if set(choices) <= {"yes", "no"}:
        return " or ".join(str(choice == "yes") for choice in choices)
    if word and set(choices) <= set(_CHOICES.get(flag, "").split()):
        return " or ".join(map(repr, choices))
    return None


def _call(match: re.Match[str]) -> str:
    options, saved, target = match[2].partition(" -o")
    name = _FUNCTIONS.get(match[1]) or match[1].replace("-", "_")
    words = _arguments(options).strip()
    if name == "topk" and not re.match(r"[A-Z] [A-Z]\b", words):
        call = f"Sketch.topk({words})"
    else:
        call = f"cmm.{name}({re.sub(r'(?<=[A-Z.]) (?=[A-Za-z])', ', ', words)})"
    return f"`{call}.save({target.strip()})`" if saved else f"`{call}`"
