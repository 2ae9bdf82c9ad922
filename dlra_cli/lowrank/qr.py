"""QR of tall matrices. Q stays orthonormal even when the input is rank deficient."""

import numpy as np

from dlra_cli.kernels.qr import factor, factor_dependent
from dlra_cli.lowrank.arrays import Array


def qr(K: Array, *, nearly_dependent: bool = False) -> tuple[Array, Array]:
    """Q with orthonormal columns and triangular R such that K = Q R.

    `nearly_dependent` only saves trying a method that such columns would defeat.
    """
    Q, R = factor_dependent(K) if nearly_dependent else factor(K)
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
