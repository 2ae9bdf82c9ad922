"""Telling an unstable run from a solution that truly grows.

The equation says how the norm must change: d‖Y‖/dt = Re⟨Y, F(t, Y)⟩ / ‖Y‖. Each time the norm has
doubled, one step is held against that.
"""

import numpy as np

from dlra_cli.flux.term import Term
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import frobenius
from dlra_cli.stepping.state import Diverged, State

_BLOW_UP = 1e30
_DOUBTED = 3.0
_UNSTABLE = 1e3
_INSIDE = (0.5, 0.25, 0.75, 0.125, 0.375, 0.625, 0.875)


def blow_up_limit(start: Array, scale: float = 1.0) -> float:
    """The norm past which a solution that began at `start` counts as diverged."""
    return _BLOW_UP * max(1.0, scale, float(np.linalg.norm(start)))


class GrowthWatch:
    def __init__(self, flux: Term, state: State, scale: float) -> None:
        self._flux, self._state = flux, state
        self._limit = blow_up_limit(state.Y.G, scale)
        self.last_sound = state.t, state.Y
        """The solution when its growth was last steady and accounted for."""

    @property
    def watched_norm(self) -> float:
        return 2 * self._state.lowest_norm

    def check(self, t0: float, Y0: LowRank, is_one_step: bool) -> None:
        """Judge the advance from Y0 to the present state. Raises Diverged."""
        state = self._state
        if not (norm := frobenius(state.Y.G)) < self._limit:
            raise Diverged(state.t, f"the norm reached {norm:.1e}")
        if norm <= self.watched_norm or not is_one_step:
            state.lowest_norm = min(state.lowest_norm, norm)
            return
        if state.lowest_norm == 0 or self._is_explained(t0, Y0, norm):
            state.unexplained, state.failed_checks = 1.0, 0
            if state.lowest_norm == 0 or norm < 2 * frobenius(Y0.G):  # a leap may be an overshoot
                self.last_sound = state.t, state.Y
        else:
            state.unexplained *= norm / state.lowest_norm
            state.failed_checks += 1
        state.lowest_norm = norm
        if state.unexplained > _UNSTABLE and state.failed_checks > 1:
            raise Diverged(state.t, unexplained_growth(state))

    def _is_explained(self, t0: float, Y0: LowRank, norm: float) -> bool:
        t1, Y1 = self._state.t, self._state.Y
        h = t1 - t0
        flux, needed = self._flux.during(t0, h), (norm - frobenius(Y0.G)) / (2 * h)
        inside = (t0 + share * h for share in _INSIDE if flux.varies)
        # From next to nothing, only the direction of the end tells what a source has pushed.
        points = (Y1, 1.0), (Y0, 1.0), (Y1, frobenius(Y0.G) / norm), (Y1, 0.0)
        return needed <= 0 or any(
            _rate(flux, t, Y, shrunk) >= needed for t in (t1, t0, *inside) for Y, shrunk in points
        )


def unexplained_growth(state: State) -> str:
    """What to say of growth that has gone far enough to doubt the run, if any has."""
    if state.unexplained < _DOUBTED:
        return ""
    return f"the norm grew {state.unexplained:.2g}-fold, which the equation does not account for"


def _rate(flux: Term, t: float, Y: LowRank, shrunk: float) -> float:
    """How fast the flux at `shrunk` times Y moves in the direction of Y."""
    slope = flux.core(t, Y.U, shrunk * Y.G, Y.V)
    return float(np.vdot(Y.G, slope).real / np.float64(frobenius(Y.G)))
