"""The lattice Schrödinger equation X' = i (½ (B X + X B) + 0.3 |X|²∘X), B = tridiag(1, 0, 1)."""

import numpy as np
from scipy import sparse

from dlra_cli import Linear, Problem, Product


def schrodinger(n: int = 64) -> Problem:
    B = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n))
    hopping = 0.5 * (Linear(B, None) + Linear(None, B))
    flux = 1j * (hopping + 0.3 * Product(None, None, None, conjugate=[1]))

    def bump(centre: float) -> np.ndarray:
        return np.exp(-(((np.arange(n) / n - centre) / 0.1) ** 2))

    packets = np.outer(bump(0.6), bump(0.5)) + np.outer(bump(0.45), bump(0.35))
    return Problem(flux, initial=packets, axes=({"j": np.arange(n)}, {"k": np.arange(n)}))
