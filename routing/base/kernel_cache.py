"""Numba's cache on disk, keyed by all the code that a kernel can be made from, and never required.

Numba keys a kernel by its own file alone, yet compiles into it the functions, constants and tuples of other files.
"""

import contextlib
import fcntl
import functools
import hashlib
import logging
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock

log = logging.getLogger(__name__)

_LONGEST_WAIT_S = 60  # for another process to compile a kernel; it may have been stopped
_ROOT, _PACKAGES = Path(__file__).parents[2], ("routing", "matcher")  # all that hold kernels, and all that those import
# Read on import: a process that outlives an upgrade must not file its old code under the new.
_SOURCES = {
    ".".join(path.relative_to(_ROOT).with_suffix("").parts): path.read_bytes()
    for package in _PACKAGES
    for path in (_ROOT / package).rglob("*.py")
    if path.is_file()
}


@functools.cache
def _imports(module: str) -> set[str]:
    """All of a package, where that is imported from."""
    named = {each.decode() for each in re.findall(rb"(?:from|import) ([\w.]+)", _SOURCES.get(module, b""))}
    return {name for name in _SOURCES if name in named or name.rpartition(".")[0] in named}


@functools.cache
def _digest(module: str) -> str:
    """Of a module, and all that it imports however indirectly."""
    found, new = set[str](), {module}
    while new:
        found |= new
        new = {name for each in new for name in _imports(each)} - found
    parts = (b"%s\0%s\0" % (name.encode(), _SOURCES.get(name, b"")) for name in sorted(found))
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


class _ReadOnlyLocator(caching.InTreeCacheLocator):
    """The last resort. What was compiled while the installation could be written to still serves."""

    def ensure_cache_path(self) -> None:
        pass


class _Files(caching.CompileResultCacheImpl):
    _locator_classes = [*caching.CacheImpl._locator_classes, _ReadOnlyLocator]  # noqa: RUF012

    def __init__(self, function: Callable[..., Any]) -> None:
        self.digest = _digest(function.__module__)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        """In the name, since an index is unpickled before it is checked, and an old one may name lost modules."""
        self.fullname = fullname
        return f"{super().get_filename_base(fullname, abiflags)}.{self.digest}"


@functools.cache
def _tell_of_compiling() -> None:
    log.info("compiling, as after any installation or upgrade; it takes up to a minute")


@functools.cache
def _warn_of_no_cache() -> None:
    log.warning("compiled code cannot be kept, so every start compiles; set NUMBA_CACHE_DIR to a writable folder")


class KernelCache:
    """Stands in for a dispatcher's cache. It touches the disk only once the kernel is called."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @functools.cached_property
    def _cache(self) -> Any:
        return type("Cache", (caching.Cache,), {"_impl_class": _Files})(self._function)

    @property
    def cache_path(self) -> str:
        return self._cache.cache_path

    @property
    def is_filled(self) -> bool:
        """Whether the kernel has been compiled from today's code. Nothing is loaded to find that out."""
        return any(Path(self.cache_path).glob(f"{self._cache._impl.fullname}-*{self._cache._impl.digest}*.nbi"))

    @contextlib.contextmanager
    def in_turn(self) -> Iterator[None]:
        """Wait for any other process that is compiling this kernel, so that it is compiled once and then loaded."""
        with global_compiler_lock, contextlib.ExitStack() as held:
            with contextlib.suppress(OSError):
                lock = held.enter_context(Path(self.cache_path, f"{self._cache._impl.fullname}.lock").open("w"))
                give_up = time.monotonic() + _LONGEST_WAIT_S
                while time.monotonic() < give_up:
                    try:
                        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    except BlockingIOError:
                        time.sleep(0.05)
            yield

    def flush(self) -> None:
        self._cache.flush()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(OSError):
            if compiled := self._cache.load_overload(signature, context):
                return compiled
        _tell_of_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._cache.save_overload(signature, compiled)
            for path in Path(self.cache_path).glob(f"{self._cache._impl.fullname}-*.nb[ic]"):
                if self._cache._impl.digest not in path.name:
                    path.unlink(missing_ok=True)
        except OSError:
            _warn_of_no_cache()
