"""A task's life on a worker, which must have the same cmm and the same files."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import cmm
from cmm.base.errors import ResourceError
from cmm.passes.cluster.files import SharedFile
from cmm.passes.cluster.heap import reusing_memory
from cmm.passes.cluster.listener import Listener, listening


def check_version(where: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise ResourceError(
            f"{where} has cmm {theirs}, and this is cmm {ours}. Install the same version on every "
            "machine, and start the cluster again."
        )


def greet(files: list[SharedFile], dask_worker: Any) -> tuple[int, int | None]:
    """A worker's threads and memory limit, if it sees the files."""
    for file in files:
        file.check(dask_worker.address)
    return dask_worker.state.nthreads, dask_worker.memory_manager.memory_limit


@dataclass(frozen=True)
class Task:
    """A function with what it needs to run on any worker, even one that joined late."""

    function: Callable[..., Any]
    files: tuple[SharedFile, ...]
    job: str
    version: str
    #: The seconds between two reports of progress.
    interval: float

    def __call__(self, *arguments: Any) -> Any:
        from distributed import get_worker

        worker = get_worker()
        check_version(f"worker {worker.address}", cmm.__version__, self.version)
        with ExitStack() as stack:
            stack.enter_context(listening(Listener(self.job, self.interval, worker)))
            stack.enter_context(reusing_memory())
            for file in self.files:
                stack.enter_context(file.unchanged(worker.address))
            return self.function(*arguments)
