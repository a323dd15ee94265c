"""The threads and memory that a job may use."""

import sys
from dataclasses import dataclass, field
from importlib import import_module

from cmm.base.limits import default_memory, usable_cores


@dataclass(frozen=True)
class Runtime:
    """What a pass may use."""

    threads: int = field(default_factory=usable_cores)
    memory: int = field(default_factory=default_memory)
    scheduler: str | None = None

    @property
    def scratch(self) -> int:
        """The working memory of each thread's accumulator."""
        return self.memory // (2 * self.threads)

    def lanes(self, nbytes: int) -> int:
        """How many accumulators of that size run side by side. The other threads help them."""
        return max(1, min(self.threads, self.memory // max(nbytes, 1)))


def kernels_loaded() -> bool:
    """Whether this process has imported numba, which takes longer than a small job in NumPy."""
    return "cmm.kernels.jit" in sys.modules


def load_kernels() -> None:
    """For work that is sure to need them, so that it goes the same way the first time as later."""
    import_module("cmm.kernels.jit")
