"""A process that gets ready to draw while a sweep starts, and then draws its figures.

A sweep's start-up and its reference use one core. Loading matplotlib on another meanwhile takes
over half a second off every run.
"""

import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from dlra_cli.cli.options import RunOptions
from dlra_cli.cli.startup import loading_libraries, prepare_process
from dlra_cli.machine import usable_cores
from dlra_cli.results.figures.images import Image


class Painter:
    def __init__(self, options: RunOptions) -> None:
        self._process = None
        has_spare_core = options.jobs != 1 and usable_cores() > 1
        if options.plots and has_spare_core and "matplotlib" not in sys.modules:
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],  # -P keeps users' files off the path
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                )

    def images(self, path: Path) -> list[Image] | None:
        """A result file's figures. After None the caller draws them, and so sees any error."""
        if self._process is None:
            return None
        requests, answers = self._process.stdin, self._process.stdout
        assert requests
        assert answers
        with suppress(OSError, pickle.UnpicklingError, EOFError):
            with requests:
                pickle.dump(path.absolute(), requests)
            return pickle.load(answers)
        return None

    def close(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()


def _serve() -> None:
    prepare_process()
    with loading_libraries():
        from dlra_cli.results.figures.render import render, warm_up
        from dlra_cli.results.reader import read_results

        warm_up()
    path = pickle.load(sys.stdin.buffer)  # if the sweep dies, this meets the end and raises
    pickle.dump(render([read_results(path)]), sys.stdout.buffer)
    sys.stdout.flush()


if __name__ == "__main__":
    _serve()
