"""The exceptions that cmm raises, and the channel for what it has to say short of one."""

import logging

from cmm.base.wording import for_caller

#: Notes (``info``) and warnings. The command line prints both on standard error.
log = logging.getLogger("cmm")


def _reword(record: logging.LogRecord) -> bool:
    message = record.getMessage()
    if (reworded := for_caller(message)) != message:
        record.msg, record.args = reworded, ()
    return True


log.addFilter(_reword)


class CmmError(Exception):
    """A failure that the user can act on. The message gives the place, the cause and the remedy."""

    def __str__(self) -> str:
        return for_caller(super().__str__())


class InputError(CmmError, ValueError):
    """A matrix, sketch or other input cannot be used as it is."""


class UsageError(CmmError, ValueError):
    """An argument is invalid, or contradicts another, whatever the data."""


class ResourceError(CmmError):
    """The job needs memory, disk, a package or a cluster that is not to be had."""


def missing_extra(extra: str, purpose: str) -> ResourceError:
    """The error for an optional dependency that is not installed."""
    return ResourceError(
        f"{purpose} needs the '{extra}' extra. Install it from cmm's source folder with: "
        f"pip install '.[{extra}]' (the distribution is compressed-matmul[{extra}])"
    )
