"""Allen–Cahn on a periodic square: X' = 0.01 (D X + X D) + X − X∘X∘X."""

import numpy as np
from scipy import sparse

from dlra_cli import Linear, Problem, Product


def allen_cahn(n: int = 128) -> Problem:
    x, dx = np.linspace(0, 2 * np.pi, n, endpoint=False, retstep=True)
    D = sparse.diags_array([1.0, 1, -2, 1, 1], offsets=[1 - n, -1, 0, 1, n - 1], shape=(n, n))
    D /= dx**2
    diffusion = Linear(D, None, stiff=True) + Linear(None, D, stiff=True)
    flux = 0.01 * diffusion + Linear() - Product(None, None, None)
    across, up = x[:, None], x[None, :]
    ripples = np.sin(across) * (np.sin(2 * up) + 0.3 * np.cos(across) + 0.2)
    return Problem(flux, initial=0.1 * ripples, axes=({"x": x}, {"y": x}))
