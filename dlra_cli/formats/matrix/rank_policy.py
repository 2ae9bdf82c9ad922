"""How a run chooses its rank."""

from dataclasses import dataclass, replace
from typing import Self

from dlra_cli.lowrank.conserving import Conserved, ConservingSpectrum
from dlra_cli.lowrank.matrix import LowRank, singular_values
from dlra_cli.lowrank.products import frobenius
from dlra_cli.lowrank.spectrum import Spectrum
from dlra_cli.lowrank.truncation import rank_within, tails, to_rank
from dlra_cli.stepping.schedule import Schedule

WELL_ABOVE = 10.0
"""Estimates of what a step neglects are good to a factor of about 3, so only this many times the
budget counts as proof. It is also the c in the rejection rule of Ceruti, Kusch and Lubich's
parallel integrator."""

_MOST_OF_A_STEP, _LEAST_OF_A_STEP = 1 / 20, 1 / 2000
"""Bounds on the share of a step's tolerance that truncation takes. The most keeps it out of the
error estimate, and the least keeps very short steps from driving the rank up."""

_WHOLE_RUN = 2.0
"""Between those bounds, all the truncations of a run add up to so many times the tolerance."""

_TAIL = 0.1
"""Of the tolerance: what may lie in the spare directions. It is carried along, and not cut at each
step. With 0.5, Landau damping ends at 5 rtol."""

_LEAST_SPARE, _SPARE_SHARE = 2, 0.1
"""Directions beyond those that are needed: so many, or that share of them if it is more."""

_WIDENING = 1.25
"""The factor on the rank, for repeating a step that has used up its spare directions."""

FINEST_BUDGET = 1e-15
"""Of the norm. Smaller singular values are rounding."""


@dataclass(frozen=True)
class RankPolicy:
    """The rank `limit`, or if it `adapts` the least up to that which meets `tol` or rtol.

    `tol` is a budget per unit of time. One per step would make results worse as h shrinks.

    A method that adds no directions itself `carries_spare` ones, of little or no weight. Its flows
    turn them to where the solution is going.
    """

    schedule: Schedule
    limit: int
    adapts: bool = False
    tol: float | None = None
    carries_spare: bool = False
    conserved: Conserved | None = None
    tightening: float = 1.0
    """In a system: the factor by which less is cut, for the sake of the other unknowns."""

    def budget(self, h: float, norm: float) -> float:
        """What an adaptive rank may discard in a step of h, from a solution of that norm."""
        if self.tol is not None:
            return self.tol * h
        share = min(max(_WHOLE_RUN * h / self.schedule.span, _LEAST_OF_A_STEP), _MOST_OF_A_STEP)
        share = _TAIL if self.carries_spare else share
        return max(share * self.schedule.tolerance(norm) / self.tightening, FINEST_BUDGET * norm)

    def in_system(self, floor: float, tightening: float) -> Self:
        """With the floor added to the tolerance. See `system/tolerance.py`."""
        schedule = replace(self.schedule, atol=self.schedule.atol + floor)
        return replace(self, schedule=schedule, tightening=tightening)

    def initial_budget(self, norm: float) -> float:
        return self.tol or _MOST_OF_A_STEP * self.schedule.tolerance(norm) / self.tightening

    def truncate(
        self, Y: LowRank, h: float, is_hermitian: bool, neglected: float = 0.0
    ) -> tuple[LowRank, float]:
        """Y cut by SVD, and the norm of what the limit cut that the budget would have kept."""
        if not (self.adapts or is_hermitian or self.conserved):
            return to_rank(Y, self.limit), 0.0
        spectrum = self._spectrum(Y, is_hermitian)
        values = spectrum.values
        rank, lost = len(values), 0.0
        if self.adapts:
            budget = self.budget(h, frobenius(Y.G))
            if neglected <= WELL_ABOVE * budget:
                rank = max(1, rank_within(values, budget))
            if self.limit < min(rank, *Y.shape):
                lost = max(float(tails(values)[self.limit]), neglected)
            # Some more may stay, or a rank that wavers would need new directions at every step.
            rank += self._spare(rank) + _LEAST_SPARE * self.carries_spare
        return spectrum.leading(min(self.capped(rank, Y.shape), len(values))), lost

    def capped(self, rank: int, shape: tuple[int, int]) -> int:
        """A limit at the full rank caps nothing, since conserved directions may count beyond it."""
        return min(rank, self.limit) if self.limit < min(shape) else rank

    def needed(self, Y: LowRank, h: float) -> int:
        values = self._spectrum(Y, False).values if self.conserved else singular_values(Y.G)
        return rank_within(values, self.budget(h, frobenius(Y.G)))

    def lacking(self, Y: LowRank, h: float) -> int:
        """How many spare directions Y is short of."""
        needed = self.needed(Y, h) if self.carries_spare else 0
        return max(0, min(needed + self._spare(needed), self.limit) - Y.rank)

    def widened(self, rank: int) -> int:
        return min(max(rank + _LEAST_SPARE, round(_WIDENING * rank)), self.limit)

    def _spectrum(self, Y: LowRank, is_hermitian: bool) -> Spectrum | ConservingSpectrum:
        if self.conserved:
            return ConservingSpectrum(Y, self.conserved)
        return Spectrum(Y, is_hermitian)

    def _spare(self, needed: int) -> int:
        return max(_LEAST_SPARE, round(_SPARE_SHARE * needed)) if self.carries_spare else 0

    def is_too_low(self, Y: LowRank, lost: float, margin: float = 1.0) -> bool:
        """Whether what the limit has cost is over `margin` times the tolerance.

        Losses may be damped away, so they count only if Y's smallest singular value agrees.
        """
        allowed = margin * self.schedule.tolerance(frobenius(Y.G))
        return bool(lost > allowed and singular_values(Y.G)[-1] > allowed)
