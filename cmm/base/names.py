"""Finding a row or column by its name."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property

from cmm.base.errors import InputError, log

_REPEATED = -1
#: Looking for a near match takes microseconds a name, so only this many are tried.
_MOST_COMPARED = 10**5


class Names:
    """The names along one side of a matrix, which may have none. They are matched exactly."""

    def __init__(self, labels: Sequence[str] | None, noun: str, owner: str, base: int = 0) -> None:
        """Messages speak of a ``noun`` of ``owner``, and count from ``base``."""
        self._labels, self._noun, self._owner, self._base = labels or (), noun, owner, base
        self._warned = False

    def __bool__(self) -> bool:
        return bool(self._labels)

    def __contains__(self, name: str) -> bool:
        return name in self._positions

    def position(self, name: str) -> int:
        """Where the one bearer of a name is, from 0. An unknown or repeated name is refused."""
        position = self._positions.get(name)
        if position is None:
            raise InputError(self._unknown(name))
        if position == _REPEATED:
            places = [str(at) for at, each in enumerate(self._labels, self._base) if each == name]
            listed = ", ".join(places[:5]) + ", ..." * (len(places) > 5)
            raise InputError(
                f"{len(places)} {self._noun}s of {self._owner} are named {name!r:.80}: {listed}. "
                "Give the index of the one you mean."
            )
        return position

    def notice_indices(self, indices: Iterable[int]) -> None:
        """Warn, once, if an index as the user wrote it is also the name of something else."""
        if self._warned or not self._numbers:
            return
        for index in indices:
            if index in self._numbers and self._labels[index - self._base] != str(index):
                self._warned = True
                log.warning(
                    f"{index} is taken as an index, but is also the name of another {self._noun} "
                    f"of {self._owner}. If names are meant, add --by-name."
                )
                return

    def hint(self, index: int) -> str:
        """What to add to the refusal of an index that may have been meant as a name."""
        return f" For the {self._noun} of that name, add --by-name." * (str(index) in self)

    @cached_property
    def _positions(self) -> dict[str, int]:
        positions: dict[str, int] = {}
        for at, name in enumerate(self._labels):
            positions[name] = _REPEATED if name in positions else at
        return positions

    @cached_property
    def _numbers(self) -> set[int]:
        """The names that look like an index, which has ten digits at most."""
        digits = filter(str.isdecimal, self._labels)
        return {int(name) for name in digits if len(name) <= 10 and str(int(name)) == name}

    def _unknown(self, name: str) -> str:
        if not self:
            return (
                f"{name!r:.80} is no index, and the {self._noun}s of {self._owner} have no names."
            )
        return f"no {self._noun} of {self._owner} is named {name!r:.80}. {self.suggestion(name)}"

    def suggestion(self, name: str) -> str:
        """What to add to the refusal of a name that is not among these."""
        import difflib

        folded = _folded(name)
        near = [each for each in self._positions if _folded(each) == folded]
        near = near or difflib.get_close_matches(name[:80], self._labels[:_MOST_COMPARED], 1, 0.75)
        if near:
            return f"Did you mean {near[0]!r:.80}?"
        return f"The names run from {self._labels[0]!r:.80} to {self._labels[-1]!r:.80}."


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()
