"""Making a process quick to start and to end."""

import atexit
import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

_PYTHONS_OWN_THRESHOLD = 700
"""New objects between two collections."""


def prepare_process() -> None:
    # Runs use one BLAS thread each; saying so early spares every process a pool of idle threads.
    for name in (
        "OPENBLAS_NUM_THREADS",
        "OMP_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ):
        os.environ.setdefault(name, "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # it would search every package
    os.environ.pop("MPLBACKEND", None)  # a notebook exports one that may not be installed here
    # The libraries make a million lasting objects, which the collector need not keep visiting.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


@contextmanager
def loading_libraries() -> Iterator[None]:
    """What is made inside lasts, so the collector leaves it alone."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def collecting_often() -> Iterator[None]:
    """While runs are made. Steps leave cycles of a few objects that hold large arrays."""
    before = gc.get_threshold()
    gc.set_threshold(_PYTHONS_OWN_THRESHOLD)
    try:
        yield
    finally:
        gc.set_threshold(*before)
