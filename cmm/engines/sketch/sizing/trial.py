"""Sketch at once, at a size that the shape suggests, and judge from the table whether it will do.

For dense factors that costs no more than the pilot, and where their product is sparse it is the
only pass. The table is kept as it is. Folded to a smaller size it would differ in its last digits
from the one that a stored plan makes, to save bytes that are few beside the inputs'.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from cmm.base.errors import InputError
from cmm.base.limits import MAX_BUCKETS
from cmm.engines.sketch.accumulate.geometry import SQUARE
from cmm.engines.sketch.answers import Answers
from cmm.engines.sketch.recover import budget
from cmm.engines.sketch.recover.tails import Cells
from cmm.engines.sketch.sizing.choose import FLOAT32_MARGIN, UNVERIFIED_MARGIN, Option
from cmm.engines.sketch.sizing.fixed import Choice, FixedSizes
from cmm.engines.sketch.sums import product_pass
from cmm.engines.sketch.workload import Workload
from cmm.passes.job import Job

#: The fewest readings that keep ghosts out.
_DEPTH = 3
#: The buckets for each row and column. Multiplying then takes about as long as reading and hashing
#: do, and there is room for somewhat more large entries than rows.
_BUCKETS_PER_LINE = 8
#: Tiles are made no more numerous than lets two rows, or columns, be twins with this chance.
_TWIN_CHANCE = 0.01
#: A table with more than this share of the matrix's entries saves too little to be worth making.
_LARGEST_SHARE = 1 / 8
#: The trial may take this share of the time of exact multiplication.
_STAKE = 1 / 3
#: With a greater share of its cells near delta, the search of a table would be long and fail.
_MOST_HEAVY = 0.2


class Trial(NamedTuple):
    option: Option
    #: The sketch, with the work of its search, if it resolves delta.
    answers: Answers | None = None
    #: Whether the noise is such that only deflation could make a sketch worthwhile.
    noisy: bool = False


def try_sketch(job: Job, fixed: FixedSizes, delta: float | None, room: int) -> Trial | None:
    """None, without reading anything, where a trial is not worth its time or its ``room`` bytes."""
    workload = Workload.declared(job)
    if delta is None or job.symmetric or not workload.dense or not fixed.all_free:
        return None
    option = _fastest(workload, fixed)
    if not option or option.design.nbytes > room:
        return None
    stake = _STAKE * workload.exact_seconds
    if not fixed.allow_exact:  # a sketch must be made anyway, and the trial may save the pilot
        stake = max(stake, workload.pilot_seconds)
    if option.seconds > stake:
        return None
    design = replace(option.design, delta=delta)
    float32_by_choice = design.float32 and fixed.float32 is None
    try:
        contents = product_pass(job, design)
    except InputError:
        if float32_by_choice:  # it may be only an overflow; any other fault will be met again
            return Trial(option)
        raise
    if float32_by_choice and contents.rounding * FLOAT32_MARGIN > delta:
        return Trial(option)
    return _judged(Trial(option), Answers(contents), delta, job)


def _fastest(workload: Workload, fixed: FixedSizes) -> Option | None:
    lines, entries = sum(workload.shape), math.prod(workload.shape)
    least = _BUCKETS_PER_LINE * lines
    float32 = workload.float32 if fixed.float32 is None else fixed.float32
    options = []
    for size in (1 << power for power in range(least.bit_length())):
        tiles = SQUARE * math.ceil(math.sqrt(least / size) / SQUARE)
        buckets = tiles**2 * size
        twins = lines**2 * (tiles / buckets / 2) ** _DEPTH
        if twins > _TWIN_CHANCE or buckets > min(_LARGEST_SHARE * entries / _DEPTH, MAX_BUCKETS):
            continue
        design = fixed.design(workload.shape, "product", Choice(buckets, _DEPTH, tiles), float32)
        searching = workload.search_seconds(design, min(workload.shape), noisy=False)
        options.append(Option(design, 0, workload.sketch_seconds(design), searching))
    return min(options, key=lambda option: option.seconds, default=None)


def _judged(trial: Trial, answers: Answers, delta: float, job: Job) -> Trial:
    """By the spread of the cells if that shows the table to fall short, and else by a search."""
    estimator = answers.estimator
    cells = Cells(estimator.table, estimator.rounding)
    ratio = budget.needed_ratio(_DEPTH, estimator.entries, verified=False)
    excess = cells.deviation * ratio / delta
    if excess > 1 or cells.share_above(delta / 2) > _MOST_HEAVY:
        # Noise falls with the root of the buckets.
        affordable = math.sqrt(_LARGEST_SHARE * estimator.entries / cells.count)
        return trial._replace(noisy=excess > affordable)
    if answers.resolution(delta, job.runtime) * UNVERIFIED_MARGIN > delta:
        return trial
    return trial._replace(answers=answers)
