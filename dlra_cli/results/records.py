"""What a result file holds."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from dlra_cli.lowrank.arrays import Array

Status = Literal["ok", "diverged", "failed"]


@dataclass(frozen=True, kw_only=True)
class Run:
    """One integrator at one rank and time step. `arrays` are its datasets, the rest attributes."""

    id: str
    integrator: str
    label: str
    substep: str
    rank: int
    dt: float
    status: Status
    message: str = ""
    steps: int = 0
    seconds: float = 0.0
    position: int = 0
    """The integrator's place in the spec."""
    order: int = 1
    source: str = ""
    tol: float | None = None
    max_rank: int | None = None
    arrays: dict[str, Array] = field(default_factory=dict)

    def final(self, name: str) -> float | None:
        """The value of a history at the final time, if the run got there and has it."""
        values = self.arrays.get(name)
        return float(values[-1]) if self.status == "ok" and values is not None else None

    @property
    def max_error(self) -> float | None:
        return None if self.final("error") is None else float(self.arrays["error"].max())


@dataclass(frozen=True, kw_only=True)
class Reference:
    """The solution that errors are measured against, at every time that some run records.

    Its arrays are `t` and `norm`, and where they apply `singular_values`, `states`, `profiles`
    and `sampled_columns`. Without `states`, the problem's exact solution is the reference.
    """

    description: str
    own_error: float | None = None
    """An estimate of its distance from the true solution at the final time."""
    arrays: dict[str, Array]

    @property
    def is_estimate(self) -> bool:
        return "sampled_columns" in self.arrays

    def position(self, t: float) -> int:
        return int(np.searchsorted(self.arrays["t"], t))


@dataclass(frozen=True, kw_only=True)
class Picture:
    """The rows and columns at which figures sample the solution, and their coordinates.

    Its arrays are `rows`, `x`, `columns` and `parameter`, and where columns are followed in time,
    `probe_columns` and `probe_parameter`. Where figures integrate over a coordinate, `nodes` and
    `weights` hold those of all the coordinates, end to end.
    """

    row_label: str = "row"
    column_label: str = "column"
    coordinates: str = ""
    """JSON: the name, kind and size of each coordinate of the rows, then of the columns."""
    rank: int | None = None
    arrays: dict[str, Array]


@dataclass(frozen=True, kw_only=True)
class Header:
    """The experiment as a whole."""

    title: str
    kind: str
    n: int
    m: int
    t_end: float
    planned_runs: int
    spec: str
    fingerprint: str
    """JSON of everything that must be unchanged for a sweep to be resumed."""
    environment: dict[str, str]
    picture: Picture
