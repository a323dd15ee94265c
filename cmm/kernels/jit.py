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
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.runtime import rtsys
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


class _Folders:
    """Where the kernels of one source file are kept. It serves numba as their *locator*.

    numba takes the first writable one of NUMBA_CACHE_DIR, ``__pycache__`` and the user's cache, and
    ignores the rest. Here the read-only ones are read too: a container's image is warmed that way.
    """

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._py_file = source
        kinds = CompileResultCacheImpl._locator_classes[:3]
        locators = [kind(function, source) for kind in kinds[0 if numba.config.CACHE_DIR else 1 :]]
        self.writable: str | None = None
        self.readable: list[str] = []
        for locator in locators:
            folder = locator.get_cache_path()
            if self.writable and not os.path.isdir(folder):
                continue
            try:
                locator.ensure_cache_path()
            except OSError:
                self.readable.append(folder)
            else:
                if not self.writable:
                    self.writable = folder
                    self.readable.insert(0, folder)

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Folders":
        return cls(function, source)

    def get_cache_path(self) -> str:
        return self.readable[0]

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_source_stamp(self) -> None:
        """`_Files` has its own."""

    def get_disambiguator(self) -> str:
        return ""


class _Files:
    """A kernel's machine code, in one checked file for each signature and processor.

    numba's own store numbers its files through an index, so processes that compile at once can
    leave it pointing at each other's code. It also trusts what it reads, and misses a changed
    callee in another file.
    """

    def __init__(self, folders: list[str], function: Callable[..., Any]) -> None:
        """All of ``folders`` are read, and the first is written."""
        source = Path(function.__code__.co_filename)
        self.folders = [Path(folder) for folder in folders]
        self.stem = f"{source.stem}.{function.__name__}"
        self.stamp = _stamp(source)

    def _name(self, key: Any) -> str:
        signature, processor = key[:2]
        name = f"{signature} {processor} {numba.__version__} {sys.version}"
        return f"{self.stem}.{hashlib.sha256(name.encode()).hexdigest()[:24]}.nbc"

    def _seal(self, payload: bytes) -> bytes:
        return hashlib.sha256(self.stamp + payload).digest()

    def load(self, key: Any) -> Any:
        for folder in self.folders:
            try:
                content = (folder / self._name(key)).read_bytes()
            except OSError:
                continue
            seal, payload = content[:_DIGEST], content[_DIGEST:]
            if seal == self._seal(payload):
                return pickle.loads(payload)
        return None

    def save(self, key: Any, data: Any) -> None:
        path, payload = self.folders[0] / self._name(key), dumps(data)
        draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(self._seal(payload) + payload)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


class _Results(CompileResultCacheImpl):
    _locator_classes = (_Folders,)


class _Cache(FunctionCache):
    _impl_class = _Results

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._folders = self._impl.locator
        if not isinstance(self._folders, _Folders):  # NUMBA_CACHE_LOCATOR_CLASSES chose another
            self._folders = _Folders(function, function.__code__.co_filename)
        self._cache_file = _Files(self._folders.readable, function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import all that it can compile, SciPy's BLAS included, which takes half
        # a second. Code that is compiled already needs only its runtime.
        rtsys.initialize(context)
        compiled = self._load_overload(signature, context)
        if compiled is None:
            _announce(bool(self._folders.writable))
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full or read-only disk costs only the next run's time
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
    except (RuntimeError, OSError):  # there is no source file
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
