"""How kernels are compiled and cached."""

import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Not `fastmath=True`, which would let the compiler assume that nothing is NaN.
_FAST_MATH = {"contract", "reassoc", "nsz"}


def _cache_folder() -> str | None:
    """A writable folder outside the install, named after the source of everything compiled.

    Numba alone would miss an edit to a function that a kernel in another file calls.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    name = digest.hexdigest()[:12]
    home = os.environ.get("XDG_CACHE_HOME") or Path(os.path.expanduser("~"), ".cache")  # noqa: PTH111
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or home, "dlra", name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


_CACHE = _cache_folder()


def kernel(function: F) -> F:
    """Compile `function` on first use, and keep it on disk if there is anywhere to write."""
    outer_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE or ""
    try:
        compiler = numba.njit(
            cache=_CACHE is not None,
            fastmath=_FAST_MATH,
            error_model="numpy",
            no_cfunc_wrapper=True,
        )
        return cast(F, compiler(function))
    finally:
        numba.config.CACHE_DIR = outer_folder


class _CompilerClock(event.Listener, threading.local):
    """Counts the time this thread has spent compiling kernels or loading them from disk."""

    seconds = 0.0
    _depth = 0

    def on_start(self, _: object) -> None:
        if self._depth == 0:
            self.seconds -= perf_counter()
        self._depth += 1

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += perf_counter()


_compiler_clock = _CompilerClock()
event.register("numba:compiler_lock", _compiler_clock)


def working_clock() -> float:
    """A clock in seconds that stands still while numba compiles."""
    return perf_counter() - _compiler_clock.seconds


class _CompileListener(event.Listener):
    callback: Callable[[], None] | None = None

    def on_start(self, started: Any) -> None:
        if self.callback and started.data["dispatcher"].py_func.__module__.startswith("dlra_cli."):
            self.callback()

    def on_end(self, _: object) -> None:
        pass


_compile_listener = _CompileListener()
event.register("numba:compile", _compile_listener)


def on_compile(callback: Callable[[], None]) -> None:
    """Set the one function that is called when a kernel is not in the cache and is compiled."""
    _compile_listener.callback = callback
