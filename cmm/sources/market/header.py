"""The banner and the size line of a Matrix Market file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from cmm.base.errors import InputError
from cmm.sources.kinds import READABLE
from cmm.sources.layouts.values import matrix_shape
from cmm.sources.text import Text, line_at, quoted

COMMENT = re.compile("[%#]")

_BANNER = re.compile(r"[%#\s]*matrix[ _-]?market\s+(?=(?:matrix|vector)\b)", re.IGNORECASE)
_ODD_BANNER = re.compile(r"%%matrixmarket", re.IGNORECASE)
_EXAMPLE = "%%MatrixMarket matrix coordinate real general"
#: What each of the banner's words may be. Beside the standard's are those that programs write.
_WORDS = {
    "object": ("matrix", "vector"),
    "format": ("coordinate", "array"),
    "field": ("real", "integer", "pattern", "complex"),
    "symmetry": ("general", "symmetric", "skew-symmetric"),
}
_SYNONYMS = {
    "double": "real",
    "float": "real",
    "unsigned-integer": "integer",
    "hermitian": "symmetric",
    "skew": "skew-symmetric",
    "skew_symmetric": "skew-symmetric",
    "skewsymmetric": "skew-symmetric",
}
#: 3.000 may be three thousand.
_SIZE = re.compile(r"(?![0-9]{1,3}\.[0-9]{3}$)\+?[0-9]{1,30}(\.[0-9]*)?([eEdD]\+?[0-9]{1,2})?")


@dataclass(frozen=True)
class Header:
    """What a file says of itself. Nothing may be allocated on its word."""

    name: str
    shape: tuple[int, int]
    #: How many entries follow.
    stored: int
    #: How many indices start an entry: 2, 1 for a vector, or 0 for an array.
    indices: int
    field: str
    symmetry: str
    #: A comma or semicolon if that parts the sizes, and so the fields of the entries.
    separator: str
    #: The lines, and the bytes of UTF-8, that come before the entries.
    lines: int
    start: int

    @property
    def fields(self) -> int:
        return self.indices + (self.field != "pattern")

    @property
    def mirror(self) -> int:
        """What a stored entry is multiplied by on the other side of the diagonal."""
        return {"general": 0, "symmetric": 1, "skew-symmetric": -1}[self.symmetry]


def read_header(blocks: Iterable[Text], name: str) -> Header:
    """The header at the start of some runs of whole lines."""
    lines = _lines(blocks)
    place, words = _find_banner(lines, name)
    kind, layout, field, symmetry = _check_banner(words, place)
    for number, line, start in lines:
        if not (sizes := COMMENT.split(line)[0].strip()).strip(",; \t"):
            continue
        place = f"{name} line {number}"
        separator = _separator(sizes)
        wanted = ["rows", "columns"] if kind == "matrix" else ["length"]
        wanted += ["entries"] * (layout == "coordinate")
        numbers = _sizes(sizes.replace(separator or " ", " "), wanted, place, f"{layout} {kind}")
        rows, cols = shape = matrix_shape(tuple(numbers[: 1 + (kind == "matrix")]), name)
        if symmetry != "general" and rows != cols:
            raise InputError(
                f"{place}: a {symmetry} matrix must be square, and this one is {rows} × {cols}. "
                "Correct the sizes, or declare it 'general'."
            )
        if layout == "coordinate":
            stored, indices = numbers[-1], len(numbers) - 1
        else:
            half = rows * (rows + (1 if symmetry == "symmetric" else -1)) // 2
            stored, indices = rows * cols if symmetry == "general" else half, 0
        return Header(name, shape, stored, indices, field, symmetry, separator, number, start)
    raise InputError(f"{name} ends before the line that gives its size. It may be cut short.")


def _lines(blocks: Iterable[Text]) -> Iterator[tuple[int, str, int]]:
    """Each line's number and text, and the offset of its end."""
    number = before = 0
    for block in blocks:
        at = 0
        while at < len(block):
            line, at = line_at(block, at)
            number += 1
            yield number, line, before + at
        before += at


def _find_banner(lines: Iterator[tuple[int, str, int]], name: str) -> tuple[str, list[str]]:
    for number, line, _ in lines:
        spaced = re.sub('[,;"]', " ", line).strip()
        if found := _BANNER.match(spaced) or _ODD_BANNER.match(spaced):
            return f"{name} line {number}", COMMENT.split(spaced[found.end() :])[0].lower().split()
        if spaced and not COMMENT.match(spaced):
            raise _before_banner(name, number, line)
    raise InputError(f"{name} holds no matrix, only blank lines or comments. {READABLE}")


def _check_banner(words: list[str], place: str) -> list[str]:
    if words[3:] == ["skew", "symmetric"]:
        words = words[:4]
    words = [_SYNONYMS.get(word, word) for word in words]
    for at, (what, known) in enumerate(_WORDS.items()):
        if at >= len(words) or words[at] not in known:
            found = f"gives {quoted(words[at])} as" if at < len(words) else "lacks"
            choices = ", ".join(word for word in known if word != "complex")
            raise InputError(
                f"{place}: the banner {found} its {what}, which must be one of: {choices}. "
                f"A whole banner is like '{_EXAMPLE}'."
            )
    if len(words) > 4:
        raise InputError(
            f"{place}: the banner goes on with {quoted(' '.join(words[4:]))}, which may change "
            "what the entries mean. Remove it if it does not."
        )
    if words[2] == "complex":
        raise InputError(
            f"{place}: the matrix holds complex values. cmm needs a matrix of real numbers."
        )
    if words[2] == "pattern" and (clash := {"array", "skew-symmetric"}.intersection(words)):
        raise InputError(
            f"{place}: a pattern has no values, so it cannot be '{min(clash)}'. Correct the banner."
        )
    return words


def _separator(sizes: str) -> str:
    if ";" in sizes:
        return ";"
    # Commas inside numbers that spaces set apart are not separators: "1,000 2,000".
    return "," if "," in sizes and not re.search(r"[0-9]\s+[0-9]", sizes) else ""


def _sizes(line: str, wanted: list[str], place: str, what: str) -> list[int]:
    tokens = line.split()
    if len(tokens) == len(wanted) and all(map(_SIZE.fullmatch, tokens)):
        sizes = [t if t.isdigit() else float(t.lower().replace("d", "e")) for t in tokens]
        if all(float(size).is_integer() for size in sizes):
            return list(map(int, sizes))
    raise InputError(
        f"{place}: the size line of this {what} must be '{' '.join(wanted)}' in plain whole "
        f"numbers, and it is {quoted(line)}. Correct it, or the banner."
    )


def _before_banner(name: str, number: int, line: str) -> InputError:
    return InputError(
        f"{name} line {number}: {quoted(_ODD_BANNER.split(line)[0])} comes before the banner. "
        "Remove it, or start it with % to make it a comment."
    )
