"""The progress bar."""

import sys
from typing import Self

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)

from dlra_cli.cli.messages import say
from dlra_cli.executors.monitor import Monitor
from dlra_cli.spec.grid import Task


class TerminalMonitor(Monitor):
    """Notes on stderr, and a bar too if that is a terminal."""

    _has_told_of_compiling = False

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(compact=True),
            TextColumn("left"),
            console=Console(stderr=True, soft_wrap=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
        )
        self._is_drawn = not quiet and sys.stderr.isatty()
        self._bar: TaskID | None = None
        self._weights: dict[str, float] = {}
        self._fractions: dict[str, float] = {}
        self._finished = 0

    def __enter__(self) -> Self:
        if self._is_drawn:
            self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_drawn:
            self._progress.stop()

    def note(self, text: str) -> None:
        if not self._quiet:
            say(text)

    def compiling(self) -> None:
        if not TerminalMonitor._has_told_of_compiling:
            TerminalMonitor._has_told_of_compiling = True
            self.note("compiling kernels, once for each kind of run; timings leave this out")

    def reference_progress(self, fraction: float) -> None:
        if self._bar is None:
            self._bar = self._progress.add_task("reference", total=1)
        self._progress.update(self._bar, completed=fraction)

    def runs_begin(self, weights: dict[str, float]) -> None:
        if self._bar is not None:
            self._progress.remove_task(self._bar)
        self._weights = weights
        self._bar = self._progress.add_task(
            f"0 of {len(weights)} runs", total=sum(weights.values())
        )

    def run_progress(self, task: Task, fraction: float, finished: bool = False) -> None:
        assert self._bar is not None
        gain = fraction - self._fractions.get(task.id, 0.0)
        self._fractions[task.id] = fraction
        self._finished += finished
        count = f"{self._finished} of {len(self._weights)} runs"
        self._progress.update(self._bar, advance=gain * self._weights[task.id], description=count)
