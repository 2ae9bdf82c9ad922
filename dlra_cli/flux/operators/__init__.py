"""Square matrices that act on factors, each stored and solved in the way its structure allows."""

from dlra_cli.flux.operators.algebra import as_operator, composed, kronecker, weighted_sum
from dlra_cli.flux.operators.base import Operator
from dlra_cli.flux.operators.fourier import Fourier
from dlra_cli.flux.operators.stored import Dense, Diagonal, Sparse, Tridiagonal

__all__ = [
    "Dense",
    "Diagonal",
    "Fourier",
    "Operator",
    "Sparse",
    "Tridiagonal",
    "as_operator",
    "composed",
    "kronecker",
    "weighted_sum",
]
