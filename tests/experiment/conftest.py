import os
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support import numbers_in, run_spec

SPEC = """
problem: {kind: python, file: slow_problem.py, function: make}
ranks: [2, 3, 4]
dts: [0.05, 0.04]
save: 2
"""


@pytest.fixture
def expected(dlra, write):
    """Write slow.yaml, and return the numbers that an undisturbed run of it gives."""
    shutil.copy(Path(__file__).with_name("slow_problem.py"), ".")
    run_spec(dlra, write("slow.yaml", SPEC), "--set", "problem.args.pause=0")
    for marker in Path().glob("busy-*"):
        marker.unlink()
    return numbers_in("out.h5")


@pytest.fixture
def start():
    """Start a command in a process group of its own, which is killed when the test ends."""
    started = []

    def launch(*command, **options):
        streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, start_new_session=True, **streams | options))
        return started[-1]

    yield launch
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@pytest.fixture
def drift(write):
    """Write a spec of drift_problem.py with these lines, and return its name."""
    shutil.copy(Path(__file__).with_name("drift_problem.py"), ".")
    problem = "problem: {kind: python, file: drift_problem.py, function: make}"
    return lambda *lines: write("drift.yaml", "\n".join([problem, *lines]))
