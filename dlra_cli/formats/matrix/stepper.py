"""One step of an integrator on factors, with the care that its rank and its symmetry need."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from dlra_cli.errors import InputError
from dlra_cli.flux.implicit import stiffness
from dlra_cli.flux.nonlinear import nonlinear_in
from dlra_cli.flux.split import Split
from dlra_cli.flux.symmetry import has_hermitian_value
from dlra_cli.flux.term import Sum, Term
from dlra_cli.formats.matrix.compiled_loop import can_compile, compiled_steps
from dlra_cli.formats.matrix.contract import Integrator
from dlra_cli.formats.matrix.factors import Factors
from dlra_cli.formats.matrix.flows import Flows
from dlra_cli.formats.matrix.linearisation import linearised
from dlra_cli.formats.matrix.normal import normal_size, with_normal_directions
from dlra_cli.formats.matrix.pace import review_pace
from dlra_cli.formats.matrix.rank_policy import WELL_ABOVE, RankPolicy
from dlra_cli.formats.matrix.subspace import Subspace
from dlra_cli.lowrank.arrays import PRODUCT_ROUNDING, Array
from dlra_cli.lowrank.bases import augmented, extended
from dlra_cli.lowrank.matrix import LowRank, in_bases
from dlra_cli.lowrank.products import adjoint, frobenius
from dlra_cli.stepping.stages import Additive
from dlra_cli.stepping.state import Diverged, State
from dlra_cli.stepping.stepper import Step, Stepper, Trial
from dlra_cli.stepping.substeps import SUBSTEPS
from dlra_cli.stepping.traits import Traits

Outcome = TypeVar("Outcome", bound=Step[Factors])

_REPEATS = 8
"""Of a step that runs out of directions. Each may double the rank, so this allows 256-fold."""

_SPARE = 2
"""Directions of zero weight, which let the rank grow in a method that never adds any itself."""


class MatrixStepper(Stepper[Factors]):
    """What all methods on factors share: sampling's accuracy, symmetry, and the cap on the rank."""

    def __init__(
        self, flux: Term, shape: tuple[int, int], method: Traits, split: Split, ranks: RankPolicy
    ) -> None:
        super().__init__(flux, shape, ranks.schedule)
        self.explicit_flux, self.ranks, self._split = split.explicit, ranks, split
        self._stiffness = stiffness(flux, ranks.schedule.t_start) if method.hermitian else 0.0
        self._nonlinear = nonlinear_in(flux)

    def _step(self, t: float, h: float, Y: Factors) -> Step[Factors]:
        return self._trial(t, h, Y)

    def _trial(self, t: float, h: float, Y: Factors) -> Trial[Factors]:
        raise NotImplementedError

    def step(self, t: float, h: float, Y: Factors) -> Step[Factors]:
        return self._keeping_symmetry(self._step, t, h, Y)

    def trial(self, t: float, h: float, Y: Factors) -> Trial[Factors]:
        trial = self._keeping_symmetry(self._trial, t, h, Y)
        if not self.ranks.limit <= trial.Y.rank < min(self.shape):
            return replace(trial, lost=0.0)
        # At the cap, the flux normal to both bases is lost too, though no truncation sees it.
        unseen = h * normal_size(self._split.whole.during(t, h), t + h, trial.Y.matrix)
        return replace(trial, lost=max(trial.lost, unseen))

    def review(self, state: State[Any]) -> None:
        ranks, Y = self.ranks, state.Y
        if ranks.adapts and Y.rank == ranks.limit and ranks.is_too_low(Y.matrix, state.lost):
            cause = f"max_rank {ranks.limit} is too low to meet rtol; raise either"
            raise Diverged(state.t, cause, blew_up=False)
        if self._nonlinear:
            review_pace(self._nonlinear, state, self.schedule)

    def _split_for(self, t: float, h: float, Y: Factors) -> Split:
        split = self._split.during(t, h)
        if split.whole.is_sampled and (accuracy := self._accuracy(h, Y)):
            return split.within(accuracy)
        return split

    def _accuracy(self, h: float, Y: Factors) -> float:
        """What sampled terms may err by, or 0 if the run has no tolerance."""
        has_tolerance = self.ranks.adapts or self.schedule.rtol
        return self.ranks.budget(h, Y.norm) / h if has_tolerance else 0.0

    def _keeping_symmetry(
        self, advance: Callable[[float, float, Factors], Outcome], t: float, h: float, Y0: Factors
    ) -> Outcome:
        """Step with one basis for as long as the flux proves Hermitian, and then with two."""
        if Y0.is_hermitian:
            outcome = advance(t, h, Y0)
            if self._stays_hermitian(t, h, outcome.Y):
                return outcome
            Y0 = Factors(Y0.matrix, is_hermitian=False)
        return advance(t, h, Y0)

    def _stays_hermitian(self, t: float, h: float, Y1: Factors) -> bool:
        split = self._split_for(t, h, Y1)
        # An implicit method treats the parts apart, so each must be Hermitian by itself.
        fluxes = [split.explicit, split.linear, split.sources] if split.stiff else [split.whole]
        # F and F* may each be off by the rounding in the stiff terms, and by sampling's error.
        slack = PRODUCT_ROUNDING * self._stiffness * Y1.norm + 2 * self._accuracy(h, Y1)
        return all(
            has_hermitian_value(flux, s, Y1.matrix, slack)
            for flux in fluxes
            if flux.parts()
            for s in ((t, t + h / 2, t + h) if flux.varies else (t + h,))
        )


class SubspaceStepper(MatrixStepper):
    """Steps of an `ark` method, whose bases grow by themselves."""

    def __init__(
        self, flux: Term, shape: tuple[int, int], method: Additive, ranks: RankPolicy
    ) -> None:
        split = Split.for_stages(flux, shape)
        if split.nonlinear:  # only its derivative is implicit here
            split = split._replace(explicit=Sum([split.explicit, split.nonlinear]))
        super().__init__(flux, shape, method, split, ranks)
        self._method, self.error_order = method, method.order

    def _trial(self, t: float, h: float, Y: Factors) -> Trial[Factors]:
        split = self._split_for(t, h, Y)
        if self._nonlinear:
            split = split.with_implicit(linearised(self._nonlinear, t, h, Y.matrix))
        return self._method.trial(Subspace(split, self.ranks, t, h, Y))


class FlowStepper(MatrixStepper):
    """Steps of an `Integrator`, which is given `Flows`."""

    def __init__(
        self,
        flux: Term,
        shape: tuple[int, int],
        method: Integrator,
        substep: str,
        ranks: RankPolicy,
    ) -> None:
        self._method, self._substep = method, substep
        self._solver = SUBSTEPS.get(substep, SUBSTEPS["euler"])
        split = Split.for_substeps(flux, shape, self._solver.is_implicit)
        super().__init__(flux, shape, method, split, ranks)
        self._order = min(method.order, self._solver.order) if substep in SUBSTEPS else method.order
        self.error_order = self._order + 1

    def can_batch(self, Y: Factors) -> bool:
        return self._substep == "euler" and can_compile(
            self._method.step, self._split.whole, Y.matrix
        )

    def batch(self, times: Array, h: float, Y: Factors, norm_limit: float) -> tuple[Factors, int]:
        step, flux = self._method.step, self._split.whole
        Y1, count = compiled_steps(step, flux, Y.matrix, h, times, norm_limit)
        return Factors(Y1), count

    def _trial(self, t: float, h: float, Y: Factors) -> Trial[Factors]:
        """Step doubling (Hairer, Nørsett and Wanner, Solving ODEs I, section II.4).

        At order p, two half steps err by about (halves − whole) / (2ᵖ − 1). Adding that estimate
        gains an order, which makes the final error shrink in proportion to rtol.
        """
        whole, first = self._step(t, h, Y), self._step(t, h / 2, Y)
        second = self._step(t + h / 2, h / 2, first.Y)
        coarse, fine = whole.Y.matrix, second.Y.matrix
        U = augmented(fine.U, coarse.U)
        V = U if Y.is_hermitian else augmented(fine.V, coarse.V)
        G = in_bases(fine, U, V)
        error = (G - in_bases(coarse, U, V)) / (2**self._order - 1)
        Y1, lost = self.ranks.truncate(LowRank(U, G + error, V), h, Y.is_hermitian)
        lost += whole.lost + first.lost + second.lost
        return Trial(Y._replace(matrix=Y1), lost, error=frobenius(error))

    def _step(self, t: float, h: float, Y0: Factors) -> Step[Factors]:
        """Where the rank adapts, a step that may have run out of directions is repeated."""
        split, ranks = self._split_for(t, h, Y0), self.ranks
        if not ranks.adapts:
            return self._bare_step(split, t, h, Y0)
        for _ in range(_REPEATS + 1):
            Y0 = self._with_room(split.whole, t, h, Y0)
            step = self._bare_step(split, t, h, Y0)
            if self._method.truncates:  # it can at most double the rank
                is_full = Y0.rank < step.Y.rank >= min(2 * Y0.rank, ranks.limit)
            else:
                cut, lost = ranks.truncate(step.Y.matrix, h, Y0.is_hermitian)
                step = Step(Y0._replace(matrix=cut), step.lost + lost)
                is_full = Y0.rank == cut.rank < ranks.limit
            if not is_full:
                break
            (U0, _, V0), (U1, _, V1), rank = Y0.matrix, step.Y.matrix, step.Y.rank
            Y0 = Y0.widened(extended(U0, U1, rank), extended(V0, V1, rank), rank)
        return step

    def _with_room(self, flux: Term, t: float, h: float, Y: Factors) -> Factors:
        """Y on bases that let the step see flux normal to both of its own."""
        spare = 0 if self._method.truncates else _SPARE
        negligible = self.ranks.budget(h, Y.norm) / h
        for s in (t, t + h) if flux.varies else (t,):
            if spare or normal_size(flux, s, Y.matrix) > WELL_ABOVE * negligible:
                Y = with_normal_directions(flux, s, Y, negligible, spare, self.ranks.limit)
                spare = 0
        return Y

    def _bare_step(self, split: Split, t: float, h: float, Y0: Factors) -> Step[Factors]:
        losses = []

        def truncate(Y: LowRank, h: float, neglected: float) -> LowRank:
            cut, lost = self.ranks.truncate(Y, h, Y0.is_hermitian, neglected)
            losses.append(lost)
            return cut

        flows = Flows(split, self._solver, truncate, self.ranks.adapts, Y0.is_hermitian)
        if self._substep == "frozen":
            flows = flows.frozen(t, Y0.matrix)
        Y1 = self._method.step(flows, t, h, Y0.matrix)
        if not (
            isinstance(Y1, LowRank)
            and Y1.shape == self.shape
            and Y1.G.shape == (Y1.U.shape[1], Y1.V.shape[1])
        ):
            raise InputError(
                "the integrator's step must return LowRank(U, G, V) with U of n × r, G of r × r "
                "and V of m × r"
            )
        if Y0.is_hermitian:
            Y1 = Y1._replace(G=(Y1.G + adjoint(Y1.G)) / 2)
        return Step(Factors(Y1, Y0.is_hermitian), sum(losses))
