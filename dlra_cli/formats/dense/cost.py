"""What a dense run takes, as far as the sizes and the structure of its terms tell."""

from math import log2
from typing import Any, NamedTuple

import numpy as np

from dlra_cli.flux.factored import Factored
from dlra_cli.flux.implicit import is_coupled, split_stiff
from dlra_cli.flux.linear import Linear
from dlra_cli.flux.nonlinear import nonlinear_in
from dlra_cli.flux.operators import Dense
from dlra_cli.flux.quadratic import Quadratic
from dlra_cli.flux.term import Term, unscaled
from dlra_cli.formats.dense.newton import KRYLOV_VECTORS
from dlra_cli.formats.dense.structure import needs_plane
from dlra_cli.lowrank.matrix import LowRank

_COPIES = 28
"""Of X that `ark4` holds: 11 slopes, the start, the stage and their sums, and a recorded SVD."""

_FILL = 12
"""A sparse LU on a grid of N points in a plane takes about so many N log₂ N numbers of 8 bytes,
with its matrix and SuperLU's work space."""


class DenseCost(NamedTuple):
    entries: int
    """Of the largest matrix that a step works on."""
    bytes: float
    is_linear: bool
    """Whether a step's work is about proportional to n m, with no Schur form or LU of a plane."""


def dense_cost(flux: Term, initial: Any) -> DenseCost:
    n, m = initial.shape
    terms = [unscaled(part)[1] for part in flux.parts()]
    stiff = split_stiff(flux)[0]
    is_plane = needs_plane(stiff, (n, m))
    copies = float(_COPIES)
    if nonlinear_in(flux) or (is_plane and is_coupled(stiff)):
        copies += max(KRYLOV_VECTORS, _FILL * log2(n * m))
    # A quadratic term's derivative is n × n on one side and m × m on the other.
    has_quadratic = any(isinstance(term, Quadratic) for term in terms)
    entries = max(n, m) ** 2 if has_quadratic else n * m
    operators = [M for term in terms if isinstance(term, Linear) for M in (term.A, term.B) if M]
    is_cubic = any(isinstance(each, Dense | Factored) for each in (*operators, *terms))
    values = [*(initial if isinstance(initial, LowRank) else [initial])]
    values += [unscaled(part)[0] for part in flux.parts()]
    is_complex = any(M.is_complex for M in operators) or any(map(np.iscomplexobj, values))
    size = 8 * (1 + is_complex) * copies * entries
    return DenseCost(entries, size, is_linear=not (is_plane or has_quadratic or is_cubic))
