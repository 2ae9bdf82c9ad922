"""Products of tall factors."""

from math import sqrt

import numpy as np

from dlra_cli.kernels.products import add_scaled as add_scaled
from dlra_cli.kernels.products import inner as inner
from dlra_cli.kernels.products import minus_times as minus_times
from dlra_cli.kernels.products import times as times
from dlra_cli.lowrank.arrays import Array


def adjoint(A: Array) -> Array:
    """A*, the conjugate transpose."""
    return A.conj().T


def project_out(U: Array, W: Array) -> Array:
    """P⊥(U) W = W − U U* W."""
    return minus_times(W, U, inner(U, W))


def frobenius(G: Array) -> float:
    return sqrt(np.vdot(G, G).real)


def largest_product(a: Array | complex, b: Array | complex) -> float:
    """A bound on Re aᵢ bⱼ over all i and j, from the ends of their ranges. It is sharp if real."""
    x, y = np.asarray(a), np.asarray(b)
    real = np.outer([x.real.min(), x.real.max()], [y.real.min(), y.real.max()])
    imaginary = np.outer([x.imag.min(), x.imag.max()], [y.imag.min(), y.imag.max()])
    return float(real.max() - imaginary.min())
