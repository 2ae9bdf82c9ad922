"""Solving for the full matrix with a fixed step.

The steps never bend to the times asked for: a time between two of them gets a side step. So the
reference at a time is the same whichever other times are recorded.
"""

from collections.abc import Callable, Iterable, Iterator
from math import floor

import numpy as np

from dlra_cli.flux.implicit import ImplicitSystem, StiffTerm, split_stiff
from dlra_cli.flux.operators import Dense, Diagonal, Tridiagonal
from dlra_cli.flux.stencil import Stencil, fused
from dlra_cli.flux.term import Term
from dlra_cli.lowrank.arrays import Array, as_dense
from dlra_cli.lowrank.products import adjoint
from dlra_cli.stepping.growth import blow_up_limit
from dlra_cli.stepping.substeps import SUBSTEPS, euler

Progress = Callable[[float], None]

_ENTRIES_BETWEEN_CHECKS = 2**23


class BlewUp(ArithmeticError):
    def __init__(self, t: float) -> None:
        self.t = t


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


def fixed_steps(
    flux: Term,
    X: Array,
    method: str,
    dt: float,
    times: Iterable[float],
    progress: Progress,
    t_start: float = 0.0,
) -> Iterator[Array]:
    """The solution at each of the increasing times. `progress` is told the time reached."""
    advance = SUBSTEPS[method].advance
    equation = DenseEquation(flux, (X.shape[0], X.shape[1]), SUBSTEPS[method].is_implicit)
    stencil = equation.flux
    in_bulk = advance is euler and isinstance(stencil, Stencil) and stencil.steps_in_bulk
    limit = blow_up_limit(X)
    stride = min(1000, max(1, _ENTRIES_BETWEEN_CHECKS // X.size))
    done = 0
    for t in times:
        target = floor((t - t_start) / dt + 1e-6)
        while done < target:
            stop = min(target, done + stride)
            if in_bulk and not t_start and isinstance(stencil, Stencil) and X.dtype.kind == "f":
                X = stencil.euler_steps(X, dt, range(done, stop))
            else:
                for k in range(done, stop):
                    X = advance(equation, t_start + k * dt, dt, X)
            done = stop
            if not np.linalg.norm(X) < limit:
                raise BlewUp(t_start + done * dt)
            progress(t_start + done * dt)
        reached = t_start + done * dt
        yield advance(equation, reached, t - reached, X) if t - reached > 1e-6 * dt else X
