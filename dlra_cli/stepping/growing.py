"""One of the two bases of a step, and what the stiff terms need it to hold."""

from __future__ import annotations

import numpy as np

from dlra_cli.flux.implicit import ImplicitSystem, StiffTerm, projected
from dlra_cli.flux.operators import Operator
from dlra_cli.flux.term import value_at
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.bases import augmented
from dlra_cli.lowrank.products import adjoint, frobenius, inner, minus_times, project_out, times
from dlra_cli.lowrank.qr import qr
from dlra_cli.lowrank.truncation import rank_within

_RESOLVED = 1e-6  # a Gram matrix tells directions apart down to this relative size
_ROUNDING = 4e-16
_ROUGHLY = 0.2  # is how well an error needs to be known


class GrowingBasis:
    """An orthonormal Q. In each of the `stiff` terms s A X B, it is A that acts on Q."""

    def __init__(self, Q: Array, stiff: list[StiffTerm]) -> None:
        self.Q, self._stiff = Q, stiff
        self._projections: dict[Operator, Array] = {}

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
            sizes, directions = np.sqrt(np.maximum(squares[::-1], 0)), directions[:, ::-1]
            needed = max(1, rank_within(sizes, budget))
            count = min(needed, room, np.count_nonzero(sizes > _RESOLVED * sizes[0]))
            new, R = qr(project_out(self.Q, times(Z, directions[:, :count] / sizes[:count])))
            # Directions made of rounding lie largely inside the basis, and need a second pass.
            is_clean = abs(R.diagonal()).min() > 0.7
            self.Q = np.concatenate([self.Q, new], axis=1) if is_clean else augmented(self.Q, new)
            self._projections.clear()
            if count == needed:
                return

    def projection(self, A: Operator) -> Array:
        """A small Â with A Q ≈ Q Â."""
        if A not in self._projections:
            small = A.stable_projection(self.Q)
            self._projections[A] = (small + adjoint(small)) / 2 if A.is_hermitian else small
        return self._projections[A]

    def stage_error(
        self, other: GrowingBasis, cores: list[Array], t: float, gamma: float, with_corner: bool
    ) -> Array | None:
        """What a stage lacks on this side: (I − γ S)⁻¹ of its residual, Σ (A Q − Q Â) W V* B.

        The residual itself would do no good, being huge in stiff modes that the solve damps.
        Where a B leads out of the other basis V, one side must look at that corner too.
        """
        pairs = [(term, W) for term, W in zip(self._stiff, cores, strict=True) if term.A]
        if not pairs or self.Q.shape[1] == len(self.Q):
            return None
        terms, V = [term for term, _ in pairs], other.Q
        if any(term.B for term in terms):
            images = [term.B.adjoint.apply(V) if term.B else V for term in terms]
            test = GrowingBasis(V, [])
            for (_, W), image in zip(pairs, images, strict=True) if with_corner else ():
                test.grow(reached := times(image, adjoint(W)), 1e-12 * frobenius(reached))
            rights = [inner(image, test.Q) for image in images]
            cores = [W @ right for (_, W), right in zip(pairs, rights, strict=True)]
            # All the terms: part of a coefficient may change sign where the whole does not.
            solved = [term._replace(B=projected(term.B, test.Q)) for term in self._stiff]
        else:
            solved, beat = terms, self._beat(other, t, gamma)
            cores = [W if beat is None else W + W @ beat for _, W in pairs]
        first, *others = (self._missed(term.A, W) for term, W in zip(terms, cores, strict=True))
        return ImplicitSystem(solved, aim=_ROUGHLY).solve(t, gamma, sum(others, first))

    def _missed(self, A: Operator | None, W: Array) -> Array:
        assert A
        return minus_times(A.apply(times(self.Q, W)), self.Q, self.projection(A) @ W)

    def _beat(self, other: GrowingBasis, t: float, gamma: float) -> Array | None:
        """Leaving X B out of the solve lets all columns share one factorisation.

        That overstates the error, unless B oscillates against A. This part of γ B makes up for it.
        """
        skew = None
        for scalar, A, B in self._stiff:
            weight = gamma * value_at(scalar, t)
            if B and not A and (weight.imag or not B.is_hermitian):
                small = weight / 2 * adjoint(other.projection(B.adjoint))
                skew = small - adjoint(small) + (0 if skew is None else skew)
        return skew
