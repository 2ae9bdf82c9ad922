"""The cores and the memory that this process may use."""

import os
from contextlib import suppress
from dataclasses import dataclass
from math import ceil
from pathlib import Path

import psutil

from dlra_cli.errors import Key


def usable_cores() -> int:
    """The cores this process may use, which under a batch scheduler is not all of them."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    with suppress(OSError, ValueError):  # a container's quota
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, ceil(quota / period))
    return cores


def available_bytes() -> float:
    """Free memory, or the limit of a container or batch job if that is less."""
    limits = [float(psutil.virtual_memory().available)]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    limit = Path("/sys/fs/cgroup", controllers, folder.relative_to("/"), name)
                    limits.append(float(limit.read_text()))
    return min(limits)


@dataclass(frozen=True)
class Need:
    """Bytes for one purpose, and how the spec can reduce them."""

    size: float
    purpose: str
    remedy: str
    key: Key
