"""A function of rows and columns, as a sum of products of a function of each."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank, orthonormalised
from dlra_cli.lowrank.products import times
from dlra_cli.lowrank.qr import qr
from dlra_cli.lowrank.sketching import ROUNDING
from dlra_cli.lowrank.truncation import leading, rank_within, svd
from dlra_cli.pde.grid import ROWS


class Pair(NamedTuple):
    """The matrix left · rightᵀ. With no conjugate, both sides are treated alike."""

    left: Array
    right: Array

    @staticmethod
    def of(Y: LowRank) -> Pair:
        return Pair(times(Y.U, Y.G), Y.V.conj())

    @staticmethod
    def of_one_side(values: Any, shape: tuple[int, int]) -> Pair:
        return Pair(np.ones((shape[0], 1)), np.ones((shape[1], 1))).scaled(values)

    def low_rank(self) -> LowRank:
        return LowRank(self.left, np.eye(self.left.shape[1]), self.right.conj())

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(factor).all() for factor in self)

    def trimmed(self) -> Pair:
        """As U Σ and V, without the directions that hold only rounding."""
        Y = orthonormalised(self.low_rank())
        core_svd = _, values, _ = svd(Y.G)
        return Pair.of(leading(Y, core_svd, max(1, rank_within(values, ROUNDING * values[0]))))

    def scaled(self, values: Any) -> Pair:
        """Times a number, a column of values for the rows, or a row of values for the columns."""
        if np.ndim(values) and values.shape[1] > 1:
            return Pair(self.left, self.right * values.T)
        return Pair(self.left * values, self.right)

    def conj(self) -> Pair:
        return Pair(self.left.conj(), self.right.conj())

    def real(self) -> Pair:
        left, right = self
        if np.isrealobj(left) or np.isrealobj(right):
            return Pair(left.real, right.real)
        return stacked([Pair(left.real, right.real), Pair(-left.imag, right.imag)])

    def imag(self) -> Pair:
        return self.scaled(-1j).real()

    def summed(self, weights: Array, side: int) -> Array:
        """The weighted sum over that side, as a column."""
        return self[1 - side] @ (self[side].T @ weights)

    def summed_with(self, other: Pair, weights: Array, side: int) -> Array:
        """The same, of the entrywise product with another."""
        # On orthonormal bases, a small difference of two large parts cancels before it is squared.
        (P, R), (Q, S) = qr(self[side]), qr(other[side])
        first, second = self[1 - side] @ R.T, other[1 - side] @ S.T
        return np.einsum("ik,ik->i", first @ (P.T @ (weights * Q)), second)[:, None]


def stacked(pairs: list[Pair]) -> Pair:
    return Pair(*(np.hstack(factors) for factors in zip(*pairs, strict=True)))


def oriented(F: Array, side: int) -> Array:
    """Turn an array whose rows run over that side to lie as in X, or back."""
    return F if side == ROWS else F.T
