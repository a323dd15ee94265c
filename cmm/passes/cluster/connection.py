"""The client's line to a Dask cluster. Whatever goes wrong with it becomes one clear error."""

from __future__ import annotations

import logging
import pkgutil
import queue
import re
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeAlias

import cmm
from cmm.base.errors import CmmError, ResourceError, UsageError, log, missing_extra
from cmm.passes.cluster.files import SharedFile
from cmm.passes.cluster.listener import TOPIC
from cmm.passes.cluster.task import Task, check_version, greet
from cmm.sources.layouts.values import one_line

Future: TypeAlias = Any

#: The seconds to wait for the scheduler, and then for its first worker.
PATIENCE = 5.0
#: The seconds to wait for an answer once connected, or for a worker after all have been lost.
LONG_PATIENCE = 60.0
_POLL, _CENSUS = 0.01, 1.0
#: The most reports of progress that all tasks together send in a second.
_REPORTS = 200
_ADDRESS = re.compile(r"(?:(?!https?:)[a-z][a-z0-9]*://)?(?:[\w.-]+|\[[\w:.%]+\]):([0-9]{1,5})/?")
_NOISY = ("distributed", "distributed.client", "distributed.gc", "tornado.application", "asyncio")


def _malformed(address: object) -> UsageError:
    return UsageError(
        f"{address!r} is not a scheduler's address. Give the one that `dask scheduler` prints "
        "after 'Scheduler at', such as tcp://node1:8786."
    )


@contextmanager
def _hushed() -> Iterator[None]:
    """Keep Dask's log from the user's terminal. What matters in it is raised as well."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, _NOISY):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield


def _connect(distributed: Any, address: str) -> Any:
    class Client(distributed.Client):
        def start(self, **options: Any) -> None:
            # Dask's own timeout does not cover a peer that accepts and then says nothing.
            try:
                super().start(callback_timeout=PATIENCE, **options)
            except BaseException:
                _disconnect(self)
                raise

    try:
        distributed.comm.registry.get_backend(distributed.comm.parse_address(address)[0])
    except ValueError:
        raise _malformed(address) from None
    try:
        with warnings.catch_warnings(action="ignore"):
            return Client(address.rstrip("/"), set_as_default=False)
    except Exception as error:  # what another kind of server says can make anything go wrong
        cause = f"in {PATIENCE:g} s" if isinstance(error, TimeoutError) else f"({one_line(error)})"
        raise ResourceError(
            f"no Dask scheduler answered at {address} {cause}. Check that `dask scheduler` is "
            "running, and that this is the address that it printed after 'Scheduler at'."
        ) from None


def _disconnect(client: Any) -> None:
    with suppress(Exception):  # the scheduler drops a client's tasks however it leaves
        client.close(timeout=PATIENCE)


class Connection:
    """A cluster whose every worker has this version of cmm, and sees ``files``."""

    #: Each worker's address, once for each task that it runs at a time.
    slots: list[str]
    #: The least memory that a worker has for each of its slots, if any has a limit.
    memory: int | None

    def __init__(self, address: str, files: Sequence[SharedFile]) -> None:
        match = _ADDRESS.fullmatch(address) if isinstance(address, str) else None
        if not match or not 0 < int(match[1]) < 2**16:
            raise _malformed(address)
        try:
            import distributed
        except ImportError:
            raise missing_extra("dask", "--scheduler") from None
        self._address, self._job, self._submitted = address, uuid.uuid4().hex, 0
        self._events: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._said: set[bytes] = set()
        #: How far each running task has come, by its key.
        self.fractions: dict[str, float] = {}
        with ExitStack() as stack:
            stack.enter_context(_hushed())
            self._client = _connect(distributed, address)
            stack.callback(_disconnect, self._client)
            with self._explained():
                self._client.subscribe_topic(TOPIC, lambda event: self._events.put(event[1]))
                self._enrol(list(files))
            self._counted = self._manned = time.monotonic()
            self.close = stack.pop_all().close

    def _enrol(self, files: list[SharedFile]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not self._census():
            if time.monotonic() > deadline:
                raise ResourceError(
                    f"the scheduler at {self._address} has no workers. Start some with "
                    f"`dask worker {self._address}`, and run again once they have joined."
                )
            time.sleep(10 * _POLL)
        self._check_versions()
        answers = self._ask_workers(greet, files)
        for answer in answers.values():
            if isinstance(answer, Exception):
                raise answer
        self._workers = set(answers)
        self.slots = [worker for worker, (threads, _) in answers.items() for _ in range(threads)]
        shares = (limit // threads for threads, limit in answers.values() if limit)
        self.memory = min(shares, default=None)

    def _check_versions(self) -> None:
        """The question needs no cmm to be understood. The scheduler, too, unpickles tasks."""
        question = pkgutil.resolve_name, "cmm:__version__"
        answers = {f"worker {at}": said for at, said in self._ask_workers(*question).items()}
        try:
            said = self._client.run_on_scheduler(*question, callback_timeout=LONG_PATIENCE)
        except (ImportError, AttributeError) as error:
            said = error
        for where, answer in (answers | {f"the scheduler at {self._address}": said}).items():
            if isinstance(answer, Exception):
                raise ResourceError(
                    f"{where} cannot import cmm ({one_line(answer)}). Start it from an environment "
                    f"that has compressed-matmul {cmm.__version__}."
                )
            check_version(where, answer, cmm.__version__)

    def _ask_workers(self, function: Callable[..., Any], argument: Any) -> dict[str, Any]:
        """Each worker's answer or exception, in a fixed order. One that has just died has none."""
        answers = self._client.run(
            function, argument, on_error="return", callback_timeout=LONG_PATIENCE
        )
        heard = {at: answers[at] for at in sorted(answers) if not isinstance(answers[at], OSError)}
        if not heard:
            raise ResourceError(
                f"the scheduler at {self._address} cannot reach its workers. Check that they are "
                "running, and that their ports are open to it."
            )
        return heard

    def _census(self) -> set[str]:
        return set(self._client.sync(self._client.scheduler.ncores, callback_timeout=LONG_PATIENCE))

    def submit(
        self,
        name: str,
        function: Callable[..., Any],
        *inputs: Future,
        files: Sequence[SharedFile] = (),
        place: tuple[int, int] | None = None,
        priority: int = 0,
    ) -> Future:
        """Have ``function``, which reads ``files``, called with the results of ``inputs``.

        ``place`` is (i, n) for the ith of n tasks that are to be spread evenly, with neighbours on
        one worker. Any other task goes where its inputs are. Dask may still move either.
        """
        interval = max(0.2, len(self.slots) / _REPORTS)
        task = Task(function, tuple(files), self._job, cmm.__version__, interval)
        worker = place and self.slots[place[0] * len(self.slots) // place[1]]
        where = {"workers": [worker], "allow_other_workers": True} if worker else {}
        self._submitted += 1
        key = f"cmm-{name}-{self._submitted}-{self._job}"
        with self._explained(), warnings.catch_warnings(action="ignore"):  # "large graph"
            return self._client.submit(task, *inputs, key=key, priority=priority, **where)

    def result(self, future: Future, waiting: Callable[[], None] = lambda: None) -> Any:
        """What a task returns or raises. ``waiting`` is called often until then."""
        with self._explained():
            while not future.done():
                time.sleep(_POLL)
                self._relay()
                self._watch()
                waiting()
        self._relay()
        if future.status == "error" and _is_ours(error := future.exception()):
            raise error.with_traceback(None)
        with self._explained():
            return future.result()

    def _relay(self) -> None:
        while not self._events.empty():
            event = self._events.get()
            if event.get("job") != self._job:
                continue
            if "fraction" in event:
                self.fractions[event["key"]] = event["fraction"]
            elif event["note"] not in self._said:
                self._said.add(event["note"])
                log.log(event["level"], "%s", event["note"].decode(errors="surrogatepass"))

    def _watch(self) -> None:
        """Dask does a lost worker's tasks again, but would wait for ever if none were left."""
        if time.monotonic() < self._counted + _CENSUS or self._client.status != "running":
            return
        workers, self._counted = self._census(), time.monotonic()
        for lost in sorted(self._workers - workers):
            log.info("worker %s has left the cluster. Its share will be done again.", lost)
        self._workers = workers
        if workers:
            self._manned = self._counted
        elif self._counted > self._manned + LONG_PATIENCE:
            raise ResourceError(
                f"the scheduler at {self._address} has lost all its workers, and none has joined "
                f"in {LONG_PATIENCE:g} s. Their logs may say why. Start them, and run again."
            )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            yield
        except CmmError:
            raise
        except KilledWorker:
            raise ResourceError(
                "one task was running on each of several workers as they died, most likely for "
                "lack of memory. Raise their --memory-limit, give them fewer --nthreads, or lower "
                "cmm's --memory."
            ) from None
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise ResourceError(
                    f"the cluster at {self._address} has stopped answering, or was restarted. Its "
                    "logs may say why. Run again once it is up."
                ) from None
            raise ResourceError(
                f"the cluster at {self._address} failed with {type(error).__name__}: "
                f"{one_line(error)}. See the workers' logs, and check that every machine has the "
                "same versions of Python, Dask and cmm."
            ) from error


def _is_ours(error: BaseException) -> bool:
    """Whether callers expect it of a pass, as they do `Restart`."""
    return isinstance(error, MemoryError) or type(error).__module__.startswith("cmm.")
