"""One of the two bases of a step, with the stiff terms as they act on its side."""

import numpy as np

from dlra_cli.flux.implicit import ImplicitSystem, StiffTerm, projected
from dlra_cli.flux.operators import Dense, Operator
from dlra_cli.flux.term import value_at
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.bases import augmented
from dlra_cli.lowrank.products import adjoint, frobenius, inner, project_out, times
from dlra_cli.lowrank.qr import qr
from dlra_cli.lowrank.truncation import rank_within

_RESOLVED = 1e-6  # a Gram matrix tells directions apart down to this relative size
_ROUNDING = 4e-16


class GrowingBasis:
    """An orthonormal Q. In each of the `stiff` terms s A X B, it is A that acts on Q."""

    def __init__(self, Q: Array, stiff: list[StiffTerm]) -> None:
        self.Q, self._stiff = Q, stiff
        self._projections: dict[Operator, Operator] = {}

    def grow(self, Z: Array, budget: float) -> None:
        """Append the fewest directions that leave at most `budget` of Z outside."""
        if not np.isfinite(size := frobenius(Z)):
            raise np.linalg.LinAlgError("the flux is not finite")
        budget = max(budget, _ROUNDING * size)
        while room := len(self.Q) - self.Q.shape[1]:
            Z = project_out(self.Q, Z)
            if frobenius(Z) <= budget:
                return
            squares, directions = np.linalg.eigh(inner(Z, Z))
            sizes, directions = np.sqrt(squares[::-1].clip(0)), directions[:, ::-1]
            needed = max(1, rank_within(sizes, budget))
            count = min(needed, room, int((sizes > _RESOLVED * sizes[0]).sum()))
            new = times(Z, directions[:, :count] / sizes[:count])
            self.Q = np.hstack([self.Q, self._orthonormalised(new)])
            self._projections.clear()
            if count == needed:
                return

    def _orthonormalised(self, new: Array) -> Array:
        Q, R = qr(project_out(self.Q, new))
        # Directions made of rounding lie largely inside the basis, and need a second pass.
        return Q if abs(R.diagonal()).min() > 0.7 else augmented(self.Q, Q)[:, self.Q.shape[1] :]

    @property
    def projections(self) -> list[Operator | None]:
        return [term.A and self.projection(term.A) for term in self._stiff]

    def projection(self, A: Operator) -> Operator:
        """A small Â with A Q ≈ Q Â."""
        if A not in self._projections:
            small = A.stable_projection(self.Q)
            self._projections[A] = Dense((small + adjoint(small)) / 2 if A.is_hermitian else small)
        return self._projections[A]

    def stage_error(
        self, other: "GrowingBasis", cores: list[Array], t: float, gamma: float
    ) -> Array | None:
        """What a stage lacks on this side: (I − γ S)⁻¹ of its residual, Σ (A Q − Q Â) W V* B.

        The residual itself would do no good, being huge in stiff modes that the solve damps.
        """
        pairs = [(term, W) for term, W in zip(self._stiff, cores, strict=True) if term.A]
        if not pairs or self.Q.shape[1] == len(self.Q):
            return None
        V = other.Q
        if not any(term.B for term, _ in pairs):
            residual = sum(self._missed(term, W @ self._beat(other, t, gamma)) for term, W in pairs)
            return ImplicitSystem([term for term, _ in pairs]).solve(t, gamma, np.asarray(residual))
        # Terms with a B reach outside V too, and a step cannot do without seeing that corner.
        reached = [(term, W, term.B.adjoint.apply(V) if term.B else V) for term, W in pairs]
        test = GrowingBasis(V, [])
        for _, W, BV in reached:
            outside = times(BV, adjoint(W))
            test.grow(outside, 1e-12 * frobenius(outside))
        residual = sum(self._missed(term, W @ inner(BV, test.Q)) for term, W, BV in reached)
        system = ImplicitSystem([term._replace(B=projected(term.B, test.Q)) for term, _ in pairs])
        return system.solve(t, gamma, np.asarray(residual))

    def _missed(self, term: StiffTerm, W: Array) -> Array:
        assert term.A
        return term.A.apply(times(self.Q, W)) - times(self.Q, self.projection(term.A).matrix @ W)

    def _beat(self, other: "GrowingBasis", t: float, gamma: float) -> Array:
        """Leaving X B out of the solve overstates the error, unless B oscillates against A.

        This factor makes up for that, and lets all columns share one factorisation.
        """
        factor = np.eye(other.Q.shape[1])
        for scalar, A, B in self._stiff:
            if B and not A:
                small = gamma * value_at(scalar, t) * adjoint(other.projection(B.adjoint).matrix)
                factor = factor + (small - adjoint(small)) / 2
        return factor
