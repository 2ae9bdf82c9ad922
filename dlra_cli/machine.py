"""The cores and the memory that this process may use.

Batch schedulers set their limits on a control group several levels above the process. Dask and
joblib look at one level only, so the groups are read here.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import ceil
from pathlib import Path, PurePosixPath

import psutil

from dlra_cli.errors import Key

_ROOT = Path("/")


def usable_cores() -> int:
    """The cores this process may use, which under a batch scheduler is not all of them."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    for group in _control_groups("cpu"):
        words = _text(group / "cpu.max").split() or [
            _text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")
        ]
        with suppress(ValueError):  # no quota is "max" in version 2, and -1 in version 1
            quota, period = map(int, words)
            if quota > 0 and period > 0:
                cores = min(cores, ceil(quota / period))
    return cores


def available_bytes() -> float:
    """Free memory, or what a container, a batch job or `ulimit` leaves if that is less."""
    left = [psutil.virtual_memory().available, *_left_under_ulimit()]
    for group in _control_groups("memory"):
        left += _left_in_group(group)
    return float(max(0, min(left)))


def held_bytes() -> float:
    """What this process has taken already, and so is missing from what is available."""
    held = psutil.Process().memory_info()
    return held.rss - getattr(held, "shared", 0)


def _left_under_ulimit() -> Iterator[int]:
    if sys.platform == "linux":  # macOS does not enforce these
        process = psutil.Process()
        held = process.memory_info()
        for kind, used in ((psutil.RLIMIT_AS, held.vms), (psutil.RLIMIT_DATA, held.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - used


def _left_in_group(group: Path) -> list[int]:
    words = _text(group / "memory.stat").split()
    stat = dict(zip(words[::2], words[1::2], strict=False))
    used = int(_text(group / "memory.current") or _text(group / "memory.usage_in_bytes") or 0)
    # Cached files count as used, but the kernel drops them when memory is wanted.
    for name in ("active_file", "inactive_file"):
        used -= int(stat.get(f"total_{name}") or stat.get(name) or 0)
    limits = [_text(group / f"memory.{name}") for name in ("max", "high", "limit_in_bytes")]
    limits.append(stat.get("hierarchical_memory_limit", ""))  # of groups hidden from a container
    return [int(limit) - max(0, used) for limit in limits if limit.isdigit()]


def _control_groups(controller: str) -> set[Path]:
    """The folders of this process's group and of all those above it, in versions 1 and 2."""
    folders = set()
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            for top, mount in _mounts(controllers):
                with suppress(ValueError):  # this mount shows another part of the tree
                    inner = PurePosixPath(group).relative_to(top)
                    folders |= {mount / level for level in (inner, *inner.parents)}
    return folders


def _mounts(controllers: str) -> Iterator[tuple[str, Path]]:
    """Where a tree of groups may be found: the group at the top of each mount, and its folder."""
    yield "/", _ROOT / "sys/fs/cgroup" / controllers
    for line in _text(_ROOT / "proc/self/mountinfo").splitlines():
        _, _, _, top, folder, *_, kind, _, options = line.split(" ")
        holds_them = kind == "cgroup" and set(controllers.split(",")) <= set(options.split(","))
        if holds_them or (kind == "cgroup2" and not controllers):
            yield top, _ROOT / folder.lstrip("/")


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""


@dataclass(frozen=True)
class Need:
    """Bytes for one purpose, and how the spec can reduce them."""

    size: float
    purpose: str
    remedy: str
    key: Key
