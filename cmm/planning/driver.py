"""The one driver of a search. On a cluster, each task is a search of a few blocks of pairs."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cmm.base.progress import report
from cmm.base.runtime import Runtime
from cmm.engines.engine import SELECTION_SHARE, Request
from cmm.passes.job import Job
from cmm.passes.variables import Variables
from cmm.planning.blocks import Block, share
from cmm.planning.search import Outcome, Question, request_for, search_here
from cmm.select.order import RECORD, joined
from cmm.select.selection import Selection

if TYPE_CHECKING:
    from cmm.passes.cluster.driver import Cluster
    from cmm.passes.cluster.files import SharedFile

#: A slot gets up to this many tasks, so that a slow or lost worker's can be shared out. Each task
#: prepares its own rows, so it gets another only for so many pairs.
_MOST_WAVES, _WAVE_PAIRS = 4, 2**28
#: A task has at most this many pairs: minutes of one core, which is all that a lost worker costs.
_MOST_PAIRS = 2**38
#: The tasks under way for each slot. Later ones profit from the floor that earlier ones raise.
_AHEAD = 3
#: A task may always return this many entries, whatever its memory.
_LEAST_RESULT = 2**14


def search(
    job: Job,
    question: Question,
    blocks: Sequence[Block],
    selection: Selection,
    loaded: Request | None = None,
) -> Outcome:
    """Give the selection the wanted entries of those blocks. The only one may be ``loaded``."""
    # The sketch of a whole product is split by the inner index, as its passes always are.
    by_passes = question.engine == "sketch" and any(
        request_for(job, question, block).product for block in blocks
    )
    if job.cluster and (isinstance(job, Variables) or not by_passes):
        return _on_cluster(job, job.cluster, question, blocks, selection)
    return search_here(job, question, blocks, selection, loaded)


class _Task(NamedTuple):
    blocks: list[Block]
    pairs: int
    #: As for `search_here`.
    whole: float = 0


def _tasks(blocks: Sequence[Block], question: Question, count: int) -> list[_Task]:
    """About ``count`` tasks, of equal numbers of pairs."""
    one_set, by_row = question.reading.one_set, bool(question.which.per_row)
    total, tasks = sum(block.pairs(one_set) for block in blocks), []
    for block in blocks:
        parts = max(round(count * block.pairs(one_set) / max(total, 1)), 1)
        for number in range(1, parts + 1):
            if some := share(block, one_set, by_row, (number, parts)):
                tasks.append(_Task(some, sum(each.pairs(one_set) for each in some)))
    return tasks


def _on_cluster(
    job: Job, cluster: Cluster, question: Question, blocks: Sequence[Block], selection: Selection
) -> Outcome:
    connection, files = cluster.connection, [cluster.files[source] for source in job.sources]
    slots = len(connection.slots)
    pairs = sum(block.pairs(question.reading.one_set) for block in blocks)
    waves = min(max(pairs // (slots * _WAVE_PAIRS), 1), _MOST_WAVES)
    todo = deque(_tasks(blocks, question, max(slots * waves, math.ceil(pairs / _MOST_PAIRS))))
    total, done = sum(task.pairs for task in todo) + 1, 0
    if todo:
        todo[0] = todo[0]._replace(whole=total / (todo[0].pairs + 1))
    outcome, running = Outcome(), deque[tuple[_Task, Any]]()
    while todo or running:
        while todo and len(running) < _AHEAD * slots:
            task = todo.popleft()
            # An entry that ties with the floor may still be wanted.
            delta = max(question.which.delta, math.nextafter(selection.floor, 0))
            asked = question._replace(which=replace(question.which, delta=delta))
            work = partial(_work, job.opener(), files, asked, task, cluster.runtime)
            running.append((task, connection.submit("search", work, files=files)))
        task, future = running.popleft()
        result = connection.result(future)
        if isinstance(result, int):
            todo.extendleft(_tasks(task.blocks, question, result))
            continue
        selection.add(result[0].view(RECORD))
        outcome.add(result[1])
        done += task.pairs
        report("searching", done / total)
    report("searching", 1)
    return outcome


def _work(
    opener: Callable[..., Job],
    files: list[SharedFile],
    question: Question,
    task: _Task,
    runtime: Runtime,
) -> tuple[np.ndarray, Outcome] | int:
    """The entries as bytes; or if they are too many to hand over, the tasks to split this into."""
    from cmm.passes.cluster.listener import muted

    with ExitStack() as stack:
        opened = {file: stack.enter_context(file.open(runtime)) for file in dict.fromkeys(files)}
        with muted():
            resources = {"threads": runtime.threads, "memory": runtime.memory}
            job = opener([opened[file] for file in files], resources)
        selection = Selection(question.which, int(runtime.memory * SELECTION_SHARE))
        outcome = search_here(job, question, task.blocks, selection, whole=task.whole)
    count = sum(map(len, selection.batches()))
    most = max(runtime.memory // (4 * RECORD.itemsize), _LEAST_RESULT)
    if count > most and any(len(block.rows) > 1 for block in task.blocks):
        return 2 * math.ceil(count / most)
    return joined(list(selection.batches())).view(np.uint8).copy(), outcome
