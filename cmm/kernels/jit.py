"""How every kernel is compiled: lazily, without the GIL, and cached on disk where possible."""

import hashlib
import logging
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.serialize import dumps

_FOLDER = Path(__file__).parent
_IMPORT = re.compile(rb"^\s*from cmm\.kernels\.(\w+) import", re.MULTILINE)
_DIGEST = hashlib.sha256().digest_size


@cache
def _stamp(path: Path) -> bytes:
    """A digest of a source file and of the kernel modules that it imports, however indirectly."""
    source = path.read_bytes()
    imported = {_FOLDER / f"{name.decode()}.py" for name in _IMPORT.findall(source)}
    return hashlib.sha256(source + b"".join(map(_stamp, sorted(imported)))).digest()


@cache
def _announce(kept: bool) -> None:
    logging.getLogger("cmm").info(
        "compiling kernels for this processor, which takes a few seconds. %s",
        "Later runs will reuse them."
        if kept
        else "No cache folder is writable, so every run will: set NUMBA_CACHE_DIR to one that is.",
    )


class _Files:
    """A kernel's machine code, in one checked file for each signature and processor.

    numba's own store numbers its files through an index, so processes that compile at once can
    leave it pointing at each other's code. It also trusts what it reads, and misses a changed
    callee in another file.
    """

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        source = Path(function.__code__.co_filename)
        self.stem = Path(folder) / f"{source.stem}.{function.__name__}"
        self.stamp = _stamp(source)

    def _path(self, key: Any) -> Path:
        signature, processor = key[:2]
        name = f"{signature} {processor} {numba.__version__} {sys.version}"
        return Path(f"{self.stem}.{hashlib.sha256(name.encode()).hexdigest()[:24]}.nbc")

    def _seal(self, payload: bytes) -> bytes:
        return hashlib.sha256(self.stamp + payload).digest()

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        seal, payload = content[:_DIGEST], content[_DIGEST:]
        return pickle.loads(payload) if seal == self._seal(payload) else None

    def save(self, key: Any, data: Any) -> None:
        path, payload = self._path(key), dumps(data)
        draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(self._seal(payload) + payload)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = super().load_overload(signature, context)
        if compiled is None:
            _announce(True)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs only the next run's time
            super().save_overload(signature, compiled)


class _NoCache(NullCache):
    def load_overload(self, signature: Any, context: Any) -> None:
        _announce(False)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    try:
        compiled._cache = _Cache(function)
    except (RuntimeError, OSError):  # no folder is writable, or there is no source file
        compiled._cache = _NoCache()
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point at its first call."""
    return _cached(function)


def reduction(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return _cached(function, fastmath={"reassoc", "contract"})


def borrowing(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, so that it need not count references to its arrays."""
    return _cached(function, _nrt=False)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(
        error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True
    )(function)
