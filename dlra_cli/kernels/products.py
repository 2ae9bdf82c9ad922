"""Sums and products of tall factors. Real products are compiled, and complex ones go to BLAS."""

import numpy as np
from numpy import ascontiguousarray as packed

from dlra_cli.kernels import COMPLEX, REAL, Array, twins
from dlra_cli.kernels.compiled import inlined, kernel, relying_on_internals, with_twin
from dlra_cli.kernels.cores import LARGE, by_rows
from dlra_cli.kernels.memory import fresh

with relying_on_internals():
    from dlra_cli.kernels.simd import matmul

_BLOCK = 128  # rows that stay in the first-level cache together
_MISFIT = "the factors' shapes do not fit together"


@with_twin(twins.times)
def times(U: Array, G: Array) -> Array:
    """U G, for a tall U and a small G."""
    (n, depth), (rows, width) = U.shape, G.shape
    if depth != rows:
        raise ValueError(_MISFIT)
    if U.dtype == REAL == G.dtype:
        out = fresh(n, width)
        by_rows(_times, (out, packed(U)), packed(G), False)
        return out
    out = fresh(n, width, np.result_type(U, G))
    by_rows(lambda out, U: np.matmul(U, G, out=out), (out, U))
    return out


@with_twin(twins.minus_times)
def minus_times(W: Array, U: Array, G: Array) -> Array:
    """W − U G."""
    if (len(W), U.shape[1], W.shape[1]) != (len(U), *G.shape):
        raise ValueError(_MISFIT)
    is_real = W.dtype == U.dtype == G.dtype == REAL

    def subtract(out: Array, W: Array, U: Array) -> None:
        if is_real:
            out[:] = W
            _times(out, packed(U), packed(-G), True)
        else:
            np.subtract(W, np.matmul(U, G, out=out), out=out)

    out = fresh(len(W), W.shape[1], REAL if is_real else np.result_type(W, U, G))
    by_rows(subtract, (out, W, U))
    return out


@with_twin(twins.inner)
def inner(U: Array, W: Array) -> Array:
    """U* W, for tall U and W."""
    if len(U) != len(W):
        raise ValueError(_MISFIT)
    if U.dtype == REAL == W.dtype:
        parts = by_rows(real_inner, (packed(U), packed(W)))
    else:
        parts = by_rows(twins.inner, (U, W))
    return parts[0] if len(parts) == 1 else sum(parts[1:], parts[0])


@with_twin(twins.add_scaled)
def add_scaled(Z: Array, h: float, W: Array) -> Array:
    """Z + h W in one pass, for a real h."""
    if Z.shape != W.shape:
        raise ValueError(_MISFIT)
    if Z.dtype == REAL == W.dtype:
        out = np.empty(Z.shape) if Z.size < LARGE else fresh(*Z.shape)
        by_rows(add_scaled_into, (out, packed(Z), packed(W)), float(h))
        return out
    Z, W = (packed(A, COMPLEX).view(REAL) for A in (Z, W))
    return add_scaled(Z, h, W).view(COMPLEX)


@kernel
def add_scaled_into(out: Array, Z: Array, W: Array, h: float) -> Array:
    total, z, w = out.flat, Z.flat, W.flat
    for k in range(out.size):
        total[k] = z[k] + h * w[k]
    return out


@kernel
def _times(out: Array, U: Array, G: Array, keep: bool | np.bool_) -> Array:
    for start in range(0, len(U), _BLOCK):
        matmul(U[start : start + _BLOCK], G, out[start : start + _BLOCK], keep)
    return out


@inlined
def real_times(U: Array, G: Array) -> Array:
    return _times(np.empty((len(U), G.shape[1])), U, G, np.False_)


@inlined
def real_project_out(U: Array, W: Array) -> Array:
    within = real_times(U, real_inner(U, W))
    return add_scaled_into(within, W, within, -1.0)


@kernel
def real_inner(U: Array, W: Array) -> Array:
    out = np.zeros((U.shape[1], W.shape[1]))
    for start in range(0, len(U), _BLOCK):
        matmul(U[start : start + _BLOCK].T, W[start : start + _BLOCK], out, True)
    return out
