"""Steps chosen to meet a tolerance."""

from functools import cached_property

import numpy as np

from dlra_cli.lowrank.matrix import LowRank, singular_values
from dlra_cli.lowrank.products import frobenius, times
from dlra_cli.stepping.contract import Trial
from dlra_cli.stepping.controller import after_acceptance, after_rejection
from dlra_cli.stepping.forcing import Forcing
from dlra_cli.stepping.normal import normal_size
from dlra_cli.stepping.schedule import Schedule
from dlra_cli.stepping.state import Diverged, State
from dlra_cli.stepping.stepper import Stepper

_TRUSTED = 0.05  # an unstable ark step estimates its own error at 8% or more
_CRAWL = 1e-8  # of the time left
_CRAWLING_STEPS = 1000


class ControlledSteps:
    def __init__(self, stepper: Stepper, schedule: Schedule, state: State) -> None:
        assert schedule.rtol is not None
        self._stepper, self._schedule, self._state = stepper, schedule, state
        self._rtol = schedule.rtol
        self._forcing = Forcing(stepper.flux, state.Y.shape, schedule.t_start, schedule.t_end)
        self._accepted: Trial | None = None

    def is_short_of(self, t: float) -> bool:
        return self._state.t < t

    def at(self, t: float) -> LowRank:
        if t >= self._state.t:
            return self._state.Y
        assert self._accepted
        assert self._accepted.between
        return self._accepted.between(t)

    def advance(self, target: float, watched_norm: float) -> None:
        """Try a step, which may well pass `target`, and shorten it until it is accepted."""
        state, stepper, t_end = self._state, self._stepper, self._schedule.t_end
        self._accepted = None  # it holds the last step's bases
        state.t, jump = self._forcing.smooth_stretch(state.t)
        stop = min(jump, t_end)
        wanted, order = state.next_step or self._first_step(), stepper.error_order
        while True:
            wanted = self._forcing.longest_step(state.t, wanted, self._rtol)
            end = stop if state.t + 1.05 * wanted >= stop else state.t + wanted
            h = end - state.t
            trial, ratio, trouble = self._try(h)
            if trial and ratio <= 1:
                break
            wanted = after_rejection(state, h, ratio, order)
            if wanted < self._shortest:
                raise self._collapse(wanted, trouble)
        least = wanted if h < 0.9 * wanted else self._shortest  # `stop` may have cut it short
        state.next_step = max(after_acceptance(state, h, ratio, order), least)
        state.t, state.Y, state.last_step = end, trial.Y, h
        state.steps += 1
        state.crawling = (state.crawling + 1) * (h < _CRAWL * (t_end - end))
        if state.crawling > _CRAWLING_STEPS:
            raise self._collapse(h, "")
        self._accepted = trial
        self._account_for_rank(h)

    def _try(self, h: float) -> tuple[Trial | None, float, str]:
        """The step, its error over its tolerance, and any breakdown that a shorter may avoid."""
        state = self._state
        self._stepper.ranks.lost = 0.0
        try:
            trial = self._stepper.trial(state.t, h, state.Y)
        except np.linalg.LinAlgError as error:
            return None, np.inf, str(error)
        before, after = frobenius(state.Y.G), frobenius(trial.Y.G)
        if before == 0:
            self._look_ahead(h, after, trial.error)
        least = state.least_tolerance if state.t < state.least_until else 0.0
        norm = max(before, after, self._forcing.negligible_norm)
        tolerance = max(self._schedule.tolerance(norm), least)
        return trial, trial.error and trial.error / np.float64(tolerance), ""

    def _look_ahead(self, h: float, norm: float, error: float) -> None:
        """Out of zero, the relative error need not shrink with the step.

        So a trial that shows which norm is coming sets the tolerance until then, even if it fails.
        """
        state = self._state
        if h <= 1e3 * self._shortest:  # a jump that the scan could not see
            least, until = 10 * norm, np.inf
        elif error < _TRUSTED * norm:
            least, until = self._schedule.tolerance(norm), state.t + h
        else:
            return
        if least > state.least_tolerance:
            state.least_tolerance, state.least_until = least, until

    def _first_step(self) -> float:
        state, stepper, span = self._state, self._stepper, self._schedule.span
        U, G, V = state.Y
        if not G.any():
            return span / 10
        flux = stepper.split.explicit.during(state.t, 1e-3 * span)
        speed, norm = frobenius(flux.right(state.t, times(U, G), V, V)), frobenius(G)
        scale = max(norm / speed, 1e-4 * span) if speed * span > norm else span
        return scale * self._rtol ** (1 / stepper.error_order)

    @cached_property
    def _shortest(self) -> float:
        return 2e-15 * max(abs(self._schedule.t_start), abs(self._schedule.t_end))

    def _collapse(self, h: float, trouble: str) -> Diverged:
        norm = frobenius(self._state.Y.G)
        cause = trouble or (
            f"the norm is {norm:.1e}; the solution may blow up here, or else mark the stiff "
            f"terms and use ark4, or raise rtol or atol"
        )
        return Diverged(self._state.t, f"the step fell to {h:.1e}: {cause}", blew_up=False)

    def _account_for_rank(self, h: float) -> None:
        """A shorter step hides what a rank that is too low loses, so the losses are added up."""
        state, stepper, ranks = self._state, self._stepper, self._stepper.ranks
        if state.Y.rank < ranks.limit or ranks.limit == min(state.Y.shape):
            return
        flux = stepper.split.whole.during(state.t - h, h)
        state.lost += max(ranks.lost, h * normal_size(flux, state.t, state.Y))
        if ranks.adapts and is_short_of_rank(state, self._schedule, 1.0):
            cause = f"max_rank {ranks.limit} is too low to meet rtol; raise either"
            raise Diverged(state.t, cause, blew_up=False)


def is_short_of_rank(state: State, schedule: Schedule, margin: float) -> bool:
    """Losses may be damped away, so they count only if the smallest singular value agrees."""
    values = singular_values(state.Y.G)
    return bool(min(state.lost, values[-1]) > margin * schedule.tolerance(frobenius(state.Y.G)))
