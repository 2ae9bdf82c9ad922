"""The flags that the commands which run a grid have in common."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class RunOptions:
    output: Path | None = None
    jobs: int | None = None
    scheduler: str | None = None
    resume: bool = False
    force: bool = False
    plots: bool = True
    quiet: bool = False
