"""Kernels for F = (A X) diag(b) + X∘(C X) + c dᵀ.

Row i of `bands` holds the three entries of row i of A, then those of C; entries past the edges are
zero.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from dlra_cli.kernels import Array
from dlra_cli.kernels.compiled import kernel
from dlra_cli.kernels.lanes import LANES, aligned_rows, load, store
from dlra_cli.kernels.simd import matmul

_BLOCK = 64  # rows of a factor expanded together, in cache


@register_jitable
def _entry(weights: Any, before: Any, x: Any, after: Any, b: Any, d: Any) -> Any:
    """One entry of the result, or a vector of them."""
    a0, a1, a2, c0, c1, c2, keep, height = weights
    diffusion = a0 * before + a1 * x + a2 * after
    return height * d + diffusion * b + x * (keep + c0 * before + c1 * x + c2 * after)


@kernel
def _rows(
    bands: Array, b: Array, c: Array, d: Array, X: Array, out: Array, keep: float, h: float
) -> None:
    """out = keep · X + h F. To halve the cache needed, `out` may be X itself, moved up one row."""
    n, m = X.shape
    whole = m - m % LANES
    for i in range(n):
        before, after = max(i - 1, 0), min(i + 1, n - 1)
        A = h * bands[i, 0], h * bands[i, 1], h * bands[i, 2]
        weights = (*A, h * bands[i, 3], h * bands[i, 4], h * bands[i, 5], keep, h * c[i])
        for j in range(0, whole, LANES):
            x0, x1, x2 = load(X, (before, j)), load(X, (i, j)), load(X, (after, j))
            store(out, (i, j), _entry(weights, x0, x1, x2, load(b, (j,)), load(d, (j,))))
        for j in range(whole, m):
            out[i, j] = _entry(weights, X[before, j], X[i, j], X[after, j], b[j], d[j])


@kernel
def dense(bands: Array, b: Array, c: Array, d: Array, X: Array) -> Array:
    out = np.empty_like(X)
    _rows(bands, b, c, d, X, out, 0.0, 1.0)
    return out


@kernel
def _widened(A: Array, room: int | np.int64) -> Array:
    """A below `room` spare rows, with columns of zeros added to make whole vectors."""
    out = aligned_rows(int(room) + len(A), A.shape[1])
    for i in range(len(A)):
        for j in range(out.shape[1]):
            out[room + i, j] = A[i, j] if j < A.shape[1] else 0.0
    return out


@kernel
def euler_steps(bands: Array, b: Array, c: Array, amplitudes: Array, X: Array, h: float) -> Array:
    """One explicit Euler step for each row of `amplitudes`, which gives d at that step."""
    (n, m), steps = X.shape, len(amplitudes)
    rows = _widened(X, steps)
    wide_b, wide_d = _widened(b.reshape(1, m), np.int64(0))[0], _widened(amplitudes, np.int64(0))
    for step in range(steps):
        top = steps - step
        _rows(bands, wide_b, c, wide_d[step], rows[top : top + n], rows[top - 1 :], 1.0, h)
    return rows[:n, :m].copy()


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
    """F W, or Fᵀ W, at X = P Qᵀ, by whichever route is quicker."""
    (n, r), (m, _), k = P.shape, Q.shape, W.shape[1]
    if (n, m, r, len(W)) != (len(bands), len(b), Q.shape[1], n if transpose else m):
        raise ValueError("the factors' shapes do not fit the flux")
    out = np.empty((m if transpose else n, k))
    width = r * (r + 3) // 2 + 1
    if n * m * (r + k + 10) < 2 * (n + m) * width * (k + 10):
        both, by_column = aligned_rows(n + 1, m), aligned_rows(r + 2, m)
        X, F = both[1:], both[:n]
        for j in range(m, by_column.shape[1]):
            for p in range(r + 2):
                by_column[p, j] = 0.0
        for j in range(m):
            by_column[r, j], by_column[r + 1, j] = b[j], d[j]
            for p in range(r):
                by_column[p, j] = Q[j, p]
        matmul(P, by_column, X, False)
        _rows(bands, by_column[r], c, by_column[r + 1], X, F, 0.0, 1.0)
        if transpose:
            wide = aligned_rows(k, m)  # Wᵀ F fills the vectors better than Fᵀ W
            matmul(W.T, F, wide, False)
            for j in range(m):
                for p in range(k):
                    out[j, p] = wide[p, j]
        else:
            matmul(F[:, :m], W, out, False)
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
