"""Kernels for F = (A X) diag(b) + X∘(C X) + c dᵀ.

Row i of `bands` holds the three entries of row i of A, then those of C; entries past the edges are
zero.
"""

import numpy as np

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.compiled import kernel
from dlra_cli.lowrank.products import transposed
from dlra_cli.lowrank.simd import matmul

_BLOCK = 64  # rows of a factor expanded together, in cache


@kernel
def _rows(
    bands: Array, b: Array, c: Array, d: Array, X: Array, out: Array, keep: float, h: float
) -> None:
    """out = keep · X + h F."""
    n, m = X.shape
    for i in range(n):
        before, after = max(i - 1, 0), min(i + 1, n - 1)
        a0, a1, a2 = h * bands[i, 0], h * bands[i, 1], h * bands[i, 2]
        c0, c1, c2 = h * bands[i, 3], h * bands[i, 4], h * bands[i, 5]
        height = h * c[i]
        for j in range(m):
            x0, x1, x2 = X[before, j], X[i, j], X[after, j]
            diffusion = (a0 * x0 + a1 * x1 + a2 * x2) * b[j]
            out[i, j] = diffusion + x1 * (keep + c0 * x0 + c1 * x1 + c2 * x2) + height * d[j]


@kernel
def dense(bands: Array, b: Array, c: Array, d: Array, X: Array) -> Array:
    out = np.empty_like(X)
    _rows(bands, b, c, d, X, out, 0.0, 1.0)
    return out


@kernel
def euler_steps(bands: Array, b: Array, c: Array, amplitudes: Array, X: Array, h: float) -> Array:
    """One explicit Euler step for each row of `amplitudes`, which gives d at that step."""
    current, following = X.copy(), np.empty_like(X)
    for step in range(len(amplitudes)):
        _rows(bands, b, c, amplitudes[step], current, following, 1.0, h)
        current, following = following, current
    return current


@kernel
def project(
    bands: Array,
    b: Array,
    c: Array,
    d: Array,
    P: Array,
    Q: Array,
    W: Array,
    transpose: bool | np.bool_,
) -> Array:
    """F W, or Fᵀ W, at X = P Qᵀ, by whichever route takes fewer operations."""
    (n, r), (m, _), k = P.shape, Q.shape, W.shape[1]
    if (n, m, r, len(W)) != (len(bands), len(b), Q.shape[1], n if transpose else m):
        raise ValueError("the factors' shapes do not fit the flux")
    out = np.empty((m if transpose else n, k))
    width = r * (r + 3) // 2 + 1
    if n * m * (r + k + 10) < (n + m) * width * (k + 10):
        X = np.empty((n, m))
        matmul(P, transposed(Q), X, False)
        F = dense(bands, b, c, d, X)
        if transpose:
            matmul(F.T, W, out, False)
        else:
            matmul(F, W, out, False)
        return out
    # F = E Hᵀ, where E and H have `width` columns and are built a block of rows at a time.
    expanded, scratch = np.empty((width, _BLOCK + 4)), np.zeros((2 * r + 1, _BLOCK + 4))
    small = np.zeros((width, k))
    for first_pass in (True, False):
        space_side = first_pass == transpose
        for start in range(0, n if space_side else m, _BLOCK):
            count = min(_BLOCK, (n if space_side else m) - start)
            if space_side:
                _expand_space(bands, c, P, start, count, scratch, expanded)
            else:
                _expand_parameters(b, d, Q, start, count, scratch, expanded)
            if first_pass:
                matmul(expanded[:, :count], W[start : start + count], small, True)
            else:
                matmul(expanded[:, :count].T, small, out[start : start + count], False)
    return out


@kernel
def _expand_space(
    bands: Array, c: Array, P: Array, start: int, count: int, scratch: Array, E: Array
) -> None:
    """Fill the rows of E with the columns of A P, then c, then P_p∘(C P)_q + P_q∘(C P)_p."""
    n, r = P.shape
    for i in range(count):
        row = start + i
        before, after = max(row - 1, 0), min(row + 1, n - 1)
        a0, a1, a2 = bands[row, 0], bands[row, 1], bands[row, 2]
        c0, c1, c2 = bands[row, 3], bands[row, 4], bands[row, 5]
        for p in range(r):
            x0, x1, x2 = P[before, p], P[row, p], P[after, p]
            E[p, i] = a0 * x0 + a1 * x1 + a2 * x2
            scratch[p, i] = x1
            scratch[r + p, i] = c0 * x0 + c1 * x1 + c2 * x2
        E[r, i] = c[row]
    pair = r + 1
    for p in range(r):
        for q in range(p + 1):
            share = 0.5 if p == q else 1.0
            for i in range(_BLOCK):
                E[pair, i] = share * (
                    scratch[p, i] * scratch[r + q, i] + scratch[q, i] * scratch[r + p, i]
                )
            pair += 1


@kernel
def _expand_parameters(
    b: Array, d: Array, Q: Array, start: int, count: int, scratch: Array, H: Array
) -> None:
    """Fill the rows of H with the columns of diag(b) Q, then d, then Q_p∘Q_q."""
    r = Q.shape[1]
    for i in range(count):
        row = start + i
        for p in range(r):
            scratch[p, i] = Q[row, p]
            H[p, i] = b[row] * Q[row, p]
        H[r, i] = d[row]
    pair = r + 1
    for p in range(r):
        for q in range(p + 1):
            for i in range(_BLOCK):
                H[pair, i] = scratch[p, i] * scratch[q, i]
            pair += 1
