"""Dividing entry (i, j) of a factored matrix by λᵢ + μⱼ, for λ and μ that are not negative.

With shifts p₁, p₂, … and rₖ(z) = Πⱼ (z − pⱼ)/(z + pⱼ) over j ≤ k,

    (1 − r_K(λ) r_K(μ)) / (λ + μ) = Σₖ 2 pₖ · rₖ₋₁(λ)/(λ + pₖ) · rₖ₋₁(μ)/(μ + pₖ),   k = 1, …, K.

This is the factored ADI method for a diagonal Sylvester equation (Benner, Li and Truhar, J. Comput.
Appl. Math. 233, 2009). Each shift is put where |r| is largest so far, and K grows as the logarithm
of the spread of λ and μ. Every entry has a small relative error, so the result may be
differentiated.
"""

import numpy as np

from dlra_cli.lowrank.arrays import EPSILON, Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import inner, times
from dlra_cli.lowrank.sketching import sketched


def reciprocal(values: Array) -> Array:
    """With 0 for 1/0."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values != 0)


class Cauchy:
    """The matrix 1/(λᵢ + μⱼ) as a bᵀ. It is 0 where the sum is 0 or infinite."""

    def __init__(self, lambdas: Array, mus: Array) -> None:
        z = np.concatenate([lambdas, mus])
        is_regular = (z > 0) & (z < np.inf)
        r, finite, columns = is_regular.astype(float), np.where(is_regular, z, 0.0), []
        while abs(r).max() ** 2 > EPSILON:
            p = finite[abs(r).argmax()]
            columns.append(np.sqrt(2 * p) * r / (finite + p))
            r = r * (finite - p) / (finite + p)
        a, b = np.split(np.transpose(columns), [len(lambdas)])
        # Where λ is 0 the entry is just 1/μ, and the other way round.
        self._a = np.column_stack([a, lambdas == 0, reciprocal(lambdas)]).T
        self._b = np.column_stack([b, reciprocal(mus), mus == 0]).T
        self._latest: tuple[LowRank, float, LowRank] | None = None

    def divided(self, Y: LowRank, accuracy: float) -> LowRank:
        """Σₖ diag(aₖ) Y diag(bₖ), within `accuracy`, or with 0 to rounding.

        The last answer is kept, since each derivative of a potential asks for it.
        """
        latest = self._latest
        if not (latest and latest[1] <= accuracy and all(map(np.array_equal, latest[0], Y))):
            K, V, a, b = times(Y.U, Y.G), Y.V, self._a, self._b
            quotient = sketched(
                lambda W: _product(a, K, b, V, W), lambda W: _product(b, V, a, K, W), V, accuracy
            )
            latest = self._latest = Y, accuracy, quotient
        return latest[2]


def _product(a: Array, K: Array, b: Array, V: Array, W: Array) -> Array:
    """Σₖ diag(aₖ) K V* diag(bₖ) W."""
    total = np.zeros((len(K), W.shape[1]), np.result_type(K, V, W))
    for left, right in zip(a, b, strict=True):
        total += times(left[:, None] * K, inner(right[:, None] * V, W))
    return total
