"""How far a long step has come, as debug records of the ``cmm.progress`` logger."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_log = logging.getLogger("cmm.progress")
#: Where the present step starts and ends within the whole.
_share: ContextVar[tuple[float, float]] = ContextVar("share", default=(0, 1))


@contextmanager
def share_of(start: float, stop: float) -> Iterator[None]:
    """Count what this thread reports meanwhile as that part of a larger step."""
    low, high = _share.get()
    token = _share.set((low + (high - low) * start, low + (high - low) * stop))
    try:
        yield
    finally:
        _share.reset(token)


def report(stage: str, fraction: float) -> None:
    """Say that ``stage`` is that far along. It ends at 1, and may start again.

    A step that is part of a larger one, which reports for it, has no name.
    """
    if stage:
        low, high = _share.get()
        fraction = float(high if fraction == 1 else low + (high - low) * fraction)
        _log.debug(
            "%s: %.0f%%", stage, 100 * fraction, extra={"stage": stage, "fraction": fraction}
        )
