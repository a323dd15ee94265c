"""Standard output and error, written whole and at once, whatever their encoding."""

import contextlib
import os
import stat
import sys
from typing import Any

from cmm.base.errors import ResourceError


class ClosedPipe(Exception):
    """Whoever read the results has had enough."""


def is_terminal(stream: Any) -> bool:
    return stream is not None and stream.isatty()


def is_file(stream: Any) -> bool:
    try:
        return stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    except (AttributeError, OSError):  # closed, or held in memory
        return False


def write(text: str) -> None:
    """Send results to standard output."""
    if sys.stdout is None:
        raise ResourceError("cannot write the results: standard output is closed.")
    try:
        _send(sys.stdout, text)
    except (BrokenPipeError, ConnectionResetError):
        raise ClosedPipe from None
    except OSError as error:
        raise ResourceError(
            f"cannot write to standard output: {error.strerror or error}. What it received is "
            "incomplete."
        ) from None


def tell(text: str) -> None:
    """Send a message to standard error. A job does not fail because nobody listens."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            _send(sys.stderr, spelled_for(sys.stderr, text))


def spelled_for(stream: Any, text: str) -> str:
    """cmm's own symbols in ASCII, unless the stream takes Unicode."""
    if (getattr(stream, "encoding", None) or "utf").lower().startswith("utf"):
        return text
    return text.replace("×", "x").replace("Δ", "delta").replace("±", "+-")


def _send(stream: Any, text: str) -> None:
    """Python's buffer is bypassed: what stayed in it after a failure would fail again at exit."""
    if not hasattr(stream, "buffer"):
        stream.write(text)
        return
    stream.flush()
    raw = getattr(stream.buffer, "raw", stream.buffer)
    rest = memoryview(text.encode(stream.encoding, "backslashreplace"))
    while rest:
        if (count := raw.write(rest)) is None:  # the pipe was left non-blocking
            import select

            select.select([], [raw], [])
        rest = rest[count or 0 :]
