"""The weights of the integrals that `conserve` lists.

A linear integral is a sum of products R X Cᵀ. An integral over the rows makes R a matrix of low
rank, whose row space is then all that it sees of X. The same goes for C. A side that is not
integrated over gets the weights of its plain integral, so that the total is kept as well.
"""

from collections.abc import Sequence
from functools import reduce
from math import prod

import numpy as np

from dlra_cli.errors import InputError, under_key
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.bases import extended
from dlra_cli.lowrank.conserving import Conserved
from dlra_cli.pde.differences.discretisation import Discretisation
from dlra_cli.pde.formula.periodic import unwrapped
from dlra_cli.pde.formula.quantities import WeightedSum
from dlra_cli.pde.formula.scope import Scope
from dlra_cli.pde.grid import COLUMNS, Line
from dlra_cli.pde.terms.linear import SideAction, action_of, operator_of, time_apart
from dlra_cli.pde.values.expansion import Monomial, expand
from dlra_cli.problems.formula import Text

_MOST_WEIGHTS = 64
"""Along a side. Each adds one to the rank of the solution."""


def conserved_by(formulas: Sequence[Text], scope: Scope) -> Conserved:
    sides, discretise = scope.grid.sides, Discretisation(scope.boundaries)
    bases = [np.zeros((size, 0)) for size in scope.grid.shape]
    for k, text in enumerate(formulas):
        with under_key(k):
            g = discretise(unwrapped(scope.read(text), scope.u_vanishes))
            for steps in _actions([each for each in expand(g, sums=True) if "u" in each.expr.uses]):
                found = [_row_space(own, side) for own, side in zip(steps, sides, strict=True)]
                if all(weights is None for weights in found):
                    raise InputError(
                        f"keeping this would take a rank above {_MOST_WEIGHTS}; integrate over all "
                        f"the coordinates of the rows, or of the columns"
                    )
                for side, weights in enumerate(found):
                    if weights is None:
                        weights = _total(steps[side], sides[side], scope, discretise)
                    # The columns' weights c enter as X c, and the rows' as their adjoint.
                    weights = weights.conj() if side == COLUMNS else weights
                    bases[side] = extended(bases[side], weights, len(weights))
    if not all(basis.size for basis in bases):
        raise InputError("these integrals are zero for every u; remove them")
    return Conserved(*bases)


def _actions(monomials: list[Monomial]) -> list[tuple[SideAction, SideAction]]:
    actions = [action_of(1.0, time_apart(each.factors)[1], sums=True) for each in monomials]
    found = [(action.rows, action.columns) for action in actions if action]
    if not found or len(found) < len(actions) or not all(_sums(a + b) for a, b in found):
        raise InputError(
            "this is not a linear integral of u; write one such as integral(v**2*u), whose weight "
            "is a sum of products of the rows' and the columns' coordinates"
        )
    return found


def _sums(steps: SideAction) -> bool:
    return any(isinstance(step, WeightedSum) for step in steps)


def _row_space(steps: SideAction, side: tuple[Line, ...]) -> Array | None:
    """None if the side has no integral, or its rank is too high."""
    if not (_sums(steps) and (R := operator_of(steps))):
        return None
    summed = {line for step in steps if isinstance(step, WeightedSum) for line in step.lines}
    rank = prod(line.size for line in side if line not in summed)
    if rank > _MOST_WEIGHTS:
        return None
    probes = np.random.default_rng(0).standard_normal((R.size, rank))
    return R.adjoint.apply(probes)


def _total(
    steps: SideAction, side: tuple[Line, ...], scope: Scope, discretise: Discretisation
) -> Array:
    each = (line.weights(discretise.zero_ends(scope.u, line)) for line in side)
    weights, R = reduce(np.multiply.outer, each).reshape(-1, 1), operator_of(steps)
    return R.adjoint.apply(weights) if R else weights
