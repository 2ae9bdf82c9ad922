"""The factored matrix."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.products import adjoint, inner, times
from dlra_cli.lowrank.qr import qr
from dlra_cli.lowrank.svd import singular_values as singular_values


class LowRank(NamedTuple):
    """The matrix U G V*, held as its factors. It unpacks as `U, G, V = Y`.

    Solutions have orthonormal U and V and a square G, which need not be diagonal or invertible.
    """

    U: Array
    G: Array
    V: Array

    @property
    def shape(self) -> tuple[int, int]:
        """(n, m), the shape of the matrix."""
        return len(self.U), len(self.V)

    @property
    def rank(self) -> int:
        """The number of columns stored, which bounds the true rank."""
        return len(self.G)

    def dense(self) -> Array:
        """The full n × m matrix."""
        return self.U @ self.G @ adjoint(self.V)


def orthonormalised(Y: LowRank) -> LowRank:
    """The same matrix on orthonormal bases."""
    (U, left), (V, right) = qr(Y.U), qr(Y.V)
    return LowRank(U, left @ Y.G @ adjoint(right), V)


def combination(*terms: tuple[float, LowRank]) -> LowRank:
    """The weighted sum of factored matrices, on orthonormal bases."""
    left = np.hstack([times(Y.U, weight * Y.G) for weight, Y in terms])
    right = np.hstack([Y.V for _, Y in terms])
    return orthonormalised(LowRank(left, np.eye(left.shape[1]), right))


def with_left_basis(K: Array, V: Array) -> LowRank:
    """K V*, with K orthonormalised."""
    return LowRank(*qr(K), V)


def with_right_basis(U: Array, L: Array) -> LowRank:
    """U L*, with L orthonormalised."""
    V, R = qr(L)
    return LowRank(U, adjoint(R), V)


def applied(Y: LowRank, W: Array) -> Array:
    """Y W."""
    return times(Y.U, Y.G @ inner(Y.V, W))


def adjoint_applied(Y: LowRank, W: Array) -> Array:
    """Y* W."""
    return times(Y.V, adjoint(Y.G) @ inner(Y.U, W))


def stacked(terms: list[LowRank]) -> LowRank:
    """The sum of factored matrices, with their factors side by side."""
    if len(terms) == 1:
        return terms[0]
    lefts, cores, rights = zip(*terms, strict=True)
    return LowRank(np.hstack(lefts), scipy.linalg.block_diag(*cores), np.hstack(rights))


def in_bases(Y: LowRank, U: Array, V: Array) -> Array:
    """U* Y V, the core of Y in other bases."""
    return inner(U, Y.U) @ Y.G @ inner(Y.V, V)


def distance(X: LowRank | Array, Y: LowRank) -> float:
    """‖X − Y‖ in the Frobenius norm, accurate even when it is tiny beside ‖X‖."""
    if isinstance(X, LowRank):
        return float(np.linalg.norm(combination((1, X), (-1, Y)).G))
    return float(np.linalg.norm(X - Y.dense()))
