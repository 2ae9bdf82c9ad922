"""Square matrices that act on factors, each stored and solved in the way its structure allows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from dlra_cli.errors import InputError, shape_text
from dlra_cli.kernels import operators as kernels
from dlra_cli.lowrank.arrays import REAL, Array, as_matrix
from dlra_cli.lowrank.products import adjoint, inner

_SPARSE_DENSITY = 0.05
_BANDED_WIDTH = 32


class Operator(ABC):
    """A square matrix A."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix
        self.size: int = matrix.shape[0]
        self._last_projection: tuple[Array, Array] | None = None

    @abstractmethod
    def apply(self, X: Array) -> Array:
        """A X, as a new array."""

    @abstractmethod
    def solve(self, a: Array, b: Array, R: Array) -> Array:
        """Z such that (a[j] I + b[j] A) Z[:, j] = R[:, j] for each column j."""

    def on_basis(self, U: Array) -> Array:
        """U* A U. The last answer is kept, since consecutive flows share a basis."""
        last = self._last_projection
        if last is None or last[0] is not U:
            last = self._last_projection = U, inner(U, self.apply(U))
        return last[1]

    def stable_projection(self, U: Array) -> Array:
        """A small Â with A U ≈ U Â, in the inner product in which A keeps its stability."""
        return self.on_basis(U)

    @cached_property
    def adjoint(self) -> Operator:
        return self if self.is_hermitian else type(self)(self.matrix.conj().T)

    @cached_property
    def is_hermitian(self) -> bool:
        return bool(abs(self.matrix - self.matrix.conj().T).max() == 0)

    @cached_property
    def norm_bound(self) -> float:
        """An upper bound on the spectral radius."""
        return float(abs(self.matrix).sum(axis=1).max())


def as_operator(value: Any, name: str) -> Operator:
    """Wrap a dense or sparse matrix. A vector stands for the diagonal matrix that holds it."""
    if isinstance(value, Operator):
        return value
    matrix = as_matrix(value, name)
    if np.ndim(value) == 1:
        matrix = sparse.diags_array(matrix[:, 0])
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, but it is {shape_text(matrix.shape)}")
    if not sparse.issparse(matrix):
        allowance = max(_SPARSE_DENSITY * matrix.size, 3 * len(matrix))
        if np.count_nonzero(matrix) > allowance:
            return Dense(matrix)
    width = max(_bandwidths(sparse.coo_array(matrix)))
    return (Diagonal if width == 0 else Tridiagonal if width == 1 else Sparse)(matrix)


class Sparse(Operator):
    def __init__(self, matrix: Any) -> None:
        compressed = sparse.csr_array(matrix, copy=True)
        compressed.sum_duplicates()
        compressed.eliminate_zeros()
        super().__init__(compressed)

    def apply(self, X: Array) -> Array:
        if X.dtype == self.matrix.dtype == REAL:
            return kernels.sparse_product(*self._compressed_rows, np.ascontiguousarray(X))
        return self.matrix @ X

    def solve(self, a: Array, b: Array, R: Array) -> Array:
        Z = R.astype(np.result_type(a, b, R, self.matrix.dtype))
        for shift, weight in set(zip(a, b, strict=True)):
            same = (a == shift) & (b == weight)
            Z[:, same] = self._solve_one(Z.dtype.type(shift), weight, Z[:, same])
        return Z

    def _solve_one(self, a: complex, b: complex, R: Array) -> Array:
        if self._banded is None:
            return sparse_lu(a * sparse.eye_array(self.size) + b * self.matrix).solve(R)
        order, (below, above), rows = self._banded
        shifted = (b * rows).astype(R.dtype)
        shifted[above] += a
        R[order] = scipy.linalg.solve_banded((below, above), shifted, R[order], check_finite=False)
        return R

    @cached_property
    def _compressed_rows(self) -> tuple[Array, Array, Array]:
        A = self.matrix
        return A.indptr.astype(np.int64), A.indices.astype(np.int64), A.data

    @cached_property
    def _banded(self) -> tuple[Array, tuple[int, int], Array] | None:
        """An order of the unknowns that makes the band narrow, its widths, and LAPACK's layout."""
        for order in (np.arange(self.size), reverse_cuthill_mckee(sparse.csr_matrix(self.matrix))):
            entries = self.matrix[order][:, order].tocoo()
            below, above = _bandwidths(entries)
            if below + above <= _BANDED_WIDTH:
                rows = np.zeros((below + above + 1, self.size), entries.dtype)
                rows[above + entries.row - entries.col, entries.col] = entries.data
                return order, (below, above), rows
        return None


class Tridiagonal(Sparse):
    @cached_property
    def bands(self) -> Array:
        """Row i holds A[i, i − 1], A[i, i] and A[i, i + 1], with zeros past the edges."""
        bands = np.zeros((self.size, 3), self.matrix.dtype)
        bands[1:, 0], bands[:, 1], bands[:-1, 2] = (self.matrix.diagonal(k) for k in (-1, 0, 1))
        return bands

    def solve(self, a: Array, b: Array, R: Array) -> Array:
        dtype = np.result_type(a, b, R, self.bands)
        Z, is_stable = kernels.tridiagonal_solve(
            self.bands, a.astype(dtype), b.astype(dtype), np.ascontiguousarray(R, dtype)
        )
        return Z if is_stable else super().solve(a, b, R)


class Diagonal(Tridiagonal):
    @cached_property
    def entries(self) -> Array:
        return self.matrix.diagonal()


class Dense(Operator):
    def apply(self, X: Array) -> Array:
        return self.matrix @ X

    def solve(self, a: Array, b: Array, R: Array) -> Array:
        T, Q = self.schur
        rotated = adjoint(Q) @ R
        if T.ndim == 1:
            return Q @ (rotated / (a + T[:, None] * b))
        columns = np.ascontiguousarray(rotated.T)
        kernels.triangular_solve(T, a.astype(complex), b.astype(complex), columns)
        Z = Q @ columns.T
        return Z if np.result_type(a, b, R, self.matrix).kind == "c" else Z.real

    @cached_property
    def schur(self) -> tuple[Array, Array]:
        """T and unitary Q with A = Q T Q*. T is triangular, or a vector where A is Hermitian."""
        if not np.isfinite(self.matrix).all():
            raise np.linalg.LinAlgError("the solution is not finite")
        if self.is_hermitian:
            return np.linalg.eigh(self.matrix)
        T, Q = scipy.linalg.schur(self.matrix, output="complex")
        return np.ascontiguousarray(T), Q


def sparse_lu(matrix: Any) -> Any:
    try:
        return splu(sparse.csc_array(matrix))
    except RuntimeError:
        raise np.linalg.LinAlgError("an implicit step met a singular matrix") from None


def _bandwidths(entries: Any) -> tuple[int, int]:
    offsets = (entries.col - entries.row)[entries.data != 0]
    return int(-offsets.min(initial=0)), int(offsets.max(initial=0))
