"""A real Dask scheduler and worker processes on 127.0.0.1, for tests and benchmarks."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# Left to itself, Dask looks for this machine's outside address, and serves HTTP on all of them.
PRIVATE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


class Loopback:
    """A context manager. Its processes run in ``folder``, and keep their logs there."""

    def __init__(self, folder):
        self.folder, self.processes, self.workers, self.client = Path(folder), [], [], None

    def __enter__(self):
        from distributed import Client

        try:
            file = self.folder / "scheduler.json"
            self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
            wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
            self.address = json.loads(file.read_text())["address"]
            self.client = Client(self.address, set_as_default=False)
        except BaseException:
            self.__exit__()
            raise
        return self

    def _start(self, *arguments):
        paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        with open(self.folder / f"{arguments[0]}{len(self.processes)}.log", "w") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *PRIVATE],
                cwd=self.folder,
                env=os.environ
                | {"PYTHONPATH": paths, "DASK_TEMPORARY_DIRECTORY": str(self.folder)},
                stdout=log,
                stderr=log,
            )
        self.processes.append(process)
        return process

    def scale(self, count, threads=1):
        """Start or kill workers until there are so many."""
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) > count:
            self.workers.pop().kill()
        while len(self.workers) < count:
            options = "--no-nanny", "--nthreads", str(threads), "--memory-limit", "8GiB"
            self.workers.append(self._start("worker", self.address, *options))
        wait_until(lambda: len(self.client.nthreads()) == count)

    def __exit__(self, *_):
        if self.client:
            self.client.close()
        for process in self.processes:
            process.kill()
            process.wait()
