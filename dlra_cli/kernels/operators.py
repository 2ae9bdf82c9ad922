"""Compiled products and shifted solves."""

import numpy as np

from dlra_cli.kernels import Array
from dlra_cli.kernels.compiled import kernel
from dlra_cli.kernels.simd import sparse_matmul

_BLOCK = 64
_GROWTH_LIMIT = 8.0  # diagonal dominance keeps the ratios of elimination below 1


@kernel
def sparse_product(starts: Array, columns: Array, entries: Array, X: Array) -> Array:
    """A X, for a real X and a real, square A in compressed rows."""
    if len(X) != len(starts) - 1:
        raise ValueError("the factor's shape does not fit the matrix")
    out = np.empty(X.shape)
    for first in range(0, len(X), _BLOCK):
        sparse_matmul(starts[first:], columns, entries, X, out[first : first + _BLOCK])
    return out


@kernel
def tridiagonal_solve(bands: Array, a: Array, b: Array, R: Array) -> tuple[Array, bool]:
    """Solve (a[j] I + b[j] A) Z[:, j] = R[:, j], and say whether skipping pivoting was safe.

    The columns advance together, which hides the latency of the divisions.
    """
    n, k = R.shape
    Z, ratios = np.empty_like(R), np.empty_like(R)
    last_z, last_ratio = np.zeros_like(a), np.zeros_like(a)
    unsafe = 0
    for i in range(n):
        lower, middle, upper = bands[i, 0], bands[i, 1], bands[i, 2]
        for j in range(k):
            pivot = a[j] + b[j] * (middle - lower * last_ratio[j])
            if pivot == 0:
                return Z, False
            inverse = 1.0 / pivot
            ratios[i, j] = last_ratio[j] = b[j] * upper * inverse
            Z[i, j] = last_z[j] = (R[i, j] - b[j] * lower * last_z[j]) * inverse
    for i in range(n - 2, -1, -1):
        for j in range(k):
            Z[i, j] -= ratios[i, j] * Z[i + 1, j]
            unsafe += abs(ratios[i, j].real) + abs(ratios[i, j].imag) > _GROWTH_LIMIT
    return Z, unsafe == 0


@kernel
def triangular_solve(T: Array, a: Array, b: Array, rows: Array) -> None:
    """Overwrite each rows[j] with (a[j] I + b[j] T)⁻¹ rows[j], for an upper triangular T."""
    for j in range(len(rows)):
        z = rows[j]
        for i in range(len(T) - 1, -1, -1):
            known, coefficients = z[i + 1 :], T[i, i + 1 :]
            total = 0j
            for k in range(len(known)):
                total += coefficients[k] * known[k]
            pivot = a[j] + b[j] * T[i, i]
            z[i] = (z[i] - b[j] * total) / pivot if pivot != 0 else np.nan
