"""End on a signal by unwinding the stack, so that half-written files are removed."""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP")
#: A repeat within this many seconds is an echo (`timeout` signals twice), not impatience.
_GRACE = 1.0


class Stopped(KeyboardInterrupt):
    """A signal arrived. Libraries know to let a KeyboardInterrupt through."""


@contextlib.contextmanager
def unwinding() -> Iterator[None]:
    """Turn a signal into `Stopped`, and once the block is left, die of that signal.

    Dying of it, rather than exiting with 128 plus its number, also stops a shell's loop.
    """
    received, raised_at = 0, None

    def stop(number: int, _frame: Any) -> None:
        nonlocal received, raised_at
        if raised_at is None:
            received, raised_at = number, time.monotonic()
            raise Stopped
        if time.monotonic() - raised_at > _GRACE:
            _die(number)

    def unraisable(lost: Any) -> None:
        nonlocal raised_at
        if not isinstance(lost.exc_value, Stopped):
            earlier_hook(lost)
            return
        # It was raised in a finalizer or a C callback, of which compiling has many: try again.
        threading.Timer(0.01, os.kill, (os.getpid(), received)).start()
        raised_at = None

    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    earlier = {
        number: signal.signal(number, stop)
        for number in (numbers if threading.current_thread() is threading.main_thread() else ())
        if signal.getsignal(number) not in (signal.SIG_IGN, None)  # as under nohup
    }
    earlier_hook, sys.unraisablehook = sys.unraisablehook, unraisable
    try:
        yield
    finally:
        if received:
            _die(received)
        sys.unraisablehook = earlier_hook
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _die(number: int) -> None:
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # a container's first process is immune to its own signals
