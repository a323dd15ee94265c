"""The picture of a search: a network of the strongest pairs, beside a histogram of all values."""

from __future__ import annotations

import math
from collections.abc import Iterable

from cmm.api.answer import Answer
from cmm.api.search import Search
from cmm.base.options import Path
from cmm.sources.opening import split_argument

#: The sample is a square of pairs, with between so many variables a side. Within those bounds it
#: takes about this many multiplications, which is under a second.
_SIDES, _SAMPLE_WORK = (32, 400), 5 * 10**8


class PairsPicture:
    """Make it before the work: it refuses a picture that cannot be written."""

    def __init__(self, path: Path, inputs: Iterable[str | None]) -> None:
        from cmm.api.plot import picture_format, require_matplotlib

        files = [split_argument(each)[0] for each in inputs if each]
        self._path, self._format = path, picture_format(path, files)
        require_matplotlib()

    @staticmethod
    def sample_side(search: Search) -> int:
        """What to ask the search for."""
        side = math.isqrt(_SAMPLE_WORK // max(search._job.inner, 1))
        return min(max(side, _SIDES[0]), _SIDES[1])

    def save(self, search: Search, answer: Answer, base: int) -> None:
        """Variables without names show their indices, from ``base``."""
        from cmm.api.figure import save
        from cmm.api.network.drawing import draw
        from cmm.api.network.graph import graph_of

        inputs = [source.name for source in search._job.sources]
        graph = graph_of(answer, len(inputs) == 1, base)
        measure = search._question.reading.measure
        save(lambda: draw(graph, answer, measure, inputs), self._path, self._format)
