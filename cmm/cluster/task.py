"""A task's life on a worker: what it says goes to the client, and it stops once it is unwanted."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import cmm
from cmm.base.errors import ResourceError, log
from cmm.cluster.heap import reusing_memory

if TYPE_CHECKING:
    from cmm.cluster.files import SharedFile

#: One for all jobs, because the scheduler never forgets a topic.
TOPIC = "cmm"
#: The stage whose progress is a task's own.
STAGE = "share"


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
            stack.enter_context(_listening(_Listener(self, worker)))
            stack.enter_context(reusing_memory())
            for file in self.files:
                stack.enter_context(file.unchanged(worker.address))
            return self.function(*arguments)


class _Listener:
    def __init__(self, task: Task, worker: Any) -> None:
        self.task, self.worker, self.key = task, worker, worker.get_current_task()
        self.reported = -task.interval
        self.muted = False

    def hear(self, record: logging.LogRecord) -> None:
        if stage := getattr(record, "stage", None):
            self._stop_if_cancelled()
            if stage == STAGE and time.monotonic() >= self.reported + self.task.interval:
                self.reported = time.monotonic()
                self._send(key=self.key, fraction=float(record.__dict__["fraction"]))
        elif not self.muted:
            # A file's name need not be valid Unicode.
            self._send(
                level=record.levelno, note=record.getMessage().encode(errors="surrogatepass")
            )

    def _send(self, **message: Any) -> None:
        self.worker.log_event(TOPIC, {"job": self.task.job, **message})

    def _stop_if_cancelled(self) -> None:
        """Dask only marks a running task whose client has failed, been interrupted or gone."""
        state = self.worker.state.tasks.get(self.key)
        if state is not None and state.state == "cancelled":
            from distributed import Reschedule

            raise Reschedule  # unlike an error, it does no harm if the task is wanted again


#: By the thread that runs their task.
_listeners: dict[int, _Listener] = {}


def _divert(record: logging.LogRecord) -> bool:
    """A logging filter that takes tasks' records, and leaves the others."""
    listener = _listeners.get(threading.get_ident())
    if listener is None and threading.current_thread().name.startswith("cmm"):
        listener = next(iter(_listeners.copy().values()), None)  # one of a driver's own threads
    if listener:
        listener.hear(record)
    return listener is None


@contextmanager
def _listening(listener: _Listener) -> Iterator[None]:
    for logger, level in ((log, logging.INFO), (log.getChild("progress"), logging.DEBUG)):
        if _divert not in logger.filters:
            logger.setLevel(level)
            logger.addFilter(_divert)
    _listeners[threading.get_ident()] = listener
    try:
        yield
    finally:
        del _listeners[threading.get_ident()]


@contextmanager
def muted() -> Iterator[None]:
    """Drop this task's notes, for a step that the client has taken too."""
    listener = _listeners[threading.get_ident()]
    listener.muted = True
    try:
        yield
    finally:
        listener.muted = False
