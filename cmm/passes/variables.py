"""The open inputs of a comparison of variables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from cmm.base.errors import InputError, UsageError
from cmm.base.options import Matrix, Resources
from cmm.passes.job import Job
from cmm.sources.matching import matched
from cmm.sources.pairing import Pair


class Variables(Job):
    """X, or X and Y, whose variables lie the same way over the same samples."""

    def __init__(
        self, x: Matrix, y: Matrix | None, variables: str | None, options: Resources, least: int
    ) -> None:
        """``least`` is the fewest samples that give a value."""
        if variables not in ("rows", "columns"):
            raise UsageError(f"variables must be 'rows' or 'columns', not {variables!r}.")
        self._variables, self._least = variables, least
        matrices, by_columns = (x,) if y is None else (x, y), variables == "columns"
        super().__init__(matrices, (by_columns, not by_columns)[: len(matrices)], options)

    def opener(self) -> Callable[[Sequence[Matrix], Resources], Job]:
        return partial(_reopened, self._variables, self._least)

    def _names(self) -> str:
        return "XY"

    def _connect(self) -> None:
        x, y, by_columns = self.sources[0], self.sources[-1], self._variables == "columns"
        if len(self.sources) > 1:
            reordered = matched(x, y, int(not by_columns))
            # On a cluster only the workers read, and each matches the samples for itself.
            if self.runtime.scheduler is None:
                y = self.sources[1] = reordered
        self.inner, others = (source.shape[not by_columns] for source in (x, y))
        lying = f"the variables are the {self._variables}"
        if self.inner != others:
            vector = any(self.inner in s.shape and others in s.shape for s in (x, y))
            single = vector and not by_columns and 1 in (self.inner, others)
            remedy = "A vector is one column: make it a row" if single else "Check --variables"
            raise InputError(
                f"{x.name} ({x.shape[0]} × {x.shape[1]}) has {self.inner} samples and {y.name} "
                f"({y.shape[0]} × {y.shape[1]}) has {others}, when {lying}. Both must lie the same "
                f"way, over the same samples. {remedy}."
            )
        if self.inner < self._least:
            raise InputError(
                f"this measure needs at least two samples, and {x.name} ({x.shape[0]} × "
                f"{x.shape[1]}) has {self.inner} when {lying}. Check --variables."
            )
        self.pair = Pair(x, y, by_columns, not by_columns)
        self.shape, self.feeds = self.pair.shape, [self.pair]


def _reopened(variables: str, least: int, matrices: Sequence[Matrix], options: Resources) -> Job:
    return Variables(matrices[0], matrices[1] if matrices[1:] else None, variables, options, least)
