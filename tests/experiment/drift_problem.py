"""A complex, unsymmetric problem that depends on time, and whose rank grows."""

import numpy as np

from dlra_cli import Linear, LowRank, Problem, Source


def pieces(n, m):
    x, y = np.linspace(0, 1, n), np.linspace(0, 1, m)
    return -x + 1j * x**2, -(y**2), np.cos(3 * x), 1 + y, np.exp(-x), np.sin(2 * y)


def dense_flux(n, m):
    a, b, c, d, _, _ = pieces(n, m)
    return lambda t, X: np.cos(t) * a[:, None] * X * (1 + b) + X * b + np.outer(c, d)


def make(n=14, m=9):
    from scipy.sparse import diags_array

    a, b, c, d, u, v = pieces(n, m)
    flux = np.cos * Linear(diags_array(a), diags_array(1 + b)) + Linear(None, diags_array(b))
    observables = {"corner": lambda t, Y: Y.U[:2] @ Y.G @ Y.V[-1].conj() + t}
    initial = LowRank(u[:, None], np.eye(1), v[:, None])
    return Problem(flux + Source(c, d), initial, observables=observables)
