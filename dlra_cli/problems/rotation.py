"""The paper's rotating matrix A(t) = exp(t W1) eᵗ D exp(t W2), with D = diag(2⁻¹, …, 2⁻ᵏ, 0, …)."""

import numpy as np

from dlra_cli.flux.source import Factored
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import times
from dlra_cli.problems.problem import Problem


class _Rotation:
    """The first columns of exp(t W) for a skew W, from one eigendecomposition and no `expm`."""

    def __init__(self, W: Array, columns: int) -> None:
        frequencies, E = np.linalg.eigh(-1j * W)
        # Eigenvalues come in pairs ±ω, and one of each pair carries the real part twice.
        turning = frequencies > 1e-9
        self._frequencies, E = frequencies[turning, None], E[:, turning]
        self._weights = 2 * E[:columns].conj().T
        self._basis = np.hstack([E.real, -E.imag])
        self._start = np.eye(len(W), columns)

    def at(self, t: float) -> Array:
        return self._start + self._real_part(np.expm1(1j * t * self._frequencies) * self._weights)

    def with_derivative(self, t: float) -> tuple[Array, Array]:
        rate = 1j * self._frequencies
        return self.at(t), self._real_part(rate * np.exp(t * rate) * self._weights)

    def _real_part(self, coefficients: Array) -> Array:
        return times(self._basis, np.concatenate([coefficients.real, coefficients.imag]))


def rotation(n: int, true_rank: int, seed: int, by_increments: bool) -> Problem:
    rng = np.random.default_rng(seed)
    W1, W2 = ((B - B.T) / 2 for B in (rng.random((n, n)), rng.random((n, n))))
    left, right = _Rotation(W1, true_rank), _Rotation(W2.T, true_rank)
    d = 0.5 ** np.arange(1, true_rank + 1)

    def exact(t: float) -> LowRank:
        return LowRank(left.at(t), np.diag(np.exp(t) * d), right.at(t))

    def derivative(t: float) -> tuple[Array, Array]:
        (P, dP), (Q, dQ) = left.with_derivative(t), right.with_derivative(t)
        values = np.exp(t) * d
        return np.concatenate([(P + dP) * values, P * values], 1), np.concatenate([Q, dQ], 1)

    return Problem(None if by_increments else Factored(derivative), exact=exact)
