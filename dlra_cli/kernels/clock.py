"""Keeping the compiler's time out of timings, and telling the user about it."""

import threading
from collections.abc import Callable
from time import perf_counter
from typing import Any

from numba.core import event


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
