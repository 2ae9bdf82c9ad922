"""The time loop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from dlra_cli.errors import InputError
from dlra_cli.flux.term import Term
from dlra_cli.kernels.compiled import working_clock
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.bases import extended, padded
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import frobenius
from dlra_cli.stepping.compiled_loop import STEPS_AT_ONCE, can_compile, compiled_steps
from dlra_cli.stepping.contract import NO_SUBSTEP, Integrator
from dlra_cli.stepping.flows import Flows, flows_for
from dlra_cli.stepping.rank_policy import RankPolicy
from dlra_cli.stepping.schedule import Schedule
from dlra_cli.stepping.substeps import SUBSTEPS

_BLOW_UP = 1e30
_REPEATS = 8
_PROGRESS_SECONDS = 0.2


def blow_up_limit(start: Array, scale: float = 1.0) -> float:
    """The norm past which a solution that began at `start` counts as diverged."""
    return _BLOW_UP * max(1.0, scale, float(np.linalg.norm(start)))


class Diverged(ArithmeticError):
    """The solution blew up, or the method broke down."""

    def __init__(self, t: float, cause: str, *, blew_up: bool = True) -> None:
        super().__init__(f"at t = {t:.6g}, {cause}")
        self.blew_up = blew_up


@dataclass
class March:
    """One run in progress. `steps` and `seconds` count the stepping done so far."""

    flux: Term
    integrator: Integrator
    substep: str
    ranks: RankPolicy
    schedule: Schedule
    on_progress: Callable[[float], None] = lambda fraction: None
    steps: int = 0
    seconds: float = 0.0

    def records(self, Y: LowRank, scale: float = 1.0) -> Iterator[tuple[float, LowRank]]:
        """The solution at each recorded time. `scale` is a norm it is known to reach."""
        solver = SUBSTEPS["euler" if self.substep == NO_SUBSTEP else self.substep]
        flows = flows_for(self.flux, Y.shape, solver, self.ranks)
        limit = blow_up_limit(Y.G, scale)
        self._next_report = perf_counter() + _PROGRESS_SECONDS
        schedule = self.schedule
        for stop, t in zip(schedule.recorded_steps(), schedule.recorded_times(), strict=True):
            started = working_clock()
            try:
                with np.errstate(all="ignore"):
                    Y = self._advance(flows, Y, stop, limit)
            except np.linalg.LinAlgError as error:
                raise Diverged(schedule.time(self.steps), str(error), blew_up=False) from None
            finally:
                self.seconds += working_clock() - started
            yield t, Y

    def _advance(self, flows: Flows, Y: LowRank, stop: int, limit: float) -> LowRank:
        schedule, step = self.schedule, self.integrator.step
        dt, last = schedule.dt, schedule.steps - 1
        while (k := self.steps) < stop:
            if k < last and self.substep == "euler" and can_compile(step, flows._flux, Y):
                times = dt * np.arange(k, min(stop, last, k + STEPS_AT_ONCE))
                Y, taken = compiled_steps(step, flows._flux, Y, dt, times, limit)
            else:
                Y, taken = (
                    self._step(flows, k * dt, schedule.t_end - k * dt if k == last else dt, Y),
                    1,
                )
            self.steps += taken
            if not (norm := frobenius(Y.G)) < limit:
                raise Diverged(schedule.time(self.steps), f"the norm reached {norm:.1e}")
            if perf_counter() > self._next_report:
                self.on_progress(self.steps / schedule.steps)
                self._next_report = perf_counter() + _PROGRESS_SECONDS
        return Y

    def _step(self, flows: Flows, t: float, h: float, Y0: LowRank) -> LowRank:
        flows = flows._during(t, h)
        if self.substep == "frozen":
            flows = flows.frozen(t, Y0)
        was_capped = self.ranks.was_capped
        Y1 = self.integrator.step(flows, t, h, Y0)
        if self.steps == 0:
            _check_result(Y0, Y1)
        repeats = 0
        while repeats < _REPEATS and self.ranks.was_too_small(len(Y0.G), len(Y1.G)):
            U, V = extended(Y0.U, Y1.U, Y1.rank), extended(Y0.V, Y1.V, Y1.rank)
            Y0 = padded(Y0, U, V, Y1.rank)
            self.ranks.was_capped = was_capped  # a rejected attempt does not count
            Y1 = self.integrator.step(flows, t, h, Y0)
            repeats += 1
        return Y1


def _check_result(Y0: LowRank, Y1: object) -> None:
    if not (
        isinstance(Y1, LowRank)
        and Y1.shape == Y0.shape
        and Y1.G.shape == (Y1.U.shape[1], Y1.V.shape[1])
    ):
        raise InputError(
            "the integrator's step must return LowRank(U, G, V) with U of n × r, G of r × r and "
            "V of m × r"
        )
