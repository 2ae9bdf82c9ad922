"""Truncation by SVD."""

import numpy as np

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import adjoint, times


def tails(values: Array) -> Array:
    """Entry r is the error of keeping the first r singular values. The last entry is zero."""
    return np.sqrt(np.append(np.cumsum(values[::-1] ** 2)[::-1], 0.0))


def rank_within(values: Array, budget: float) -> int:
    """The least rank whose discarded singular values have a root sum of squares within budget."""
    return int(np.argmax(tails(values) <= budget))


def svd(G: Array) -> tuple[Array, Array, Array]:
    """P, s, Q with G = P diag(s) Q*."""
    if not np.isfinite(G).all():
        raise np.linalg.LinAlgError("the solution is not finite")
    P, values, Q_adjoint = np.linalg.svd(G, full_matrices=False)
    return P, values, adjoint(Q_adjoint)


def leading(Y: LowRank, core_svd: tuple[Array, Array, Array], rank: int) -> LowRank:
    """The best approximation of that rank to Y, given the SVD of its core."""
    P, values, Q = core_svd
    return LowRank(times(Y.U, P[:, :rank]), np.diag(values[:rank]), times(Y.V, Q[:, :rank]))
