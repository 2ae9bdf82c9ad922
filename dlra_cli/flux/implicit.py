"""Implicit solves with the stiff part of a flux, Σ s(t) A Z B."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dlra_cli.flux.linear import Linear
from dlra_cli.flux.operators import Dense, Diagonal, Operator, as_operator, sparse_lu
from dlra_cli.flux.term import Scalar, Sum, Term, unscaled, value_at
from dlra_cli.lowrank.arrays import Array, as_dense
from dlra_cli.lowrank.products import adjoint, inner, times


class StiffTerm(NamedTuple):
    """s(t) A Z B, where None is the identity."""

    scalar: Scalar
    A: Operator | None
    B: Operator | None

    def adjoint(self) -> StiffTerm:
        """The term that Z* obeys."""
        scalar = self.scalar
        return StiffTerm(
            lambda t: value_at(scalar, t).conjugate(),
            self.B and self.B.adjoint,
            self.A and self.A.adjoint,
        )


def split_stiff(flux: Term) -> tuple[list[StiffTerm], Term]:
    """The terms marked stiff, and the sum of the rest."""
    stiff, rest = [], []
    for part in flux.parts():
        scalar, term = unscaled(part)
        if isinstance(term, Linear) and term.stiff:
            stiff.append(StiffTerm(scalar, term.A, term.B))
        else:
            rest.append(part)
    return stiff, Sum(rest)


def stiffness(flux: Term, t: float = 0.0) -> float:
    """A bound on the fastest rate of the terms marked stiff, at the time t."""
    return sum(
        abs(value_at(scalar, t)) * (A.norm_bound if A else 1) * (B.norm_bound if B else 1)
        for scalar, A, B in split_stiff(flux)[0]
    )


def projected(A: Operator | None, U: Array) -> Operator | None:
    """U* A U, exactly Hermitian if A is."""
    if A is None:
        return None
    small = A.on_basis(U)
    return Dense((small + adjoint(small)) / 2 if A.is_hermitian else small)


class ImplicitSystem:
    """Solves Z − γ P Σ s(t) A Z B = R, where P is P⊥(`avoid`), or the identity without it."""

    def __init__(self, terms: list[StiffTerm], avoid: Array | None = None) -> None:
        self._terms, self._avoid = terms, avoid
        self._prepared: tuple[list[complex], _Pencil | _Kronecker] | None = None

    def solve(self, t: float, gamma: float, R: Array) -> Array:
        if not self._terms:
            return R
        scalars = [value_at(term.scalar, t) for term in self._terms]
        if self._prepared is None or self._prepared[0] != scalars:
            self._prepared = scalars, _solver_for(scalars, self._terms, R.shape)
        Z = self._prepared[1].solve(gamma, R, self._avoid)
        # A Schur form is complex even where the answer is real.
        return Z if self._is_complex(scalars, R) else np.ascontiguousarray(Z.real)

    def _is_complex(self, scalars: list[complex], R: Array) -> bool:
        matrices = [M.matrix for term in self._terms for M in (term.A, term.B) if M]
        values: list[Any] = [R, self._avoid, *scalars, *matrices]
        return any(map(np.iscomplexobj, values))


def _solver_for(
    scalars: list[complex], terms: list[StiffTerm], shape: tuple[int, ...]
) -> _Pencil | _Kronecker:
    pairs = list(zip(scalars, terms, strict=True))
    if all(term.A is None or term.B is None for term in terms):
        weight, A = _weighted_sum([(s, term.A) for s, term in pairs if term.A], shape[0])
        right = _weighted_sum([(s, term.B) for s, term in pairs if not term.A], shape[1])
        return _Pencil(weight, A, right, two_sided=False)
    if len(terms) == 1 and (A_only := terms[0].A) and (B_only := terms[0].B):
        return _Pencil(1.0, A_only, (scalars[0], B_only), two_sided=True)
    return _Kronecker(pairs, shape)


def _weighted_sum(
    terms: list[tuple[complex, Operator | None]], size: int
) -> tuple[complex, Operator]:
    """Σ s A as a weight and an operator. A lone operator keeps what it has already factored."""
    if len(terms) == 1 and (only := terms[0][1]):
        return terms[0][0], only
    total = sparse.csr_array((size, size))
    for scalar, A in terms:
        total = total + scalar * _matrix(A, size)
    return 1.0, as_operator(total, "the sum of the stiff terms")


def _matrix(A: Operator | None, size: int) -> Any:
    return A.matrix if A else sparse.eye_array(size)


class _Pencil:
    """A Z B, or A Z + Z B. Once B is triangular, each column of Z takes one shifted solve."""

    def __init__(
        self, weight: complex, A: Operator, right: tuple[complex, Operator], two_sided: bool
    ) -> None:
        self._weight, self._A, self._two_sided = weight, A, two_sided
        scalar, B = right
        self._Q: Array | None = None
        if isinstance(B, Diagonal):
            T = B.entries
        else:
            T, self._Q = (B if isinstance(B, Dense) else Dense(as_dense(B.matrix))).schur
        self._T = scalar * T

    def solve(self, gamma: float, R: Array, avoid: Array | None) -> Array:
        T, Q = gamma * self._T, self._Q
        diagonal = T if T.ndim == 1 else T.diagonal()
        ones = np.ones(len(T))
        a, b = (
            (ones, -diagonal) if self._two_sided else (1 - diagonal, -gamma * self._weight * ones)
        )
        if Q is not None:
            R = times(R, Q)
        if T.ndim == 1 and avoid is None:
            Z = self._A.solve(a, b, R)
        else:
            Z = self._column_by_column(a, b, T, R, avoid)
        return Z if Q is None else times(Z, adjoint(Q))

    def _column_by_column(
        self, a: Array, b: Array, T: Array, R: Array, avoid: Array | None
    ) -> Array:
        columns: list[Array] = []
        for j in range(len(T)):
            known = R[:, j : j + 1]
            if T.ndim == 2 and j:
                coupling = np.hstack(columns) @ T[:j, j : j + 1]
                known = known + (self._A.apply(coupling) if self._two_sided else coupling)
            sides = known if avoid is None else np.hstack([known, avoid])
            ones = np.ones(sides.shape[1])
            solved = self._A.solve(a[j] * ones, b[j] * ones, sides)
            columns.append(_constrained(solved, avoid, R[:, j : j + 1]))
        return np.hstack(columns)


class _Kronecker:
    """Any other sum of terms, as one sparse system in all the entries of Z."""

    def __init__(self, terms: list[tuple[complex, StiffTerm]], shape: tuple[int, ...]) -> None:
        n, k = shape
        self._sum: Any = sum(
            scalar * sparse.kron(sparse.coo_array(_matrix(term.A, n)), _matrix(term.B, k).T, "csr")
            for scalar, term in terms
        )
        self._factored: tuple[tuple[float, Any], Any] | None = None

    def solve(self, gamma: float, R: Array, avoid: Array | None) -> Array:
        known = R.reshape(-1, 1)
        border = None if avoid is None else np.kron(avoid, np.eye(R.shape[1]))
        sides = known if border is None else np.hstack([known, border])
        dtype = np.result_type(sides, self._sum.dtype)
        if self._factored is None or self._factored[0] != (gamma, dtype):
            system = sparse.eye_array(R.size, dtype=dtype) - gamma * self._sum
            self._factored = (gamma, dtype), sparse_lu(system)
        solved = self._factored[1].solve(sides.astype(dtype))
        return _constrained(solved, border, known).reshape(R.shape)


def _constrained(solved: Array, U: Array | None, r: Array) -> Array:
    """z = S⁻¹(r + U λ) with U* z = U* r, given `solved` = S⁻¹ [r, U]: a Schur complement."""
    if U is None:
        return solved
    free, responses = solved[:, :1], solved[:, 1:]
    return free + responses @ np.linalg.solve(inner(U, responses), inner(U, r - free))
