"""Merge stored lists, with each other or with sketches."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain

from cmm.base.errors import InputError
from cmm.base.runtime import Runtime
from cmm.engines.sketch import merge as sketches
from cmm.planning.lists.recorded import Recorded
from cmm.planning.lists.sums import add_lists, check_alike
from cmm.store.contents import Contents, Design
from cmm.store.listing import Listing

Named = tuple[str, Contents | Listing]


def combine(
    added: Iterator[Named], subtracted: Iterator[Named], runtime: Runtime
) -> Contents | Listing:
    """Lists alone give a list. Beside a sketch, a list is first sketched with the same sizes."""
    seen: tuple[list[Named], list[Named]] = [], []
    for group, held in zip((added, subtracted), seen, strict=True):
        for name, contents in group:
            held.append((name, contents))
            if isinstance(contents, Contents):
                convert = _sketcher(name, contents.design, runtime)
                first, second = map(chain, seen, (added, subtracted))
                return sketches.combine(map(convert, first), map(convert, second), runtime)
    return add_lists(*seen)  # type: ignore[arg-type]


def _sketcher(
    model: str, design: Design, runtime: Runtime
) -> Callable[[Named], tuple[str, Contents]]:
    def convert(named: Named) -> tuple[str, Contents]:
        name, contents = named
        if isinstance(contents, Contents):
            return name, contents
        check_alike(model, design, name, contents.design)
        try:
            return name, Recorded.of(name, contents, runtime).sketch(design)
        except InputError:
            if contents.sketch:
                return name, contents.sketch
            raise InputError(
                f"{name} is a list of entries, and cannot be made a sketch like {model}, since its "
                "inputs are gone or have changed. Make it again with "
                f"--engine sketch and the sizes of {model}."
            ) from None

    return convert
