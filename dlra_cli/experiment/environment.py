"""The software and machine that a result comes from."""

import platform
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numba
import numpy
import scipy

from dlra_cli import __version__
from dlra_cli.machine import usable_cores


def environment() -> dict[str, str]:
    libraries = {f"{lib.__name__}_version": lib.__version__ for lib in (numpy, scipy, numba, h5py)}
    return {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "dlra_version": __version__,
        "python_version": platform.python_version(),
        **libraries,
        "machine": f"{_processor()}, {usable_cores()} cores, {platform.system()}",
    }


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()
