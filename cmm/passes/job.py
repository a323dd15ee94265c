"""The open inputs of one command, ready for any number of passes."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Self

from cmm.base.errors import InputError, UsageError
from cmm.base.options import Matrix, Resources, Shard, parse_shard, runtime_of
from cmm.base.panel import Feed
from cmm.base.reading import ReadOptions
from cmm.passes.driver import Sum, run
from cmm.passes.origin import Operand, Part, share
from cmm.passes.survey import Totals
from cmm.sources.matching import warn_of_disorder, warn_of_disordered_minus
from cmm.sources.opening import open_sources
from cmm.sources.pairing import Minus, Pair
from cmm.sources.summary import announce

if TYPE_CHECKING:
    from cmm.passes.cluster.driver import Cluster


class Job:
    """A context manager over X (for its covariance), A and B, or A, B and C (for AB - C)."""

    def __init__(
        self,
        matrices: Sequence[Matrix],
        transposed: Sequence[bool],
        options: Resources,
        shard: Shard | None = None,
        recorded: Sequence[tuple[int, int]] = (),
    ) -> None:
        """``recorded`` are the shapes that the matrices had when they were sketched."""
        self.runtime = runtime_of(options)
        self.shard = parse_shard(shard)
        self.memory_given = options.get("memory") is not None
        self.symmetric = len(matrices) == 1
        self._matrices, self._transposed = matrices, [bool(flag) for flag in transposed]
        named = dict(zip(self._names(), matrices, strict=False))
        self.reading = ReadOptions.of(options, self.runtime)
        opened = open_sources(named, self.reading)
        self.sources = [opened[name] for name in named]
        self.cluster: Cluster | None = None
        try:
            for source, shape in zip(self.sources, recorded, strict=False):
                if source.shape != shape:
                    raise InputError(
                        f"{source.name} has changed since it was sketched: it was {shape[0]} × "
                        f"{shape[1]} and is {source.shape[0]} × {source.shape[1]}. Sketch again."
                    )
            if not recorded:
                self._announce(has_variables="X" in named)
            self._connect()
            if self.runtime.scheduler is not None:
                self._join(self.runtime.scheduler, options)
        except BaseException:
            self.close()
            raise

    @classmethod
    def product(
        cls,
        a: Matrix,
        b: Matrix,
        minus: Matrix | None,
        transpose_a: bool,
        transpose_b: bool,
        options: Resources,
        shard: Shard | None = None,
    ) -> Self:
        if minus is None:
            return cls((a, b), (transpose_a, transpose_b), options, shard)
        return cls((a, b, minus), (transpose_a, transpose_b, False), options, shard)

    @classmethod
    def samples(
        cls, x: Matrix, variables: str | None, options: Resources, shard: Shard | None = None
    ) -> Self:
        if variables not in ("rows", "columns"):
            raise UsageError(f"variables must be 'rows' or 'columns', not {variables!r}.")
        return cls((x,), (variables == "columns",), options, shard)

    def _names(self) -> str:
        """What messages call the inputs that are objects."""
        return "X" if self.symmetric else "ABC"

    def _connect(self) -> None:
        a, flip_a = self.sources[0], self._transposed[0]
        b, flip_b = (a, not flip_a) if self.symmetric else (self.sources[1], self._transposed[1])
        #: The whole inner dimension, of which a shard covers ``pair.span``.
        self.inner = a.shape[not flip_a]
        self.pair = Pair(a, b, flip_a, flip_b, share(self.inner, self.shard))
        self.shape = self.pair.shape
        warn_of_disorder(a, int(not flip_a), b, int(flip_b))
        if self.symmetric and self.inner < 2:
            raise InputError(
                f"a covariance needs at least two samples, and {a.name} ({a.shape[0]} × "
                f"{a.shape[1]}) has {self.inner} when its variables are its "
                f"{'columns' if flip_a else 'rows'}. Check --variables."
            )
        self.feeds: list[Feed] = [self.pair]
        for c in self.sources[2:]:
            if c.shape != self.shape:
                hint = " Its transpose would fit." if c.shape[::-1] == self.shape else ""
                raise InputError(
                    f"cannot subtract {c.name} ({c.shape[0]} × {c.shape[1]}) from a product of "
                    f"{self.shape[0]} × {self.shape[1]}. Give --minus the product's shape.{hint}"
                )
            warn_of_disordered_minus(c, 0, a, int(flip_a))
            warn_of_disordered_minus(c, 1, b, int(not flip_b))
            self.feeds.append(Minus(c, share(c.shape[1], self.shard)))

    def _announce(self, has_variables: bool) -> None:
        """Say what was read. The first input's variables are its rows unless it is transposed."""
        for source in {id(source): source for source in self.sources}.values():
            announce(source, int(self._transposed[0]) if has_variables else None)

    def _join(self, scheduler: str, options: Resources) -> None:
        from cmm.passes.cluster.driver import Cluster

        threads = None if options.get("threads") is None else self.runtime.threads
        memory = self.runtime.memory if self.memory_given else None
        self.cluster = Cluster(scheduler, self.feeds, self.reading, threads, memory)
        # Accumulators are sized by this budget, and it is on the workers that they must fit.
        self.runtime = replace(self.runtime, memory=self.cluster.runtime.memory)

    @property
    def rereadable(self) -> bool:
        """Whether no input is a pipe, so that a later verification can read them all."""
        held = (not isinstance(matrix, str | os.PathLike) for matrix in self._matrices)
        return all(kept or source.location for kept, source in zip(held, self.sources, strict=True))

    def opener(self) -> Callable[[Sequence[Matrix], Resources], Job]:
        """A function that pickles, and makes the same job from its inputs as opened elsewhere."""
        return partial(_reopened, self._transposed)

    def keep(self) -> None:
        """Say that there will be several passes."""
        for source in self.sources:
            source.keep()

    def run(self, make: Callable[[], Sum], stage: str) -> tuple[Sum, list[Totals]]:
        """One pass: the accumulator, not yet finished, and each feed's totals."""
        if self.cluster:
            return self.cluster.run(make, stage)
        return run(self.feeds, make, self.runtime, stage)

    def labels(self, side: int) -> list[str] | None:
        """The names that the inputs give to the product's rows (0) or columns (1)."""
        factor = self.pair.factors[side]
        return factor.source.labels(1 - factor.axis)

    def record(self, totals: Sequence[Totals]) -> Part:
        """What to remember of a pass."""
        checksums = (*totals[0].checksums, *(other.checksums[0] for other in totals[1:]))
        operands = tuple(
            Operand(source.name, source.location, source.shape, flip, self.reading)
            for source, flip in zip(self.sources, self._transposed, strict=True)
        )
        objects = tuple(None if isinstance(x, str | os.PathLike) else x for x in self._matrices)
        return Part(operands, checksums[: len(operands)], self.shard, 1, objects)

    def close(self) -> None:
        if self.cluster:
            self.cluster.close()
        for source in {id(source): source for source in self.sources}.values():
            source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _reopened(transposed: Sequence[bool], matrices: Sequence[Matrix], options: Resources) -> Job:
    return Job(matrices, transposed, options)
