"""Notes, warnings, errors and progress, on standard error."""

import contextlib
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from cmm.base.errors import log
from cmm.base.escape import printable
from cmm.base.wording import command_line
from cmm.cli import streams
from cmm.cli.progress import Bar, Lines

_PREFIXES = {logging.INFO: "note", logging.WARNING: "warning", logging.ERROR: "error"}
#: The only line break that a message may hold. An indented line cannot pose as another message.
_CONTINUED = "\n  "


class _Handler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        redraws = streams.is_terminal(sys.stderr) and os.environ.get("TERM") != "dumb"
        self.progress = Bar() if redraws else Lines()

    def emit(self, record: Any) -> None:
        if hasattr(record, "fraction"):
            self.progress.show(printable(record.stage), record.fraction)
        elif prefix := _PREFIXES.get(record.levelno):
            self.progress.clear()
            text = _CONTINUED.join(map(printable, record.getMessage().split(_CONTINUED)))
            streams.tell(f"{prefix}: {text}\n")


@contextlib.contextmanager
def shown() -> Iterator[None]:
    """Print what the library logs, and what other libraries warn of, while the block runs."""
    handler, level, propagate = _Handler(), log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    log.propagate = False
    try:
        with warnings.catch_warnings(), command_line():
            warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
            yield
    finally:
        clear_progress()
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate


def hush() -> None:
    """Drop notes and progress from now on."""
    log.setLevel(logging.WARNING)


def clear_progress() -> None:
    """Take the bar off the screen, which results may be about to use."""
    for handler in log.handlers:
        if isinstance(handler, _Handler):
            handler.progress.clear()
