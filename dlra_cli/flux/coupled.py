"""Solves of Z − γ P Σ s A Z B = R that do not come apart into a few cheap shifted solves."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from dlra_cli.flux.factorisation import Factorisation
from dlra_cli.flux.linear import Linear
from dlra_cli.flux.operators import Dense, Diagonal, Operator
from dlra_cli.flux.operators.base import narrowed
from dlra_cli.flux.solvers import SINGULAR, Map, iterated
from dlra_cli.flux.sylvester import Avoided, Side, constrained, densely, shifts, with_one_shift
from dlra_cli.lowrank.arrays import Array, as_dense
from dlra_cli.lowrank.products import adjoint, times

Terms = list[tuple[complex, Operator | None, Operator | None]]
Preconditioner = Callable[[float, Avoided | None], Map]
"""Gives an approximate solve, for γ and `avoid`."""

SMALL_SYSTEM = 100
"""Unknowns, up to which a dense LU takes less time than building a sparse matrix."""

_RUNG = complex(np.log(4), np.pi / 6)
"""The spacing of the ladder's shifts, in the logarithm of the modulus and in the angle. A shift is
then rounded by a factor of at most 2 and by 15°, which GMRES soon makes up for."""

_SLIGHT = 0.2
"""‖b A‖ / |a|, below which a I alone is nearer to a I + b A than a rung of the ladder would be."""

_WORST_EIGENVECTORS = 1e6
"""The condition number up to which a change to eigenvectors still leaves ten digits."""

_BACKWARD_ERROR = 1e-10
"""The residual of the true system, relative to its norm times ‖Z‖, that a solve must meet."""

_NEARLY_ANNIHILATED = 0.1
"""‖A 1‖ / (‖A‖ ‖1‖). For a difference, only the rows next to the walls count towards it."""

_PROBES = 8
"""Random columns that estimate the mean of A's eigenvalues."""


class Solver(Protocol):
    def solve(self, gamma: float, R: Array, avoid: Avoided | None) -> Array: ...


class AllEntries:
    """(I − γ Σ s A ⊗ Bᵀ) z = r, where z lists the entries of Z row by row."""

    def __init__(self, terms: Terms, shape: tuple[int, ...]) -> None:
        n, k = shape
        pairs = [(s * _matrix(A, n), _matrix(B, k).T) for s, A, B in terms]
        self._sum: Any
        if n * k <= SMALL_SYSTEM:
            self._identity: Any = np.eye(n * k)
            self._sum = sum(np.kron(as_dense(A), as_dense(B)) for A, B in pairs)
        else:
            self._identity = sparse.eye_array(n * k)
            self._sum = sum(sparse.kron(sparse.coo_array(A), B, "csr") for A, B in pairs)
        self._factored: tuple[float, Map] | None = None

    def solve(self, gamma: float, R: Array, avoid: Avoided | None) -> Array:
        if self._factored is None or self._factored[0] != gamma:
            border = avoid and Avoided(*(np.kron(basis, np.eye(R.shape[1])) for basis in avoid))
            solve = Factorisation(self._identity - gamma * self._sum)
            self._factored = gamma, constrained(solve, border)
        return self._factored[1](R.reshape(-1, 1)).reshape(R.shape)


class Preconditioned:
    """GMRES. If that is slow to converge and there is a direct solver, that one takes over."""

    def __init__(
        self,
        terms: Terms,
        preconditioner: Preconditioner,
        direct: Callable[[], Solver] | None,
        aim: float,
    ) -> None:
        self._aim = aim
        self._terms = [(s, Linear(A, B)) for s, A, B in terms]
        self._preconditioner, self._direct = preconditioner, direct and cache(direct)

    def solve(self, gamma: float, R: Array, avoid: Avoided | None) -> Array:
        try:
            return self._iterate(gamma, R, avoid)
        except np.linalg.LinAlgError:
            if self._direct is None:
                raise
        return self._direct().solve(gamma, R, avoid)

    def _iterate(self, gamma: float, R: Array, avoid: Avoided | None) -> Array:
        def system(Z: Array) -> Array:
            slope: Any = sum(gamma * s * term.dense(0.0, Z) for s, term in self._terms)
            return Z - (slope if avoid is None else avoid.project(slope))

        nearly = self._preconditioner(gamma, avoid)
        Z = iterated(
            lambda Z: nearly(system(Z)), nearly(R), persist=self._direct is None, aim=self._aim
        )
        # A preconditioner that is nearly singular could hide part of the residual.
        size = 1 + abs(gamma) * sum(abs(s) * term.norm_bound for s, term in self._terms)
        allowed = max(_BACKWARD_ERROR, self._aim) * size * np.linalg.norm(Z)
        if np.linalg.norm(system(Z) - R) > allowed:
            raise np.linalg.LinAlgError(SINGULAR)
        return Z


def on_a_ladder(weight: complex, A: Operator, right: Side, two_sided: bool) -> Preconditioner:
    """With B = Q Λ Q⁻¹, column j of Z Q solves (aⱼ I + bⱼ A) z = r. This rounds aⱼ/bⱼ.

    The few factorisations for the rounded shifts serve all the columns, and later steps too.
    """
    scalar, B = right
    values, Q, Q_inverse = _diagonalised(B) if B else (np.ones(1), None, None)

    def prepare(gamma: float, avoid: Avoided | None) -> Map:
        a, b = shifts(gamma, weight, scalar * values, two_sided)
        groups = defaultdict(list)
        for j in range(len(a)):
            is_slight = abs(b[j]) * A.norm_bound <= _SLIGHT * abs(a[j])
            groups[None if is_slight else _rounded(a[j] / b[j])].append(j)
        solvers = {s: with_one_shift(A, s, 1.0) for s in groups if s is not None}
        within = {s: constrained(solver, avoid) for s, solver in solvers.items()}

        def solve(R: Array) -> Array:
            is_real = np.isrealobj(R)
            R = R if Q is None else times(R, Q)
            Z = np.empty(R.shape, np.result_type(R, a, b))
            for shift, j in groups.items():
                columns = slice(None) if Q is None else j
                Z[:, columns] = (
                    R[:, columns] / a[j] if shift is None else within[shift](R[:, columns] / b[j])
                )
            Z = Z if Q_inverse is None else times(Z, Q_inverse)
            return np.ascontiguousarray(Z.real) if is_real else Z

        return solve

    return prepare


def by_diagonals(terms: Terms, left: Operator, right: Operator) -> Preconditioner:
    """Keeps only the diagonals of P* A P and Q* B Q, so that the solve is a division.

    P and Q are the eigenvectors of one small operator on each side.
    """
    P, Q = _hermitian_part(left).schur[1], _hermitian_part(right).schur[1]
    rates: Any = sum(s * np.outer(_diagonal(A, P), _diagonal(B, Q)) for s, A, B in terms)

    def prepare(gamma: float, avoid: Avoided | None) -> Map:
        scale = 1 / (1 - gamma * rates)
        return lambda R: P @ (adjoint(P) @ R @ Q * scale) @ adjoint(Q)

    return prepare


def one_sided_nearby(terms: Terms) -> Terms:
    """Each two-sided term with the factor that is nearest a multiple of I replaced by that.

    A coefficient is always nearer than a derivative, however much it varies.
    """
    nearby: Terms = []
    for s, A, B in terms:
        if A and B:
            (alpha, left_spread), (beta, right_spread) = _mean_and_spread(A), _mean_and_spread(B)
            keeps_left = right_spread <= left_spread
            if isinstance(A, Diagonal) or _is_differential(A):
                keeps_left = not isinstance(A, Diagonal)
            nearby.append((s * beta, A, None) if keeps_left else (s * alpha, None, B))
        else:
            nearby.append((s, A, B))
    return nearby


def _is_differential(A: Operator) -> bool:
    """Whether A nearly annihilates constants, so that no multiple of I resembles it."""
    image = A.apply(np.ones((A.size, 1)))
    return bool(np.linalg.norm(image) < _NEARLY_ANNIHILATED * A.norm_bound * A.size**0.5)


def _mean_and_spread(A: Operator) -> tuple[complex, float]:
    """The mean eigenvalue, and the share of A that is not that multiple of I, both estimated."""
    X = _signs(A.size)
    image = A.apply(X)
    mean = (X * image).mean().item()
    return mean, float(np.linalg.norm(image - mean * X) / (np.linalg.norm(image) or 1))


@lru_cache(maxsize=16)
def _signs(size: int) -> Array:
    return np.random.default_rng(0).choice([-1.0, 1.0], (size, _PROBES))


def _rounded(shift: complex) -> complex:
    """The nearest rung. Its direction is rounded too, so that a real rung is exactly real."""
    if shift == 0:
        return 0.0
    size = np.exp(round(np.log(abs(shift)) / _RUNG.real) * _RUNG.real)
    direction = np.exp(1j * round(np.angle(shift) / _RUNG.imag) * _RUNG.imag)
    return narrowed(size * direction.round(6))


def _diagonalised(B: Operator) -> tuple[Array, Array, Array]:
    """Λ, Q and Q⁻¹ with B = Q Λ Q⁻¹. If B has no sound eigenvectors, its Hermitian part's."""
    B = densely(B)
    if not B.is_hermitian:
        values, Q = np.linalg.eig(B.matrix)
        if np.linalg.cond(Q) < _WORST_EIGENVECTORS:
            return values, Q, np.linalg.inv(Q)
    values, Q = _hermitian_part(B).schur
    return values, Q, adjoint(Q)


def _hermitian_part(A: Operator) -> Dense:
    dense = densely(A)
    return dense if dense.is_hermitian else Dense((dense.matrix + adjoint(dense.matrix)) / 2)


def _diagonal(A: Operator | None, P: Array) -> Array:
    return (P.conj() * A.apply(P)).sum(axis=0) if A else np.ones(len(P))


def _matrix(A: Operator | None, size: int) -> Any:
    return A.matrix if A else np.eye(size) if size <= SMALL_SYSTEM else sparse.eye_array(size)
