"""The signatures of a part's variables, made in one pass over their rows."""

from __future__ import annotations

import numpy as np

from cmm.engines.screen.chance import FIRST_SHARE, ROUNDING_SHARE, SECOND_SHARE
from cmm.engines.screen.plan import Plan
from cmm.engines.screen.sample import Sample
from cmm.engines.screen.stage import Signatures, Stage
from cmm.kernels.buckets import band_keys
from cmm.kernels.screen import PLACES
from cmm.measures.vectors import Vectors
from cmm.passes.threads import run_all, runs

#: The values in a batch of rows, which stays in cache through all its stages.
_BATCH = 2**19
#: A batch is there as read, as unit vectors, as noise and as projections.
_BYTES_PER_VALUE = 24


class Side:
    """What is held of the rows, or of the columns. Variables are counted from ``span.start``."""

    def __init__(self, vectors: Vectors, span: range, stages: list[Stage], bands: int) -> None:
        self.vectors, self.span = vectors, span
        self.weights = vectors.weights[span.start : span.stop]
        self.signatures = [Signatures.blank(len(span), stage.size) for stage in stages]
        #: The bucket of each variable in each band.
        self.keys = np.empty((len(span), bands), np.uint16)
        #: Coordinates on the leading axes.
        self.places = np.empty((len(span), PLACES), np.float32)


class Cascade:
    def __init__(
        self, sample: Sample, plan: Plan, miss: float, random: np.random.Generator
    ) -> None:
        self.part, self.folding, self.plan = sample.part, sample.folding, plan
        chances = miss * FIRST_SHARE, miss * ROUNDING_SHARE
        self.stages = [Stage(plan.first, sample.axes, True, chances, random)]
        if plan.second:
            self.stages += [
                Stage(plan.second, sample.axes, False, (miss * SECOND_SHARE, 0), random)
            ]
        axes = sample.axes[:, :PLACES]
        count, projections = (plan.bands.number, plan.bands.projections) if plan.bands else (0, 0)
        gaussian = random.standard_normal((len(axes), projections), np.float32)
        self._matrix = np.hstack([axes, *(stage.matrix for stage in self.stages), gaussian])
        self._seed = int(random.integers(2**63))
        self.sides = [Side(*side, self.stages, count) for side in self.part.sides]
        self.left, self.right = self.sides[0], self.sides[-1]

    def sign(self, memory: int, threads: int, stage: str) -> None:
        values = min(_BATCH, memory // threads // _BYTES_PER_VALUE)
        # Folding goes through the long rows a few at a time, but a task should still be short.
        height = max(
            values
            // max(
                self.folding.width, self.part.comparison.width // 16, self._matrix.shape[1], 128
            ),
            1,
        )
        sides = enumerate(self.sides)
        tasks = [(number, run) for number, side in sides for run in runs(len(side.span), height)]
        run_all(self._sign, tasks, threads, stage)

    def _sign(self, task: tuple[int, range]) -> None:
        side, some = self.sides[task[0]], slice(task[1].start, task[1].stop)
        units = self.folding.rows(side.vectors, side.span[some])
        random = np.random.default_rng([self._seed, task[0], some.start])
        seen = units @ self._matrix
        side.places[some], start = seen[:, :PLACES], PLACES
        for stage, (codes, terms) in zip(self.stages, side.signatures, strict=True):
            stop = start + stage.matrix.shape[1]
            values = units if stage.design.whole else seen[:, start:stop]
            stage.sign(values, random, Signatures(codes[some], terms[some]))
            start = stop
        if bands := self.plan.bands:
            band_keys(seen, start, bands.bits, bands.folded, side.keys[some])
