"""The steps of a run, and which of them are recorded."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np


@dataclass(frozen=True)
class Schedule:
    """Steps of dt from 0 to t_end. The last is shorter if dt does not divide t_end.

    At most `records` evenly spread steps are recorded, ends included; None records them all.
    """

    t_end: float
    dt: float
    records: int | None = None

    @cached_property
    def steps(self) -> int:
        return max(1, ceil(self.t_end / self.dt * (1 - 1e-12)))

    @property
    def record_count(self) -> int:
        return min(self.steps + 1, self.records or self.steps + 1)

    def time(self, step: int) -> float:
        return self.t_end if step == self.steps else step * self.dt

    def recorded_steps(self) -> list[int]:
        return np.linspace(0, self.steps, self.record_count).round().astype(int).tolist()

    def recorded_times(self) -> list[float]:
        # Rounded, so that 3 × 0.1 and 30 × 0.01 are one time and share a reference.
        *inside, _ = (float(f"{self.time(step):.15g}") for step in self.recorded_steps())
        return [*inside, self.t_end]
