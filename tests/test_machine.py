"""Limits on cores and memory, read from made-up trees of control groups."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from dlra_cli import machine

GB = 10**9
JOB = "slurm/uid_7/job_42"
TASK = f"{JOB}/step_0/task_0"


@pytest.fixture
def limits(monkeypatch, tmp_path):
    """The cores and gigabytes found on a 64-core, 500 GB machine that has these files."""
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(machine, "_left_under_ulimit", list)
    monkeypatch.setattr(
        machine.psutil, "virtual_memory", lambda: SimpleNamespace(available=500 * GB)
    )

    def found(membership, groups, mounts="", under="sys/fs/cgroup"):
        files = {f"{under}/{name}": value for name, value in groups.items()}
        files |= {"proc/self/cgroup": membership, "proc/self/mountinfo": mounts}
        for name, value in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(f"{value}\n")
        return machine.usable_cores(), machine.available_bytes() / GB

    return found


def test_without_limits_the_whole_machine_counts(limits):
    assert (machine.usable_cores(), machine.available_bytes()) == (64, 500 * GB)
    assert limits("0::/", {"cpu.max": "max 100000", "memory.max": "max"}) == (64, 500)


def test_version_2_limits_on_a_job_bind_its_tasks(limits):
    groups = {
        f"{TASK}/cpu.max": "max 100000",
        f"{TASK}/memory.max": 7 * GB,
        f"{TASK}/memory.current": 1 * GB,
        f"{JOB}/cpu.max": "250000 100000",
        f"{JOB}/memory.max": 8 * GB,
        f"{JOB}/memory.current": 6 * GB,
        f"{JOB}/memory.stat": f"anon {3 * GB}\nactive_file {GB}\ninactive_file {2 * GB}",
        "slurm/uid_7/job_43/memory.max": 1 * GB,
    }
    assert limits(f"0::/{TASK}", groups) == (3, 5)
    assert limits(f"0::/{TASK}", {f"{JOB}/memory.high": 4 * GB}) == (3, 1)
    assert limits(f"0::/{TASK}", {f"{JOB}/memory.high": 2 * GB}) == (3, 0)


def test_version_1_limits_on_a_job_bind_its_tasks(limits):
    groups = {
        f"cpu,cpuacct/{TASK}/cpu.cfs_quota_us": -1,
        f"cpu,cpuacct/{TASK}/cpu.cfs_period_us": 100000,
        f"cpu,cpuacct/{JOB}/cpu.cfs_quota_us": 200000,
        f"cpu,cpuacct/{JOB}/cpu.cfs_period_us": 50000,
        f"memory/{TASK}/memory.limit_in_bytes": 9223372036854771712,
        f"memory/{JOB}/memory.limit_in_bytes": 16 * GB,
        f"memory/{JOB}/memory.usage_in_bytes": 12 * GB,
        f"memory/{JOB}/memory.stat": f"inactive_file 0\ntotal_inactive_file {5 * GB}",
    }
    membership = f"5:cpuset:/other\n4:memory:/{TASK}\n2:cpu,cpuacct:/{TASK}\n0::/"
    assert limits(membership, groups) == (4, 9)


def test_a_container_sees_only_its_part_of_the_tree(limits):
    mounts = (
        "20 1 8:1 / / rw - ext4  rw\n"
        "31 20 0:9 /docker/abc /groups/c rw shared:4 - cgroup cgroup rw,cpuacct,cpu\n"
        "32 20 0:10 /docker/abc /groups/m rw - cgroup cgroup rw,memory"
    )
    groups = {
        "c/inner/cpu.cfs_quota_us": 50000,
        "c/inner/cpu.cfs_period_us": 100000,
        "m/memory.usage_in_bytes": 1 * GB,
        "m/memory.stat": f"hierarchical_memory_limit {3 * GB}",
    }
    membership = "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc/inner"
    assert limits(membership, groups, mounts, under="groups") == (1, 2)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_what_ulimit_leaves_can_be_allocated_and_no_more():
    script = """
import mmap, resource, psutil
from dlra_cli.machine import available_bytes
limit = psutil.Process().memory_info().vms + 200_000_000
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
left = int(available_bytes())
mmap.mmap(-1, left - 10_000_000).close()
print(left)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert 190e6 < int(done.stdout) <= 200e6
