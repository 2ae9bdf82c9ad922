"""A pair of bases that only grows during a step, so that every stage is a small core on it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dlra_cli.flux.implicit import ImplicitSystem, StiffTerm, stiffness
from dlra_cli.flux.operators import Dense
from dlra_cli.flux.quadratic import Quadratic
from dlra_cli.flux.term import Term, unscaled, value_at
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.bases import padded_sum
from dlra_cli.lowrank.matrix import LowRank, in_bases, stacked
from dlra_cli.lowrank.products import adjoint, frobenius, inner, times
from dlra_cli.lowrank.spectrum import Spectrum
from dlra_cli.lowrank.truncation import rank_within
from dlra_cli.stepping.flows import Flows
from dlra_cli.stepping.growing import GrowingBasis
from dlra_cli.stepping.normal import normal_size

_ROUNDS = 50
_STIFF_QUADRATIC = 0.5  # h times its rate


class _Projected(NamedTuple):
    """S on bases of a certain size: its solver, the core of Y0, and that of h S(t0, Y0)."""

    system: ImplicitSystem
    start: Array
    first: Array


class Subspace:
    """The step from Y0 at t0. F = S + N, where S is treated implicitly.

    S has the stiff terms, and with them the sources, since boundary values nearly cancel them.
    A core stays valid as the bases grow, since `sum` pads it with zeros.
    """

    def __init__(self, flows: Flows, t0: float, h: float, Y0: LowRank) -> None:
        split = flows._split
        self._flows, self._t0, self._h, self._Y0 = flows, t0, h, Y0
        self._explicit, self._stiff = split.explicit.during(t0, h), split.stiff
        self._left = self._right = GrowingBasis(Y0.U, self._stiff)
        if not flows.hermitian:
            self._right = GrowingBasis(Y0.V, [term.adjoint() for term in self._stiff])
        self._norm = frobenius(Y0.G)
        self._latest: _Projected | None = None
        self._stiff_quadratics = self._find_stiff_quadratics()
        # At a fixed rank, nothing needs to be far more accurate than what that rank cannot hold.
        self._beyond_rank = None if flows.adaptive else h * normal_size(split.whole, t0, Y0)
        # Rounding in the product with S is noise, of which a solve keeps the few smooth modes.
        noise = 1e-15 * h * stiffness(split.linear, t0) / min(Y0.shape) ** 0.5
        self._solve_rounding = min(max(noise, 1e-13), 1e-8)
        self._first_source = self._absorbed(split.sources, t0, Y0)

    def sum(self, terms: Iterable[tuple[float, Array]]) -> Array:
        """The weighted sum of cores, on the present bases."""
        return padded_sum(list(terms), self._size)

    def matrix(self, G: Array) -> LowRank:
        return LowRank(self._left.Q, self.sum([(1, G)]), self._right.Q)

    def explicit(self, t: float, G: Array) -> Array:
        """h N(t, Y), all of it: the bases grow to hold it."""
        if not self._explicit.parts():
            return np.zeros((1, 1))
        Y = self._Y0
        if G is not Y.G:
            Y = self.matrix(G)
            if not all(isinstance(unscaled(p)[1], Quadratic) for p in self._explicit.parts()):
                spectrum = Spectrum(Y, self._flows.hermitian)  # most terms cost less at a low rank
                Y = spectrum.leading(max(1, rank_within(spectrum.values, self._budget / 2)))
        slope = self._absorbed(self._explicit, t, Y)
        if linearised := self._linearised():
            return slope - self._h * _applied(linearised, t, self.sum([(1, G)]))
        return slope

    def solve(self, t: float, gamma: float, known: Array, first: float) -> Array:
        """Y with Y − γ h S(t, Y) = known + first · h S(t0, Y0).

        The bases grow until the error that the residual of the whole equation implies is small.
        """
        if not (self._stiff or self._stiff_quadratics):
            self._norm = max(frobenius(self._Y0.G), frobenius(known))
            return known
        sources, h = self._flows._split.sources, self._h
        source = self._absorbed(sources, t, self._Y0) if sources.varies else self._first_source
        scalars = [(value_at(s, t), value_at(s, self._t0)) for s, _, _ in self._stiff]
        for _ in range(_ROUNDS):
            system, start, first_slope = self._projected()
            right_side = self.sum([(1, known), (gamma, source), (first, first_slope)])
            G = system.solve(t, gamma * h, right_side)
            if not np.isfinite(norm := frobenius(G)):
                raise np.linalg.LinAlgError("the solution is not finite")
            self._norm = max(frobenius(self._Y0.G), norm)
            # Each stiff term enters the equation applied to one matrix, whose core this is.
            cores = [h * gamma * now * G + h * first * then * start for now, then in scalars]
            if not self._has_grown(cores, t, gamma * h):
                return G
        raise np.linalg.LinAlgError("an implicit stage did not converge; lower dt, or use rtol")

    def _has_grown(self, cores: list[Array], t: float, gamma: float) -> bool:
        left, right, size = self._left, self._right, self._size
        errors = [(left, left.stage_error(right, cores, t, gamma, with_corner=True))]
        if right is not left:
            cores = [adjoint(W) for W in cores]
            errors.append((right, right.stage_error(left, cores, t, gamma, with_corner=False)))
        budget = max(self._budget, self._solve_rounding * self._norm)
        for basis, error in errors:
            if error is not None and (excess := frobenius(error) / (budget or 1)) > 1:
                basis.grow(error, budget / 2)
                if excess > 10 and self._size == size:  # an error inside has its cause outside
                    basis.grow(error, budget / (100 * excess))
        return self._size != size

    def _absorbed(self, flux: Term, t: float, Y: LowRank) -> Array:
        """The core of h times the flux, on bases that have grown to hold it."""
        if not flux.parts():
            return np.zeros((1, 1))
        left, right, h, budget = self._left, self._right, self._h, self._budget
        values = [part.low_rank(t, Y, budget / h) for part in flux.parts()]
        if outside := [F for F in values if F.U is not Y.U or F.V is not Y.V]:
            P, C, Q = stacked(outside)
            left.grow(times(P, h * C @ _weights(Q)), budget)
            if right is not left:
                right.grow(times(Q, h * adjoint(C) @ _weights(P)), budget)
        U, V = left.Q, right.Q
        return self.sum((h, F.G if F.U is U and F.V is V else in_bases(F, U, V)) for F in values)

    @property
    def _size(self) -> tuple[int, int]:
        return self._left.Q.shape[1], self._right.Q.shape[1]

    @property
    def _budget(self) -> float:
        if self._beyond_rank is None:
            return self._flows._ranks.budget(self._h, self._norm)
        return max(0.02 * self._beyond_rank, 1e-15 * self._norm)

    def _projected(self) -> _Projected:
        if self._latest is None or self._latest.start.shape != self._size:
            left, right = self._left.projection, self._right.projection
            terms = [
                StiffTerm(s, A and Dense(left(A)), B and Dense(adjoint(right(B.adjoint))))
                for s, A, B in self._stiff
            ] + self._linearised()
            start = self.sum([(1, self._Y0.G)])
            first = self.sum([(self._h, _applied(terms, self._t0, start)), (1, self._first_source)])
            self._latest = _Projected(ImplicitSystem(terms), start, first)
        return self._latest

    def _find_stiff_quadratics(self) -> list[tuple[complex, Quadratic]]:
        found, (U, G, V) = [], self._Y0
        for scalar, term in map(unscaled, self._explicit.parts()):
            if isinstance(term, Quadratic):
                weight = value_at(scalar, self._t0)
                rate = 2 * abs(weight) * frobenius(G @ term.coupling(U, V))
                found += [(weight, term)] if self._h * rate > _STIFF_QUADRATIC else []
        return found

    def _linearised(self) -> list[StiffTerm]:
        """Y0 Q X + X Q Y0, which moves from N into S. It never leaves the bases."""
        if not self._stiff_quadratics:
            return []
        U, V, G0 = self._left.Q, self._right.Q, self.sum([(1, self._Y0.G)])
        Q = sum(weight * term.coupling(U, V) for weight, term in self._stiff_quadratics)
        after = adjoint(G0 @ Q) if self._flows.hermitian else Q @ G0  # to share one Schur form
        return [StiffTerm(1.0, Dense(G0 @ Q), None), StiffTerm(1.0, None, Dense(after))]


def _applied(terms: list[StiffTerm], t: float, G: Array) -> Array:
    total = np.zeros(G.shape)
    for scalar, A, B in terms:
        product = A.matrix @ G if A else G
        total = total + value_at(scalar, t) * (product @ B.matrix if B else product)
    return total


def _weights(Q: Array) -> Array:
    """A small W for which ‖K W‖ is ‖K Q*‖, or barely more, whatever K is."""
    gram = inner(Q, Q)
    if not np.isfinite(frobenius(gram)):
        raise np.linalg.LinAlgError("the flux is not finite")
    gram.flat[:: len(gram) + 1] = (1 + 1e-13) * gram.diagonal().real + 1e-290
    return np.linalg.cholesky(gram)
