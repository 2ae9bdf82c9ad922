"""Compiled QR of real, tall matrices."""

import numpy as np

from dlra_cli.kernels import Array
from dlra_cli.kernels.compiled import kernel
from dlra_cli.kernels.lanes import LANES, aligned_rows, load, store
from dlra_cli.kernels.products import real_inner, real_times
from dlra_cli.kernels.simd import matmul

_UNDERFLOW = 1e-290  # a squared norm below this has lost its precision
_ONE_PASS = 2.0
_TWO_PASSES = 1e3


def small_qr(K: Array) -> tuple[Array, Array]:
    """What `qr` does inside a compiled step."""
    Q, R, succeeded = cholesky_qr(K)
    # A plain 1 would make numba compile `householder` once more, for that constant.
    return (Q, R) if succeeded else householder(K, np.int64(1))


@kernel
def cholesky_qr(K: Array) -> tuple[Array, Array, bool]:
    """Q, R and True, if K's columns are far enough from dependent for this to be accurate.

    They usually are: K is the last step's orthonormal basis, scaled and slightly moved. Then this
    is several times faster than Householder's method. Unequal column lengths do it no harm.
    """
    R, inverse, skew = _cholesky(real_inner(K, K))
    if not skew < _TWO_PASSES:
        return K, R, False
    Q = real_times(K, inverse)
    if skew < _ONE_PASS:
        return Q, R, True
    correction, inverse, _ = _cholesky(real_inner(Q, Q))
    return real_times(Q, inverse), real_times(correction, R), True


@kernel
def _cholesky(gram: Array) -> tuple[Array, Array, float]:
    """R with Rᵀ R = Kᵀ K, its inverse, and how skew K is.

    That is ‖S⁻¹‖² − r for S = R with unit columns, and 0 if K's columns are orthogonal.
    """
    r = len(gram)
    # Eliminating in [gram, I] leaves [R, R⁻ᵀ].
    rows = aligned_rows(r, 2 * r)
    rows[:] = 0.0
    for i in range(r):
        rows[i, r + i] = 1.0
        for j in range(r):
            rows[i, j] = gram[i, j]
    R, inverse = np.zeros((r, r)), np.zeros((r, r))
    skew = -float(r)
    for j in range(r):
        pivot = rows[j, j]
        if not pivot > max(_UNDERFLOW, gram[j, j] / _TWO_PASSES):
            return R, inverse, np.inf
        reciprocal, scale = 1.0 / pivot, 1.0 / np.sqrt(pivot)
        for k in range(j - j % LANES, r + j + 1, LANES):
            multiples = load(rows, (j, k)) * -reciprocal
            for i in range(j + 1, r):
                store(rows, (i, k), load(rows, (i, k)) + rows[j, i] * multiples)
        for k in range(j, r):
            R[j, k] = scale * rows[j, k]
        for i in range(j + 1):
            inverse[i, j] = scale * rows[j, r + i]
            skew += gram[i, i] * inverse[i, j] * inverse[i, j]
    return R, inverse, skew


@kernel
def householder(K: Array, blocks: int | np.int64) -> tuple[Array, Array]:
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
        # Four columns share each pass over the vector. Past the last, they repeat it.
        for k0 in range(0, r, 4):
            k1, k2, k3 = min(k0 + 1, r - 1), min(k0 + 2, r - 1), min(k0 + 3, r - 1)
            s0 = s1 = s2 = s3 = 0.0
            for i in range(length):
                s0 += Y[j, i] * Y[k0, i]
                s1 += Y[j, i] * Y[k1, i]
                s2 += Y[j, i] * Y[k2, i]
                s3 += Y[j, i] * Y[k3, i]
            overlaps[k0, j], overlaps[k1, j], overlaps[k2, j], overlaps[k3, j] = s0, s1, s2, s3
        for k in range(j + 1, r):
            weight = taus[j] * overlaps[k, j]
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
def mix_blocks(Q: Array, mixing: Array, blocks: int) -> None:
    n, r = Q.shape
    for block in range(blocks):
        rows = Q[block * n // blocks : (block + 1) * n // blocks]
        matmul(rows.copy(), mixing[block * r : (block + 1) * r], rows, False)
