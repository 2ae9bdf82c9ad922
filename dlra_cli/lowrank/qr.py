"""QR of tall matrices. Q stays orthonormal even when the input is rank deficient."""

import numpy as np
import scipy.linalg

from dlra_cli.kernels.qr import cholesky_qr, householder, mix_blocks
from dlra_cli.lowrank.arrays import REAL, Array

_BLOCK = 256  # rows factored together, in cache


def qr(K: Array) -> tuple[Array, Array]:
    """Q with orthonormal columns and triangular R such that K = Q R."""
    Q, R = _factor(K)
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
    Q, R = _factor(filled)
    R[:, zero] = 0
    return Q, R


def _factor(K: Array) -> tuple[Array, Array]:
    n, r = K.shape
    if K.dtype != REAL or n < r:
        return scipy.linalg.qr(K, mode="economic", check_finite=False)
    K = np.ascontiguousarray(K)
    Q, R, succeeded = cholesky_qr(K)
    return (Q, R) if succeeded else _blocked_householder(K)


def _blocked_householder(K: Array) -> tuple[Array, Array]:
    """Factor each block of rows, then the stack of their triangles."""
    blocks = len(K) // max(_BLOCK, 8 * K.shape[1])
    if blocks < 2:
        return householder(K, 1)
    Q, triangles = householder(K, blocks)
    mixing, R = _blocked_householder(triangles)
    mix_blocks(Q, mixing, blocks)
    return Q, R
