"""Numba compilation with a disk cache that many ranks can share.

This extends private parts of Numba's cache, so pyproject.toml bounds its version.
"""

import contextlib
import fcntl
import glob
import os
import pickle
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import IO, Any

import numba
import xxhash
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.runtime import rtsys

# Lets sums vectorize and multiply-adds fuse, but keeps NaN and infinity meaningful, which full fastmath does not.
REORDER = {"reassoc", "contract", "nsz", "arcp"}

# With NumPy's error model a division by zero gives infinity or NaN, so loops need no test for it and can vectorize.
_DEFAULT_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """``numba.njit`` with NumPy's error model and the shared cache. Use as ``@kernel`` or ``@kernel(**options)``."""

    def decorate(python_function: Callable[..., Any]) -> Any:
        compiled: Any = numba.njit(**(_DEFAULT_OPTIONS | options))(python_function)
        # Numba raises RuntimeError where no folder is writable; the function then compiles in every run.
        with contextlib.suppress(RuntimeError):
            compiled._cache = _SharedCache(python_function)
        return compiled

    return decorate(function) if function else decorate


def cache_folder() -> Path | None:
    """A writable folder for generated source, which Numba can cache only from a file. None if there is none."""
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
    folder = Path(base) / "hpcstoch"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def _source_stamps(function: Any) -> set[tuple[str, float]]:
    """Name and modification time of the files of ``function`` and of every kernel and intrinsic that it reaches."""
    reached = set()
    pending = [function]
    while pending:
        current = pending.pop()
        if current not in reached:
            reached.add(current)
            pending.extend(_compiled_callees(current))
    files = {Path(each.__code__.co_filename) for each in reached}
    return {(file.name, file.stat().st_mtime) for file in files if file.exists()}


def _compiled_callees(function: Any) -> list[Any]:
    """The Python functions behind the kernels and intrinsics that ``function`` names, as ``f`` or as ``module.f``."""
    names = function.__code__.co_names
    named = [function.__globals__.get(name) for name in names]
    modules = [value for value in named if isinstance(value, ModuleType)]
    named += [vars(module).get(name) for module in modules for name in names]
    return [value.__wrapped__ for value in named if isinstance(value, Dispatcher | _Intrinsic)]  # type: ignore[union-attr]


class _CodeFirst(IndexDataCacheFile):
    """Writes the code, under a name of its own, before the index that leads to it.

    Numba writes the index first and uses names again, so after one failed write it would run the old code for good.
    """

    def save(self, key: Any, data: Any) -> None:
        stem = self._index_name.removesuffix(".nbi")
        name = f"{stem}.{xxhash.xxh3_64_hexdigest(self._dump((self._version, self._source_stamp, key)))}.nbc"
        self._save_data(name, data)
        overloads = self._load_index() | {key: name}
        self._save_index(overloads)
        for path in Path(self._cache_path).glob(f"{glob.escape(stem)}.*.nbc"):
            if path.name not in overloads.values():
                path.unlink(missing_ok=True)


class _SharedCache(FunctionCache):
    """Numba's cache, where one process compiles while the others wait, and a change in a callee's file is a miss."""

    _lock: IO[str] | None = None

    def __init__(self, python_function: Callable[..., Any]) -> None:
        super().__init__(python_function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CodeFirst(self.cache_path, self._impl.filename_base, stamp)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        stamps = tuple(sorted(_source_stamps(self._py_func)))
        return (*super()._index_key(sig, codegen), stamps)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """After a miss this process keeps the lock while Numba compiles, until ``save_overload``."""
        found = self._load(sig, target_context)
        if found is None and self._lock is None:
            # Without locks or a writable folder, each process compiles for itself.
            with contextlib.suppress(OSError):
                self._lock = Path(self.cache_path, f"{self._impl.filename_base}.lock").open("a")  # noqa: SIM115
                fcntl.flock(self._lock, fcntl.LOCK_EX)
            found = self._load(sig, target_context)  # another process may have compiled it during the wait
        if found is not None:
            self._unlock()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs the cache, not the run
            super().save_overload(sig, data)
        self._unlock()

    def _load(self, sig: Any, target_context: Any) -> Any:
        """The cached code, or None. A damaged cache is emptied.

        Numba would first load its whole compiler, which takes 0.3 s. Finished code needs only its memory manager.
        """
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def _unlock(self) -> None:
        if self._lock is not None:
            self._lock.close()
            self._lock = None
