"""How many processes can run at once."""

import os
from contextlib import suppress
from math import ceil
from pathlib import Path


def usable_cores() -> int:
    """The cores this process may use, which under a batch scheduler is not all of them."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    with suppress(OSError, ValueError):  # a container's quota
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, ceil(quota / period))
    return cores
