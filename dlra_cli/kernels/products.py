"""Compiled sums and products of factors."""

import numpy as np

from dlra_cli.kernels import Array
from dlra_cli.kernels.compiled import kernel
from dlra_cli.kernels.simd import matmul

_BLOCK = 128  # rows that stay in the first-level cache together


@kernel
def add_scaled(Z: Array, h: float, W: Array) -> Array:
    """Z + h W in one pass."""
    if Z.shape != W.shape:
        raise ValueError("cannot add matrices of different shapes")
    z, w = Z.ravel(), W.ravel()
    out = np.empty(z.size, type(z[0] + w[0]))
    for k in range(z.size):
        out[k] = z[k] + h * w[k]
    return out.reshape(Z.shape)


@kernel
def frobenius(G: Array) -> float:
    total = 0.0
    for entry in G.flat:
        total += entry.real**2 + entry.imag**2
    return np.sqrt(total)


@kernel
def transposed(A: Array) -> Array:
    out = np.empty((A.shape[1], A.shape[0]))
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            out[j, i] = A[i, j]
    return out


@kernel
def real_times(U: Array, G: Array) -> Array:
    if U.shape[1] != G.shape[0]:
        raise ValueError("the factors' shapes do not fit together")
    out = np.empty((U.shape[0], G.shape[1]))
    for start in range(0, U.shape[0], _BLOCK):
        matmul(U[start : start + _BLOCK], G, out[start : start + _BLOCK], False)
    return out


@kernel
def real_inner(U: Array, W: Array) -> Array:
    if U.shape[0] != W.shape[0]:
        raise ValueError("the factors' shapes do not fit together")
    out = np.zeros((U.shape[1], W.shape[1]))
    for start in range(0, U.shape[0], _BLOCK):
        matmul(U[start : start + _BLOCK].T, W[start : start + _BLOCK], out, True)
    return out


@kernel
def real_project_out(U: Array, W: Array) -> Array:
    weights = real_inner(U, W)
    out = np.empty(W.shape)
    matmul(U, weights, out, False)
    flat, given = out.reshape(out.size), W.reshape(W.size)
    for k in range(out.size):
        flat[k] = given[k] - flat[k]
    return out
