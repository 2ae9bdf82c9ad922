"""Products of tall factors. Real ones go to compiled kernels, complex ones to NumPy."""

from numpy import ascontiguousarray as packed

from dlra_cli.kernels.products import add_scaled as add_scaled
from dlra_cli.kernels.products import frobenius as frobenius
from dlra_cli.kernels.products import real_inner, real_project_out, real_times
from dlra_cli.lowrank.arrays import REAL, Array


def adjoint(A: Array) -> Array:
    """A*, the conjugate transpose."""
    return A.conj().T


def times(U: Array, G: Array) -> Array:
    """U G, for a tall U and a small G."""
    if U.dtype == REAL and G.dtype == REAL:
        return real_times(packed(U), packed(G))
    return U @ G


def inner(U: Array, W: Array) -> Array:
    """U* W, for tall U and W."""
    if U.dtype == REAL and W.dtype == REAL:
        return real_inner(packed(U), packed(W))
    return adjoint(U) @ W


def project_out(U: Array, W: Array) -> Array:
    """P⊥(U) W = W − U U* W."""
    if U.dtype == REAL and W.dtype == REAL:
        return real_project_out(packed(U), packed(W))
    return W - U @ inner(U, W)
