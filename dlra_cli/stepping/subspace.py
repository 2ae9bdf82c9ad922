"""A pair of bases that only grows during a step, so that every stage is a small core on it."""

from collections.abc import Iterable

import numpy as np

from dlra_cli.flux.implicit import ImplicitSystem, StiffTerm
from dlra_cli.flux.operators import Dense, Operator
from dlra_cli.flux.quadratic import Quadratic
from dlra_cli.flux.term import Term, stacked, unscaled, value_at
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.bases import padded_sum
from dlra_cli.lowrank.matrix import LowRank, in_bases
from dlra_cli.lowrank.products import adjoint, frobenius, inner, times
from dlra_cli.lowrank.spectrum import Spectrum
from dlra_cli.lowrank.truncation import rank_within
from dlra_cli.stepping.flows import Flows
from dlra_cli.stepping.growing import GrowingBasis
from dlra_cli.stepping.normal import normal_size

_ROUNDS = 50
_STIFF_QUADRATIC = 0.5  # h times its rate
_SOLVE_ROUNDING = 1e-13


class Subspace:
    """The step from Y0 at t0. F = S + N, where S is treated implicitly.

    S has the stiff terms, and with them the sources, since boundary values nearly cancel them.

    A core stays valid as the bases grow, since `sum` pads it with zeros.
    """

    def __init__(self, flows: Flows, t0: float, h: float, Y0: LowRank) -> None:
        self._flows, self._t0, self._h, self._Y0, self._G0 = flows, t0, h, Y0, Y0.G
        self._explicit, self._stiff = flows._split.explicit.during(t0, h), flows._split.stiff
        self._left = self._right = GrowingBasis(Y0.U, self._stiff)
        if not flows.hermitian:
            self._right = GrowingBasis(Y0.V, [term.adjoint() for term in self._stiff])
        self._norm = frobenius(Y0.G)
        self._system: tuple[tuple[int, int], list[StiffTerm], ImplicitSystem] | None = None
        self._jacobian = self._linearisation(Y0)
        # At a fixed rank, nothing needs to be far more accurate than what that rank cannot hold.
        adapts = flows._ranks.adapts
        self._beyond_rank = None if adapts else h * normal_size(flows._split.whole, t0, Y0)
        self._first_source = self._absorbed(flows._split.sources, t0, Y0)

    def matrix(self, G: Array) -> LowRank:
        return LowRank(self._left.Q, self.sum([(1, G)]), self._right.Q)

    def sum(self, terms: Iterable[tuple[float, Array]]) -> Array:
        """The weighted sum of cores, on the present bases."""
        return padded_sum(list(terms), self._size)

    def explicit(self, t: float, G: Array) -> Array:
        """h N(t, Y), all of it: the bases grow to hold it."""
        Y, h = self.matrix(G), self._h
        if Y.rank > len(self._G0):
            spectrum = Spectrum(Y, self._flows.hermitian)
            Y = spectrum.leading(max(1, rank_within(spectrum.values, self._budget / 2)))
        slope = self._absorbed(self._explicit, t, Y)
        return self.sum([(1, slope), (-h, _applied(self._linearised(), t, self.sum([(1, G)])))])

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
        return h * self.sum((1, in_bases(F, left.Q, right.Q)) for F in values)

    def _source(self, t: float) -> Array:
        sources = self._flows._split.sources
        return self._absorbed(sources, t, self._Y0) if sources.varies else self._first_source

    def first_stiff(self) -> Array:
        """h S(t0, Y0), projected on the present bases."""
        linear = _applied(self._projected()[0], self._t0, self.sum([(1, self._G0)]))
        return self.sum([(self._h, linear), (1, self._first_source)])

    def solve(self, t: float, gamma: float, known: Array, first: float) -> Array:
        """Y with Y − γ h S(t, Y) = known + first · h S(t0, Y0).

        The bases grow until the error that the residual of the whole equation implies is small.
        """
        source = self._source(t)
        for _ in range(_ROUNDS):
            right_side = self.sum([(1, known), (gamma, source), (first, self.first_stiff())])
            G = self._projected()[1].solve(t, gamma * self._h, right_side)
            if not np.isfinite(norm := frobenius(G)):
                raise np.linalg.LinAlgError("the solution is not finite")
            self._norm = max(frobenius(self._G0), norm)
            # Each stiff term enters the equation applied to one matrix, whose core this is.
            cores = [
                self._h * gamma * value_at(scalar, t) * G
                + self._h * first * value_at(scalar, self._t0) * self.sum([(1, self._G0)])
                for scalar, _, _ in self._stiff
            ]
            sides = [(self._left, self._right, cores)]
            if self._right is not self._left:
                sides.append((self._right, self._left, [adjoint(W) for W in cores]))
            errors = [own.stage_error(other, W, t, gamma * self._h) for own, other, W in sides]
            budget, size = max(self._budget, _SOLVE_ROUNDING * self._norm), self._size
            for (own, _, _), error in zip(sides, errors, strict=True):
                if error is not None and frobenius(error) > budget:
                    own.grow(error, budget / 2)
            if self._size == size:
                return G
        raise np.linalg.LinAlgError("an implicit stage did not converge; lower dt, or use rtol")

    @property
    def _size(self) -> tuple[int, int]:
        return self._left.Q.shape[1], self._right.Q.shape[1]

    @property
    def _budget(self) -> float:
        if self._beyond_rank is None:
            return self._flows._ranks.budget(self._h, self._norm)
        return max(0.02 * self._beyond_rank, 1e-15 * self._norm)

    def _projected(self) -> tuple[list[StiffTerm], ImplicitSystem]:
        """The terms of S on the present bases, and their solver."""
        if self._system is None or self._system[0] != self._size:
            pairs = zip(self._stiff, self._left.projections, strict=True)
            terms = [
                StiffTerm(term.scalar, A, self._projected_right(term.B, k))
                for k, (term, A) in enumerate(pairs)
            ] + self._linearised()
            self._system = self._size, terms, ImplicitSystem(terms)
        return self._system[1:]

    def _projected_right(self, B: Operator | None, k: int) -> Operator | None:
        if B is None:
            return None
        if self._right is self._left:
            return self._left.projection(B.adjoint).adjoint
        projection = self._right.projections[k]
        return projection and projection.adjoint

    def _linearisation(self, Y0: LowRank) -> list[tuple[complex, Quadratic]]:
        """The terms X Q X that are too stiff at Y0 for an explicit step."""
        found = []
        for scalar, term in map(unscaled, self._explicit.parts()):
            if isinstance(term, Quadratic):
                weight = value_at(scalar, self._t0)
                rate = 2 * abs(weight) * frobenius(Y0.G @ term.coupling(Y0.U, Y0.V))
                found += [(weight, term)] if self._h * rate > _STIFF_QUADRATIC else []
        return found

    def _linearised(self) -> list[StiffTerm]:
        """Y0 Q X + X Q Y0, which moves from N into S. It never leaves the bases."""
        if not self._jacobian:
            return []
        U, V, G0 = self._left.Q, self._right.Q, self.sum([(1, self._G0)])
        Q = sum(weight * term.coupling(U, V) for weight, term in self._jacobian)
        return [StiffTerm(1.0, Dense(G0 @ Q), None), StiffTerm(1.0, None, Dense(Q @ G0))]


def _applied(terms: list[StiffTerm], t: float, G: Array) -> Array:
    total = np.zeros(G.shape)
    for scalar, A, B in terms:
        product = A.matrix @ G if A else G
        total = total + value_at(scalar, t) * (product @ B.matrix if B else product)
    return total


def _weights(Q: Array) -> Array:
    """A small W for which ‖K W‖ is ‖K Q*‖, or barely more, whatever K is."""
    gram = inner(Q, Q)
    if not np.isfinite(gram).all():
        raise np.linalg.LinAlgError("the flux is not finite")
    return np.linalg.cholesky(gram + np.diag(1e-13 * gram.diagonal().real + 1e-290))
