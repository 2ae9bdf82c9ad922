"""One step of an integrator, with the care that its rank and its symmetry need."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from dlra_cli.errors import InputError
from dlra_cli.flux.implicit import stiffness
from dlra_cli.flux.symmetry import has_hermitian_value
from dlra_cli.flux.term import Term
from dlra_cli.lowrank.bases import augmented, extended
from dlra_cli.lowrank.matrix import LowRank, in_bases
from dlra_cli.lowrank.products import adjoint, frobenius
from dlra_cli.stepping.contract import Embedded, Integrator, Trial
from dlra_cli.stepping.flows import Flows
from dlra_cli.stepping.normal import normal_size, widened, with_normal_directions
from dlra_cli.stepping.rank_policy import WELL_ABOVE, RankPolicy
from dlra_cli.stepping.split import Split
from dlra_cli.stepping.substeps import SUBSTEPS

T = TypeVar("T")

_REPEATS = 8
_SPARE = 2


class Stepper:
    def __init__(
        self,
        flux: Term,
        shape: tuple[int, int],
        integrator: Integrator,
        substep: str,
        ranks: RankPolicy,
    ) -> None:
        self.flux, self.integrator, self.substep, self.ranks = flux, integrator, substep, ranks
        self.solver = SUBSTEPS.get(substep, SUBSTEPS["euler"])
        self.is_implicit = self.solver.is_implicit or isinstance(integrator, Embedded)
        self.split = Split.of(flux, shape, self.is_implicit, isinstance(integrator, Embedded))
        self.order = min(integrator.order, self.solver.order if substep in SUBSTEPS else np.inf)
        self._stiffness = stiffness(flux, ranks.schedule.t_start) if integrator.hermitian else 0.0

    @property
    def error_order(self) -> float:
        """The power of h with which the error that `trial` estimates shrinks."""
        return self.order + (not isinstance(self.integrator, Embedded))

    def step(self, t: float, h: float, Y: LowRank) -> LowRank:
        return self._keeping_symmetry(self._step, lambda Y1: Y1, t, h, Y)

    def trial(self, t: float, h: float, Y: LowRank) -> Trial:
        """A step, with an estimate of its error."""
        trial = self._keeping_symmetry(self._trial, lambda trial: trial.Y, t, h, Y)
        if trial.between and self.flux.during(t, h) is self.flux:  # increments have no inside
            return trial
        return trial._replace(between=lambda s: self.trial(t, s - t, Y).Y if s > t else Y)

    def _trial(self, t: float, h: float, Y: LowRank) -> Trial:
        if isinstance(self.integrator, Embedded):
            return self.integrator.trial(self._flows(t, h, Y), t, h, Y)
        # Step doubling. Extrapolating makes the final error shrink in proportion to rtol.
        whole = self._step(t, h, Y)
        halves = self._step(t + h / 2, h / 2, self._step(t, h / 2, Y))
        U = augmented(halves.U, whole.U)
        V = U if self._is_hermitian(Y) else augmented(halves.V, whole.V)
        G = in_bases(halves, U, V)
        error = (G - in_bases(whole, U, V)) / (2**self.order - 1)
        Y1 = self._flows(t, h, Y).truncate(LowRank(U, G + error, V), h)
        return Trial(Y1, float(frobenius(error)))

    def _step(self, t: float, h: float, Y0: LowRank) -> LowRank:
        flows = self._flows(t, h, Y0)
        if not self.ranks.adapts or isinstance(self.integrator, Embedded):
            return self._bare_step(flows, t, h, Y0)
        lost = self.ranks.lost
        for _ in range(_REPEATS + 1):
            self.ranks.lost = lost  # an attempt that is repeated does not count
            Y0 = self._with_room(flows, t, h, Y0)
            Y1 = self._bare_step(flows, t, h, Y0)
            if self.integrator.truncates:
                is_full = Y1.rank > Y0.rank and Y1.rank >= min(2 * Y0.rank, self.ranks.limit)
            else:
                Y1 = flows.truncate(Y1, h)
                is_full = Y0.rank == Y1.rank < self.ranks.limit
            if not is_full:  # it kept every new direction, and so may have needed more
                break
            U, V = extended(Y0.U, Y1.U, Y1.rank), extended(Y0.V, Y1.V, Y1.rank)
            Y0 = widened(Y0, U, V, Y1.rank)
        return Y1

    def _with_room(self, flows: Flows, t: float, h: float, Y: LowRank) -> LowRank:
        """Y on bases that let the step see flux normal to both of its own."""
        flux, spare = flows._split.whole, 0 if self.integrator.truncates else _SPARE
        negligible = self.ranks.budget(h, frobenius(Y.G)) / h
        for s in (t, t + h) if flux.varies else (t,):
            if spare or normal_size(flux, s, Y) > WELL_ABOVE * negligible:
                Y, spare = (
                    with_normal_directions(flux, s, Y, negligible, spare, self.ranks.limit),
                    0,
                )
        return Y

    def _bare_step(self, flows: Flows, t: float, h: float, Y0: LowRank) -> LowRank:
        if self.substep == "frozen":
            flows = flows.frozen(t, Y0)
        Y1 = self.integrator.step(flows, t, h, Y0)
        if not (
            isinstance(Y1, LowRank)
            and Y1.shape == Y0.shape
            and Y1.G.shape == (Y1.U.shape[1], Y1.V.shape[1])
        ):
            raise InputError(
                "the integrator's step must return LowRank(U, G, V) with U of n × r, G of r × r "
                "and V of m × r"
            )
        return Y1._replace(G=(Y1.G + adjoint(Y1.G)) / 2) if flows.hermitian else Y1

    def _flows(self, t: float, h: float, Y: LowRank) -> Flows:
        split = self.split.during(t, h).within(lambda: self._accuracy(h, Y))
        return Flows(split, self.solver, self.ranks, self._is_hermitian(Y))

    def _accuracy(self, h: float, Y: LowRank) -> float:
        """What sampled terms may err by, or 0 if the run has no tolerance."""
        has_tolerance = self.ranks.adapts or self.ranks.schedule.rtol
        return self.ranks.budget(h, frobenius(Y.G)) / h if has_tolerance else 0.0

    def _is_hermitian(self, Y: LowRank) -> bool:
        return self.integrator.hermitian and Y.V is Y.U

    def _keeping_symmetry(
        self,
        advance: Callable[[float, float, LowRank], T],
        end_of: Callable[[T], LowRank],
        t: float,
        h: float,
        Y0: LowRank,
    ) -> T:
        """Step with one basis for as long as the flux proves Hermitian, and then with two."""
        if self._is_hermitian(Y0):
            lost, result = self.ranks.lost, advance(t, h, Y0)
            if self._stays_hermitian(t, h, end_of(result)):
                return result
            self.ranks.lost, Y0 = lost, Y0._replace(V=Y0.U.copy())
        return advance(t, h, Y0)

    def _stays_hermitian(self, t: float, h: float, Y1: LowRank) -> bool:
        split = self._flows(t, h, Y1)._split
        # An implicit method treats the parts apart, so each must be Hermitian by itself.
        fluxes = [split.explicit, split.linear, split.sources] if split.stiff else [split.whole]
        slack = 1e-15 * self._stiffness * frobenius(Y1.G) + 2 * self._accuracy(h, Y1)
        return all(
            has_hermitian_value(flux, s, Y1, slack)
            for flux in fluxes
            if flux.parts()
            for s in ((t, t + h / 2, t + h) if flux.varies else (t + h,))
        )
