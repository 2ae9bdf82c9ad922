"""QR of tall matrices. Q stays orthonormal even when the input is rank deficient."""

import numpy as np

from dlra_cli.kernels.qr import factor
from dlra_cli.lowrank.arrays import Array


def qr(K: Array) -> tuple[Array, Array]:
    """Q with orthonormal columns and triangular R such that K = Q R."""
    Q, R = factor(K)
    if R[-1, -1] == 0:
        return _factor_around_zeros(K)
    return Q, R


def _factor_around_zeros(K: Array) -> tuple[Array, Array]:
    """Give zero columns generic directions.

    Householder would give them unit vectors, which a local source can miss for ever.
    """
    zero = ~K.any(axis=0)
    filled = K.copy()
    filled[:, zero] = np.random.default_rng(0).standard_normal((len(K), zero.sum()))
    Q, R = factor(filled)
    R[:, zero] = 0
    return Q, R
