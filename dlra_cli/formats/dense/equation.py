"""The whole equation on the full matrix, in the form that substep solvers advance."""

import numpy as np

from dlra_cli.flux.implicit import ImplicitSystem, StiffTerm, split_stiff
from dlra_cli.flux.operators import Dense, Diagonal, Tridiagonal
from dlra_cli.flux.stencil import fused
from dlra_cli.flux.term import Term
from dlra_cli.lowrank.arrays import Array, as_dense
from dlra_cli.lowrank.products import adjoint


class DenseEquation:
    """The whole equation, in the form that substep solvers advance."""

    def __init__(self, flux: Term, shape: tuple[int, int], implicit: bool) -> None:
        stiff, rest = split_stiff(flux) if implicit else ([], flux)
        self.flux = fused(rest, shape)
        # The solver diagonalises the operator on the right, so that should be the smaller one.
        self._transposed = shape[1] > shape[0] and any(
            term.B and not isinstance(term.B, Diagonal) for term in stiff
        )
        if self._transposed:
            stiff = [term.adjoint() for term in stiff]
        self._system = ImplicitSystem([_for_many_shifts(term, min(shape)) for term in stiff])

    def explicit(self, t: float, Z: Array) -> Array:
        return self.flux.dense(t, Z)

    def implicit(self, t: float, gamma: float, R: Array) -> Array:
        if self._transposed:
            return np.ascontiguousarray(adjoint(self._system.solve(t, gamma, adjoint(R))))
        return self._system.solve(t, gamma, R)


def _for_many_shifts(term: StiffTerm, shifts: int) -> StiffTerm:
    """One Schur form beats a sparse LU for each column, where it is about the size of X."""
    A = term.A
    if A and not isinstance(A, Tridiagonal | Dense) and A.size <= 8 * shifts:
        return term._replace(A=Dense(as_dense(A.matrix)))
    return term
