"""The time loop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

import numpy as np

from dlra_cli.kernels.clock import working_clock
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.stepping.controlled import ControlledSteps
from dlra_cli.stepping.fixed import FixedSteps
from dlra_cli.stepping.growth import GrowthWatch
from dlra_cli.stepping.schedule import Schedule
from dlra_cli.stepping.state import Diverged, Progress, State
from dlra_cli.stepping.stepper import Stepper

_PROGRESS_SECONDS = 0.2


class March:
    """One run in progress, which moves `state` on. `scale` is a norm it is known to reach."""

    def __init__(self, stepper: Stepper, schedule: Schedule, state: State, scale: float) -> None:
        self._schedule, self._state = schedule, state
        self._pace = (FixedSteps if schedule.dt else ControlledSteps)(stepper, schedule, state)
        self.watch = GrowthWatch(stepper.split.whole, state, scale)

    def records(
        self, after: float, on_progress: Callable[[Progress], None]
    ) -> Iterator[tuple[float, LowRank]]:
        """The solution at each recorded time past `after`.

        `on_progress` is called only where every time that the state has passed is recorded.
        """
        schedule, state = self._schedule, self._state
        records_steps = schedule.dt is None and schedule.records is None
        next_report = perf_counter() + _PROGRESS_SECONDS
        for t in schedule.recorded_times():
            if t <= after + schedule.blur:
                continue
            while self._pace.is_short_of(t):
                if records_steps and state.t > after:
                    yield state.t, state.Y
                    after = state.t
                if perf_counter() > next_report:
                    fraction = (state.t - schedule.t_start) / schedule.span
                    on_progress(Progress(fraction, state.t, state.last_step, state.Y.rank))
                    next_report = perf_counter() + _PROGRESS_SECONDS
                self._advance(t)
            with self._numerics():
                Y, after = self._pace.at(t), t
            yield t, Y

    def _advance(self, target: float) -> None:
        state = self._state
        t, Y, steps, started = state.t, state.Y, state.steps, working_clock()
        try:
            with self._numerics():
                self._pace.advance(target, self.watch.watched_norm)
                self.watch.check(t, Y, is_one_step=state.steps == steps + 1)
        finally:
            state.seconds += working_clock() - started

    @contextmanager
    def _numerics(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except np.linalg.LinAlgError as error:
            raise Diverged(self._state.t, str(error), blew_up=False) from None
