"""How far a long step has come, as debug records of the ``cmm.progress`` logger."""

import logging

_log = logging.getLogger("cmm.progress")


def report(stage: str, fraction: float) -> None:
    """Say that ``stage`` is that far along. It ends at 1, and may start again.

    A step that is part of a larger one, which reports for it, has no name.
    """
    if stage:
        _log.debug(
            "%s: %.0f%%", stage, 100 * fraction, extra={"stage": stage, "fraction": fraction}
        )
