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
from cmm.engines.screen.sample import Floors, Sample
from cmm.select.selector import Selector

#: The lengths that rows may be folded to. The one that helps to choose is in the middle.
_FOLDS, _TRIAL = (1024, 2048, 4096, 8192, 16384), 4096
#: A sample may take this share of the best rival's time, and at most so many seconds.
_SAMPLE_SHARE, _SAMPLE_SECONDS = 1 / 1500, 0.5
#: For choosing a fold before there is a plan: the bytes of a signature, and its rounding.
_TYPICAL_SIZE, _TYPICAL_SLACK = 128, 0.02
#: More memory than this on each thread would not speed up the work on the signatures.
_WORKING = 2**27


class Look(NamedTuple):
    sample: Sample
    plan: Plan


def shares(request: Request) -> tuple[int, int]:
    """The memory for the signatures, and that for the work on them."""
    working = min(request.memory // 4, request.threads * _WORKING)
    return request.memory - working, working


def look(request: Request, limit: float, random: np.random.Generator) -> Look:
    """At the whole job, which another engine can do in ``limit`` seconds."""
    part, (held, working) = Part.whole(request.comparison), shares(request)
    seconds = _sample_seconds(part, limit)
    folding = _folding(request, part, seconds, working, random)
    sample = Sample(part, folding, seconds, working, random)
    floors = sample.guessed_floors(request.which)
    return Look(sample, Planner(sample, floors, request.which.sign, request.miss).best(held))


def look_again(
    request: Request, piece: Part, seen: Look, selector: Selector, random: np.random.Generator
) -> Look:
    """At a piece of a job whose signatures do not fit in memory. It is not cut again."""
    held, working = shares(request)
    sample = Sample(piece, seen.sample.folding, _sample_seconds(piece, np.inf), working, random)
    guessed, reached = sample.guessed_floors(request.which), sample.floors(selector)
    rows, cols = np.maximum(guessed.rows, reached.rows), np.maximum(guessed.cols, reached.cols)
    floors = Floors(rows, cols, max(guessed.least, reached.least))
    planner = Planner(sample, floors, request.which.sign, request.miss)
    return Look(sample, planner.best(held, whole=True))


def _sample_seconds(part: Part, limit: float) -> float:
    rival = min(part.count * pair_seconds(part.comparison), limit)
    return min(rival * _SAMPLE_SHARE, _SAMPLE_SECONDS)


def _folding(
    request: Request, part: Part, seconds: float, memory: int, random: np.random.Generator
) -> Folding:
    """A shorter fold makes signing cheaper, and lowers the cut, so that more must be verified."""
    width, miss = part.comparison.width, request.miss
    sizes = [size for size in _FOLDS if size <= width / 2 and miss]
    if not sizes:
        return Folding(width, 0, miss, random)
    # This fold is thrown away, so that the one in use is independent of the choice.
    trial = Folding(width, _TRIAL * (width > _TRIAL), miss, random)
    sample = Sample(part, trial, seconds / 2, memory, random, fit=False)
    cuts = sample.cosine_cuts(sample.guessed_floors(request.which))
    scores, verify = request.which.score(sample.cosines), verify_seconds(part.comparison)

    def cost(folding: Folding) -> float:
        row = reading_seconds(part.comparison, folding.size)
        row += folding.width * (_TYPICAL_SIZE * rates.SCREEN_PROJECT + rates.SCREEN_ROUND)
        passing = float(np.mean(scores >= folding.cuts(cuts) - _TYPICAL_SLACK))
        return row * part.variables + passing * verify * part.count

    sizes += [0] * (width <= 2 * _FOLDS[-1])
    return min((Folding(width, size, miss, random) for size in sizes), key=cost)
