"""Turning a library's failure to read a file into a message."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from cmm.base.errors import CmmError, InputError
from cmm.sources.layouts.values import one_line


@contextmanager
def reading_as(
    name: str,
    kind: str,
    cause: str = "is probably damaged or cut short",
    remedy: str = "Copy or write it again.",
) -> Iterator[None]:
    """Parsers and decompressors each have errors of their own, so any error counts as damage."""
    try:
        yield
    except CmmError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} cannot be read as {kind}, and {cause}: {one_line(error)}. {remedy}"
        ) from None
