"""Users' text, made safe to show."""

import re

from cmm.base.wording import verbatim

#: Control characters, line separators, overrides of the writing direction, and lone surrogates.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    r"""One line that a terminal will not act on: a tab becomes ``\t``, an escape ``\x1b``."""
    return verbatim(_UNSAFE.sub(_spelled, text))


def _spelled(match: re.Match[str]) -> str:
    code = ord(match[0])
    if 0xDC80 <= code <= 0xDCFF:  # how Python holds a byte of a file name that it cannot decode
        return f"\\x{code - 0xDC00:02x}"
    return match[0].encode("unicode_escape").decode()
