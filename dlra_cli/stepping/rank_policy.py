"""How a run chooses its rank."""

from dataclasses import dataclass

import numpy as np

from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.spectrum import Spectrum
from dlra_cli.lowrank.truncation import rank_within, tails, to_rank
from dlra_cli.stepping.schedule import Schedule

WELL_ABOVE = 10.0
_MOST_OF_A_STEP = 1 / 20
_LEAST_OF_A_STEP = 1 / 2000
_ROUNDING = 1e-15


@dataclass
class RankPolicy:
    """The rank `limit`, or if it `adapts` the least up to that which meets `tol` or rtol.

    `tol` is a budget per unit of time. One per step would make results worse as h shrinks.
    """

    schedule: Schedule
    limit: int
    adapts: bool = False
    tol: float | None = None
    lost: float = 0.0
    """What the limit has cut that the budget would have kept, since this was last set to 0."""

    def budget(self, h: float, norm: float) -> float:
        """What an adaptive rank may discard in a step of h, from a solution of that norm."""
        if self.tol is not None:
            return self.tol * h
        # Many short steps share the tolerance, since their truncations add up.
        share = min(max(2 * h / self.schedule.span, _LEAST_OF_A_STEP), _MOST_OF_A_STEP)
        return max(share * self.schedule.tolerance(norm), _ROUNDING * norm)

    def initial_budget(self, norm: float) -> float:
        return self.tol or _MOST_OF_A_STEP * self.schedule.tolerance(norm)

    def truncate(self, Y: LowRank, h: float, neglected: float, is_hermitian: bool) -> LowRank:
        if not (self.adapts or is_hermitian):
            return to_rank(Y, self.limit)
        spectrum = Spectrum(Y, is_hermitian)
        values = spectrum.values
        rank = len(values)
        if self.adapts:
            budget = self.budget(h, float(np.linalg.norm(values)))
            if neglected <= WELL_ABOVE * budget:
                rank = max(1, rank_within(values, budget))
            if rank > self.limit:
                self.lost += max(float(tails(values)[self.limit]), neglected)
        return spectrum.leading(min(rank, self.limit))
