"""A full matrix as factors, which is the one form that files, figures and observables take."""

import numpy as np

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank, with_right_basis
from dlra_cli.lowrank.products import adjoint, frobenius
from dlra_cli.lowrank.sketching import sketched
from dlra_cli.lowrank.spectrum import Spectrum
from dlra_cli.lowrank.truncation import rank_within

_ONLY_ROUNDING = 1e-14
"""Of the norm: about what the singular values that are rounding add up to."""

_HERMITIAN = 1e-11
"""The relative asymmetry that the rounding of many steps can leave in a Hermitian matrix."""

_SHARE_OF_SKETCH = 0.25
"""Of the budget. Its error is orthogonal to the cut's, so the two add up to only 3% more."""


def factored(X: Array, budget: float = 0.0) -> LowRank:
    """X's SVD, cut as far as the budget or rounding allows. A Hermitian X gets one basis.

    It is found on a sketch of X's range. That takes as long as a plain SVD at full rank, and a
    tenth as long at a tenth of it.
    """
    (n, m), norm = X.shape, frobenius(X)
    U, _, L = sketched(
        lambda W: X @ W,
        lambda W: adjoint(adjoint(W) @ X),
        np.zeros((m, 0)),
        _SHARE_OF_SKETCH * budget,
    )
    is_hermitian = n == m and frobenius(X - adjoint(X)) <= _HERMITIAN * norm
    Y = LowRank(U, adjoint(L) @ U, U) if is_hermitian else with_right_basis(U, L)
    spectrum = Spectrum(Y, is_hermitian)
    return spectrum.leading(
        max(1, rank_within(spectrum.values, max(budget, _ONLY_ROUNDING * norm)))
    )
