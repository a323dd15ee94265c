"""Fixed limits, the machine's own, and sizes in bytes as people write them."""

import math
import os
import re
from contextlib import AbstractContextManager, suppress
from functools import cache
from typing import Any

from cmm.base import cgroups
from cmm.base.errors import ResourceError, UsageError

#: Indices must be distinct modulo the hashes' prime, 2^31 - 1.
MAX_DIMENSION = 2**31 - 1
#: A hash value has 30 bits beside its sign.
MAX_BUCKETS = 2**30
MAX_DEPTH = 1024
MIN_MEMORY = 2**12
#: Where the system does not say, enough that no job is refused for want of it.
_UNKNOWN_MEMORY = 2**40
_UNITS = "KMGT"


def parse_size(size: int | str) -> int:
    """Bytes in ``512M``, ``4G``, ``1.5GiB`` or a plain count. Units are powers of 1024."""
    match = re.fullmatch(r"(\d+\.?\d*)\s*(?:([KMGT])I?)?B?", str(size).strip().upper())
    if not match:
        raise UsageError(f"cannot read {size!r} as a size. Write it like 512M or 4G.")
    count = int(float(match[1]) * 1024 ** (_UNITS.index(match[2]) + 1 if match[2] else 0))
    if count < MIN_MEMORY:
        raise UsageError(f"{count} bytes of memory is too little. Add a unit, as in 512M or 4G.")
    return count


def format_size(count: float) -> str:
    """A number of bytes to three digits, in the units of `parse_size`."""
    power = min(int(math.log(max(count, 1) * 1.025, 1024)), len(_UNITS))
    return f"{count / 1024**power:.3g} {_UNITS[power - 1] + 'iB' if power else 'bytes'}"


def usable_cores() -> int:
    """The cores that this process may use, by affinity mask and the quota of a job or container."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *map(math.ceil, cgroups.cpu_quotas())])


def usable_memory() -> int:
    """The most memory that this process could have: the machine's, its job's or its own limit."""
    limits = list(cgroups.memory_limits())
    with suppress(AttributeError):  # Windows has neither of these
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=_UNKNOWN_MEMORY)


def default_memory() -> int:
    """The working budget. It ignores what is free just now, so that runs repeat to the bit."""
    return min(2**31, usable_memory() // 4)


def require_memory(count: float, what: str, remedy: str) -> None:
    """Refuse, before allocating it, something that cannot fit."""
    if count > usable_memory():
        raise ResourceError(
            f"{what} needs {format_size(count)} of memory, and this process can have "
            f"{format_size(usable_memory())}. {remedy}"
        )


def blas_threads(count: int) -> AbstractContextManager[Any]:
    """Keep NumPy's BLAS to that many threads for a while."""
    return _thread_pools().limit(limits=count, user_api="blas")


@cache
def _thread_pools() -> Any:
    """Finding them takes longer than a small job."""
    import numpy  # noqa: F401  its BLAS must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
