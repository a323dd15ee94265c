"""From a part to its plan: choose a fold, draw a sample, and price the designs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmm.base import rates
from cmm.engines.engine import Request
from cmm.engines.exact.dense import pair_seconds
from cmm.engines.screen.folding import Folding
from cmm.engines.screen.part import Part
from cmm.engines.screen.plan import Plan, Planner, reading_seconds, verify_seconds
from cmm.engines.screen.sample import Sample

#: The lengths that rows may be folded to.
_FOLDS = (1024, 2048, 4096, 8192, 16384)
#: A sample may take this share of the exact kernel's time, and at most so many seconds.
_SAMPLE_SHARE, _SAMPLE_SECONDS = 1 / 1500, 0.5
#: The bytes of a typical signature, for choosing a fold before there is a plan.
_TYPICAL = 128


class Look(NamedTuple):
    sample: Sample
    plan: Plan


def shares(request: Request) -> tuple[int, int]:
    """The memory for the signatures, and that for the work on them."""
    working = min(request.memory // 4, request.threads * 2**27)
    return request.memory - working, working


def look(
    request: Request, part: Part, random: np.random.Generator, folding: Folding | None = None
) -> Look:
    """With a ``folding``, the part is a piece of a larger one, and is not to be cut again."""
    held, working = shares(request)
    seconds = min(part.count * pair_seconds(part.comparison) * _SAMPLE_SHARE, _SAMPLE_SECONDS)
    chosen = folding or _folding(request, part, seconds, working, random)
    sample = Sample(part, chosen, seconds, working, random)
    planner = Planner(
        sample,
        sample.guessed_floors(request.which),
        request.which.delta,
        request.which.sign,
        request.miss,
    )
    return Look(sample, planner.best(held, whole=bool(folding)))


def _folding(
    request: Request, part: Part, seconds: float, memory: int, random: np.random.Generator
) -> Folding:
    """A shorter fold makes signing cheaper, and lowers the cut, so that more must be verified."""
    width, miss = part.comparison.width, request.miss
    sizes = [size for size in _FOLDS if size <= width / 2 and miss]
    if not sizes:
        return Folding(width, 0, miss, random)
    # This fold is thrown away, so that the one in use is independent of the choice.
    trial = Folding(width, 0 if width <= 4096 else 4096, miss, random)
    sample = Sample(part, trial, seconds / 2, memory, random, fit=False)
    cuts = sample.cosine_cuts(sample.guessed_floors(request.which))
    scores, verify = request.which.score(sample.cosines), verify_seconds(part.comparison)

    def cost(folding: Folding) -> float:
        row = reading_seconds(width, folding.size)
        row += folding.width * (_TYPICAL * rates.SCREEN_PROJECT + rates.SCREEN_ROUND)
        passing = float(np.mean(scores >= folding.cuts(cuts) - 0.02))
        return row * part.variables + passing * verify * part.count

    sizes += [0] * (width <= 2 * _FOLDS[-1])
    return min((Folding(width, size, miss, random) for size in sizes), key=cost)
