"""Truncation by SVD."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import adjoint, frobenius, inner, times
from dlra_cli.lowrank.qr import qr
from dlra_cli.lowrank.svd import svd as svd

_ROUNDING = 2e-15
_SWEEPS = 4
_GAP = 0.3


def tails(values: Array) -> Array:
    """Entry r is the error of keeping the first r singular values. The last entry is zero."""
    return np.sqrt(np.append(np.cumsum(values[::-1] ** 2)[::-1], 0.0))


def rank_within(values: Array, budget: float) -> int:
    """The least rank whose discarded singular values have a root sum of squares within budget."""
    return int(np.argmax(tails(values) <= budget))


def leading(Y: LowRank, core_svd: tuple[Array, Array, Array], rank: int) -> LowRank:
    """The best approximation of that rank to Y, given the SVD of its core."""
    P, values, Q = core_svd
    return LowRank(times(Y.U, P[:, :rank]), np.diag(values[:rank]), times(Y.V, Q[:, :rank]))


def to_rank(Y: LowRank, rank: int) -> LowRank:
    """The best approximation of that rank to Y. Its core need not be diagonal."""
    if rank < min(Y.G.shape) and (found := _dominant_part(Y.G, rank)):
        P, G, Q = found
        return LowRank(times(Y.U, P), G, times(Y.V, Q))
    return leading(Y, svd(Y.G), min(rank, *Y.G.shape))


def _dominant_part(G: Array, rank: int) -> LowRank | None:
    """What the SVD would keep of G, if subspace iteration from its first columns finds that soon.

    It does after a short step on bases that begin with the old ones, in a fraction of the time.
    """
    rounding, images = _ROUNDING * frobenius(G), G[:, :rank]
    for sweep in range(_SWEEPS):
        P = qr(images)[0]
        rows = inner(G, P)
        Q, R = qr(rows)
        if sweep == 0:
            # What is kept only grows, so it will be the dominant part if it dominates already.
            rest = frobenius(G - P @ adjoint(rows))
            if rest > rounding and not rest < _GAP * _least_value(R):
                return None
        images, core = times(G, Q), adjoint(R)
        if frobenius(images - P @ core) <= rounding:
            return LowRank(P, core.copy(), Q)
    return None


def _least_value(R: Array) -> float:
    """A lower bound on the singular values of a triangular matrix."""
    inverse, is_singular = get_lapack_funcs("trtri", (R,))(R)
    return 0.0 if is_singular else 1 / frobenius(inverse)
