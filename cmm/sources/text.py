"""Text as people save it: its encodings, its line ends, and runs of whole lines."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from cmm.base.errors import InputError

#: The most bytes in a line. It bounds what a file without line ends can make cmm hold.
MAX_LINE = 2**22
LINE_END = re.compile(rb"\r\n?|\n")
#: How many bytes are searched for a line end at a time.
_SEARCH = 2**14

Text: TypeAlias = bytes | bytearray
#: Puts some bytes at the start of a buffer and says how many, or 0 at the end of the input.
ReadInto: TypeAlias = Callable[[memoryview], int]

#: Known by a byte-order mark or else by the zeros of ASCII letters.
_WIDE = {
    "utf-32-le": rb"\xff\xfe\0\0|[^\0]\0\0\0",
    "utf-32-be": rb"\0\0\xfe\xff|\0\0\0[^\0]",
    "utf-16-le": rb"\xff\xfe|[^\0]\0[^\0]\0",
    "utf-16-be": rb"\xfe\xff|\0[^\0]\0[^\0]",
}
#: What word processors put for a minus sign, and marks that cannot be seen.
LOOKALIKES = {0x2212: "-", 0x2013: "-", 0xFEFF: None, 0x200B: None, 0x1A: None}


def wide_encoding(head: Text) -> str | None:
    """UTF-16 or UTF-32, if the first four bytes show one."""
    return next((name for name, start in _WIDE.items() if re.match(start, head)), None)


def line_blocks(
    read_into: ReadInto, name: str, size: int, longest: int = MAX_LINE
) -> Iterator[bytearray]:
    """Runs of whole lines of about ``size`` bytes, each as soon as it has arrived.

    UTF-16 and UTF-32 become UTF-8, and other bytes stay as they are. Only the last run may lack a
    line end.
    """
    return narrow_blocks(_Narrowed(read_into, name).read_into, name, size, longest)


def narrow_blocks(
    read_into: ReadInto, name: str, size: int, longest: int = MAX_LINE
) -> Iterator[bytearray]:
    """`line_blocks` for bytes that are known not to be UTF-16 or UTF-32."""
    rest = bytearray()
    while True:
        block = bytearray(len(rest) + min(max(size, len(rest)), longest + 2 - len(rest)))
        block[: len(rest)] = rest
        with memoryview(block) as room:
            count = read_into(room[len(rest) :])
        if not count:
            break
        filled = len(rest) + count
        cut = block.rfind(b"\n", 0, filled) + 1
        cut = max(cut, block.rfind(b"\r", cut, filled - 1) + 1)  # a last CR may be half of a CRLF
        rest = block[cut:filled]
        if len(rest) > longest + 1:
            raise InputError(
                f"{name} has a line of more than {longest >> 20} MiB, the most that cmm reads. "
                f"It starts {quoted(decoded(rest[:80]))}. Check that it has line ends."
            )
        if cut:
            try:
                del block[cut:]
            except BufferError:  # a profiler, such as Dask's, still holds the reader's frame
                block = block[:cut]
            yield block
    if rest:
        yield rest


class _Narrowed:
    """A reader that gives UTF-8 for UTF-16 and UTF-32."""

    def __init__(self, read_into: ReadInto, name: str) -> None:
        self._read_into, self._name = read_into, name
        self._ready = bytearray()
        self._ended = False
        while len(self._ready) < 4 and not self._ended:
            self._ready += self._read(4 - len(self._ready))
        self._encoding = wide_encoding(self._ready)
        if self._encoding:
            self._decoder = codecs.getincrementaldecoder(self._encoding)()
            self._ready = bytearray(self._narrow(self._ready))

    def _read(self, count: int) -> bytearray:
        data = bytearray(count)
        data = data[: self._read_into(memoryview(data))]
        self._ended = not data
        return data

    def _narrow(self, data: bytearray) -> bytes:
        try:
            return self._decoder.decode(bytes(data), self._ended).encode()
        except UnicodeDecodeError as error:
            raise InputError(
                f"{self._name} starts as {str(self._encoding).upper()} text, but does not go on "
                f"so ({error.reason}). Copy it again, or save it as UTF-8."
            ) from None

    def read_into(self, out: memoryview) -> int:
        while not self._ready and not self._ended:
            if not self._encoding:
                return self._read_into(out)
            self._ready += self._narrow(self._read(len(out)))
        count = min(len(out), len(self._ready))
        out[:count] = self._ready[:count]
        del self._ready[:count]
        return count


def count_lines(text: Text, stop: int | None = None) -> int:
    """How many line ends lie before ``stop``."""
    count = text.count(b"\n", 0, stop)
    if text.find(b"\r", 0, stop) >= 0:
        count += text.count(b"\r", 0, stop) - text.count(b"\r\n", 0, stop)
    return count


def line_at(text: Text, start: int) -> tuple[str, int]:
    """The `decoded` line that starts at an offset, and the offset of the next."""
    stop, following = line_end(text, start)
    return decoded(text[start:stop]), following


def line_end(text: Text, start: int) -> tuple[int, int]:
    """Where the line that holds an offset stops, and where the next starts."""
    # `find` is far faster than a pattern, but must not cross the whole text for a byte it lacks.
    for at in range(start, len(text), _SEARCH):
        feed = text.find(b"\n", at, at + _SEARCH)
        carriage = text.find(b"\r", at, at + _SEARCH if feed < 0 else feed)
        if carriage >= 0:
            return carriage, carriage + 1 + text.startswith(b"\n", carriage + 1)
        if feed >= 0:
            return feed, feed + 1
    return len(text), len(text)


def decoded(line: Text) -> str:
    """A line that should hold numbers. Every code page agrees on those, so any one will do."""
    if line.isascii():
        return line.decode().replace("\x1a", "")
    try:
        return line.decode().translate(LOOKALIKES)
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace").translate(LOOKALIKES)


def quoted(text: str) -> str:
    """A user's text for a message: short, and with control characters spelt out."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: Sequence[str], most: int = 4) -> str:
    """The first few of a user's texts, for a message."""
    return ", ".join(map(quoted, texts[:most])) + ", ..." * (len(texts) > most)


def counted(count: int, one: str, many: str = "") -> str:
    """``1 entry``, ``2 entries``."""
    return f"{count} {one if count == 1 else many or one + 's'}"
