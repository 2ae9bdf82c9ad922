"""Householder QR of tall matrices. Q stays orthonormal even when the input is rank deficient."""

import numpy as np
import scipy.linalg

from dlra_cli.lowrank.arrays import REAL, Array
from dlra_cli.lowrank.compiled import kernel
from dlra_cli.lowrank.simd import matmul

_BLOCK = 256  # rows factored together, in cache
_UNDERFLOW = 1e-290  # a squared norm below this has lost its precision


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
    blocks = n // max(_BLOCK, 8 * r)
    if blocks < 2:
        return _factor_blocks(np.ascontiguousarray(K), 1)
    # Tall-skinny QR: factor each block of rows, then the stack of their triangles.
    Q, triangles = _factor_blocks(np.ascontiguousarray(K), blocks)
    mixing, R = _factor(triangles)
    _mix_blocks(Q, mixing, blocks)
    return Q, R


@kernel
def _factor_blocks(K: Array, blocks: int) -> tuple[Array, Array]:
    """The Q of each block of rows, and its R, stacked."""
    n, r = K.shape
    Q = np.empty((n, r))
    triangles = np.zeros((blocks * r, r))
    # Columns are held as rows, padded with zeros to a whole number of vector loops.
    length = (n + blocks - 1) // blocks
    Y = np.empty((r, (length + 15) // 16 * 16))
    S = np.empty((r, r))
    for block in range(blocks):
        start, stop = block * n // blocks, (block + 1) * n // blocks
        rows, out = K[start:stop], Q[start:stop]
        for j in range(r):
            for i in range(stop - start):
                Y[j, i] = rows[i, j]
            for i in range(stop - start, Y.shape[1]):
                Y[j, i] = 0.0
        _reflect(Y, triangles[block * r : (block + 1) * r], S)
        matmul(Y.T[: stop - start], S, out, False)
        for j in range(r):
            out[j, j] += 1.0
    return Q, triangles


@kernel
def _reflect(Y: Array, R: Array, S: Array) -> None:
    """Turn the rows of Y into Householder vectors, and fill R, and S such that Q = I + Yᵀ S."""
    r, length = Y.shape
    overlaps = np.empty((r, r))
    taus = np.empty(r)
    for j in range(r):
        for i in range(j):
            R[i, j] = Y[j, i]
            Y[j, i] = 0.0
        squares = 0.0
        for i in range(length):
            squares += Y[j, i] * Y[j, i]
        if squares < _UNDERFLOW:
            taus[j] = 0.0
        else:
            R[j, j] = -np.copysign(np.sqrt(squares), Y[j, j])
            Y[j, j] -= R[j, j]
            taus[j] = -1.0 / (R[j, j] * Y[j, j])
        for k in range(r):
            if k == j:
                continue
            overlap = 0.0
            for i in range(length):
                overlap += Y[j, i] * Y[k, i]
            overlaps[k, j] = overlap
            if k > j:
                weight = taus[j] * overlap
                for i in range(length):
                    Y[k, i] -= weight * Y[j, i]
    # Apply the reflections to the identity, last first, tracking only their coefficients.
    for j in range(r - 1, -1, -1):
        for c in range(r):
            total = Y[j, c]
            for k in range(j + 1, c + 1):
                total += overlaps[j, k] * S[k, c]
            S[j, c] = -taus[j] * total


@kernel
def _mix_blocks(Q: Array, mixing: Array, blocks: int) -> None:
    n, r = Q.shape
    for block in range(blocks):
        rows = Q[block * n // blocks : (block + 1) * n // blocks]
        matmul(rows.copy(), mixing[block * r : (block + 1) * r], rows, False)
