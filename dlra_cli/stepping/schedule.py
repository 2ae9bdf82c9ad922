"""The span of a run, how it steps, and which times it records and saves."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor
from typing import Literal

import numpy as np

LEAST_RTOL = 1e-14
"""Below this, rounding in the sum of a step's stages is as large as the tolerance."""

ODD_SHARES = (0.0, 0.0137, 0.389, 0.757)
"""Of the span: times at which to probe a flux. A source may vanish at every round one."""

_BLUR_OF_SPAN, _BLUR_OF_START = 1e-12, 1e-14
"""Bounds on the rounding in t_start + k · dt, for a dt typed to 12 digits or more."""

_MOMENT = 1e-3
"""Of the span. Short enough to give a slope, and long enough for it not to be rounding."""


@dataclass(frozen=True)
class Schedule:
    """From t_start to t_end in steps of dt, or without dt in steps that meet rtol and atol.

    The last step is shorter if dt does not divide the span. At most `records` evenly spread times
    are recorded, ends included, and the saved ones besides; None records every step.
    """

    t_end: float
    dt: float | None
    records: int | None = None
    t_start: float = 0.0
    rtol: float | None = None
    atol: float = 0.0
    save: tuple[float, ...] | int | Literal["all"] = ()

    @property
    def span(self) -> float:
        return self.t_end - self.t_start

    @property
    def moment(self) -> float:
        """The time over which to probe a flux that is known only by its increments."""
        return _MOMENT * self.span

    @cached_property
    def steps(self) -> int:
        """How many steps of dt there are."""
        assert self.dt is not None
        return max(1, ceil((self.span - self.blur) / self.dt))

    @cached_property
    def blur(self) -> float:
        """Times that are closer than this differ only by rounding."""
        return _BLUR_OF_SPAN * self.span + _BLUR_OF_START * abs(self.t_start)

    @property
    def record_count(self) -> int:
        """The most times that are recorded, where that is known beforehand."""
        saved = len(self.save) if isinstance(self.save, tuple) else self.save
        count = self._spread_count + (0 if saved == "all" else saved)
        return min(count, self.steps + 1) if self.dt and isinstance(self.save, int) else count

    def tolerance(self, norm: float) -> float:
        """The error allowed in one step, for a solution of that norm."""
        assert self.rtol is not None
        return self.atol + self.rtol * norm

    def time(self, step: int) -> float:
        assert self.dt is not None
        return self.t_end if step == self.steps else self.t_start + step * self.dt

    def steps_until(self, t: float) -> int:
        """How many steps of dt have ended by the time t."""
        assert self.dt is not None
        if t >= self.t_end - self.blur:
            return self.steps
        return floor((t - self.t_start + self.blur) / self.dt)

    def recorded_times(self) -> list[float]:
        spread = np.array(self._spread(self._spread_count))
        saved = np.array(self.saved_times() if self.save != "all" else [])
        if len(saved):
            nearest = saved[np.searchsorted(saved, spread - self.blur).clip(max=len(saved) - 1)]
            spread = spread[abs(nearest - spread) > self.blur]
        return sorted([*spread.tolist(), *saved.tolist()])

    def saved_times(self) -> list[float]:
        if self.save == "all":
            return self.recorded_times()
        if isinstance(self.save, int):
            return self._spread(min(self.save, self.steps + 1) if self.dt else self.save)
        ends = (self.t_start, self.t_end)
        snapped = (next((end for end in ends if abs(end - t) <= self.blur), t) for t in self.save)
        return sorted(set(snapped))

    @property
    def _spread_count(self) -> int:
        if self.dt is None:
            return self.records or 2
        if self.records is None or self.save == "all":
            return self.steps + 1
        return min(self.steps + 1, self.records)

    def _spread(self, count: int) -> list[float]:
        """Evenly spread times that end with t_end, on the steps if those are fixed."""
        if count < 2:
            return [self.t_end] * count
        if self.dt is None:
            inside = np.linspace(self.t_start, self.t_end, count).tolist()
        else:
            inside = [self.time(round(step)) for step in np.linspace(0, self.steps, count)]
        # Rounded, so that 3 × 0.1 and 30 × 0.01 are one time and share a reference.
        return [self.t_start, *(float(f"{t:.15g}") for t in inside[1:-1]), self.t_end]
