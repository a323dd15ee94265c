"""The threads and memory that a job may use."""

from dataclasses import dataclass, field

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
        """How many accumulators of that size run side by side. BLAS gets the other threads."""
        return max(1, min(self.threads, self.memory // max(nbytes, 1)))
