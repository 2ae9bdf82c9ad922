"""The flags that the commands which run a grid have in common."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dlra_cli.spec.document import Document


@dataclass(frozen=True)
class RunOptions:
    output: Path | None = None
    jobs: int | None = None
    scheduler: str | None = None
    resume: bool = False
    force: bool = False
    plots: bool = True
    quiet: bool = False


@dataclass(frozen=True)
class Changes:
    """The flags that change the spec. `grid` has the lists, by key."""

    assignments: list[str] | None
    variations: list[str] | None
    grid: dict[str, list[str] | None]

    def apply_to(self, document: "Document") -> None:
        for assignment in self.assignments or []:
            document.set(assignment)
        for key, values in self.grid.items():
            if values and key == "integrators":
                document.choose_integrators(" ".join(values))
            elif values:
                document.replace((key,), " ".join(values), f"--{key}")
        for variation in self.variations or []:
            document.vary(variation)
