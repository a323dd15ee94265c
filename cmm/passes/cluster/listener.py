"""What a task says goes to the client, and the task stops once it is unwanted."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cmm.base.errors import log

#: One for all jobs, because the scheduler never forgets a topic.
TOPIC = "cmm"
#: The stage whose progress is a task's own.
STAGE = "share"


class Listener:
    def __init__(self, job: str, interval: float, worker: Any) -> None:
        self.job, self.interval = job, interval
        self.worker, self.key = worker, worker.get_current_task()
        self.reported = -interval
        self.muted = False

    def hear(self, record: logging.LogRecord) -> None:
        if stage := getattr(record, "stage", None):
            self._stop_if_cancelled()
            if stage == STAGE and time.monotonic() >= self.reported + self.interval:
                self.reported = time.monotonic()
                self._send(key=self.key, fraction=float(record.__dict__["fraction"]))
        elif not self.muted:
            # A file's name need not be valid Unicode.
            self._send(
                level=record.levelno, note=record.getMessage().encode(errors="surrogatepass")
            )

    def _send(self, **message: Any) -> None:
        self.worker.log_event(TOPIC, {"job": self.job, **message})

    def _stop_if_cancelled(self) -> None:
        """Dask only marks a running task whose client has failed, been interrupted or gone."""
        state = self.worker.state.tasks.get(self.key)
        if state is not None and state.state == "cancelled":
            from distributed import Reschedule

            raise Reschedule  # unlike an error, it does no harm if the task is wanted again


#: By the thread that runs their task.
_listeners: dict[int, Listener] = {}


def _divert(record: logging.LogRecord) -> bool:
    """A logging filter that takes tasks' records, and leaves the others."""
    listener = _listeners.get(threading.get_ident())
    if listener is None and threading.current_thread().name.startswith("cmm"):
        listener = next(iter(_listeners.copy().values()), None)  # one of a driver's own threads
    if listener:
        listener.hear(record)
    return listener is None


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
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
