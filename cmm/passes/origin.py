"""What a sketch was made from: enough to read it again, and to tell shards apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cmm.base.reading import ReadOptions


class Operand(NamedTuple):
    name: str
    location: str | None
    shape: tuple[int, int]
    transposed: bool
    reading: ReadOptions


@dataclass(frozen=True)
class Part:
    """One pass that went into a sketch. Its operands are X; A and B; or A, B and C."""

    operands: tuple[Operand, ...]
    checksums: tuple[int, ...]
    shard: tuple[int, int] = (1, 1)
    sign: int = 1
    #: For each operand, the object itself if it was in memory. Never stored.
    objects: tuple[Any, ...] = field(default=(), compare=False, repr=False)

    @property
    def job(self) -> tuple[Any, ...]:
        """What all the shards of one job have in common."""
        return self.sign, tuple(operand[1:] for operand in self.operands)

    @property
    def inputs(self) -> str:
        return " and ".join(dict.fromkeys(operand.name for operand in self.operands))


def share(count: int, shard: tuple[int, int]) -> range:
    """The ks, out of ``count``, that a shard covers."""
    index, shards = shard
    return range(count * (index - 1) // shards, count * index // shards)


def missing_shards(parts: Iterable[Part]) -> list[str]:
    """A phrase for each job of which only some shards are there."""
    jobs: dict[Any, list[Part]] = {}
    for part in parts:
        jobs.setdefault((part.job, part.shard[1]), []).append(part)
    phrases = []
    for (_, count), members in jobs.items():
        # Arrays and pipes have no location, so several jobs on them may look like one.
        seen = Counter(part.shard[0] for part in members)
        present = sorted(index for index in seen if seen[index] == max(seen.values()))
        gaps = [
            f"{before + 1}" if after - before == 2 else f"{before + 1}-{after - 1}"
            for before, after in zip([0, *present], [*present, count + 1], strict=True)
            if after - before > 1
        ]
        if gaps:
            noun = "shard" if count - len(present) == 1 else "shards"
            phrases.append(f"{noun} {', '.join(gaps)} of {count} of {members[0].inputs}")
    return phrases
