"""Steps of a given size."""

import numpy as np

from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import frobenius
from dlra_cli.stepping.compiled_loop import STEPS_AT_ONCE, can_compile, compiled_steps
from dlra_cli.stepping.schedule import Schedule
from dlra_cli.stepping.state import State
from dlra_cli.stepping.stepper import Stepper


class FixedSteps:
    def __init__(self, stepper: Stepper, schedule: Schedule, state: State) -> None:
        assert schedule.dt is not None
        self._stepper, self._schedule, self._state, self._dt = stepper, schedule, state, schedule.dt

    def is_short_of(self, t: float) -> bool:
        return self._schedule.steps_until(self._state.t) < self._schedule.steps_until(t)

    def advance(self, target: float, watched_norm: float) -> None:
        """Take a step. Several go at once if they can be compiled, until the norm is watched."""
        schedule, state, stepper = self._schedule, self._state, self._stepper
        k, last = schedule.steps_until(state.t), schedule.steps - 1
        is_regular = k < last and state.t - schedule.time(k) <= schedule.blur
        h = self._dt if is_regular else schedule.time(k + 1) - state.t
        step, flux = stepper.integrator.step, stepper.split.whole
        if is_regular and stepper.substep == "euler" and can_compile(step, flux, state.Y):
            stop = min(schedule.steps_until(target), last, k + STEPS_AT_ONCE)
            if frobenius(state.Y.G) >= watched_norm:
                stop, watched_norm = k + 1, np.inf
            times = schedule.t_start + h * np.arange(k, stop)
            state.Y, taken = compiled_steps(step, flux, state.Y, h, times, watched_norm)
        else:
            stepper.ranks.lost = 0.0
            state.Y, taken = stepper.step(state.t, h, state.Y), 1
            state.lost += stepper.ranks.lost
        state.t, state.last_step = schedule.time(k + taken), h
        state.steps += taken

    def at(self, t: float) -> LowRank:
        """A time between two steps gets a side step, so that recording changes no number."""
        state = self._state
        if t - state.t <= self._schedule.blur:
            return state.Y
        return self._stepper.step(state.t, t - state.t, state.Y)
