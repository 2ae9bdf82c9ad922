"""Whether an equation has the right number of conditions at the ends of a coordinate."""

from collections.abc import Iterator

import numpy as np

from dlra_cli.errors import InputError
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.pde.differences.discretisation import Discretisation
from dlra_cli.pde.formula.calculus import by_chain_rule, leaves, partial_derivative
from dlra_cli.pde.formula.conditions import NO_SLOPE
from dlra_cli.pde.formula.expression import ZERO, Expr, derivative, order_of, total
from dlra_cli.pde.formula.fluxes import opening
from dlra_cli.pde.formula.probes import is_given, is_zero_at
from dlra_cli.pde.formula.quantities import summed
from dlra_cli.pde.formula.scope import Scope
from dlra_cli.pde.grid import END_NAMES, OUTWARD, Line
from dlra_cli.pde.interpolation import weights_at
from dlra_cli.pde.statement import Statement
from dlra_cli.pde.values.evaluation import Evaluation
from dlra_cli.pde.values.expansion import expand
from dlra_cli.pde.values.finite import looked_at

_STILL = 1e-2
"""Of the largest speed. A speed that is zero at a wall is extrapolated there to within this."""


def require_conditions(line: Line, order: int, scope: Scope, statement: Statement) -> None:
    """`order` is that of the equation's highest derivative along the line."""
    x, highest = line.name, f"u_{line.name * order}"
    if order % 2 and order > 1:
        raise InputError(
            f"{highest} needs more conditions at one end of {x} than at the other, which no "
            f"boundary gives; make {x} periodic",
            ("equation",),
        )
    if order > 2 and line.is_lobatto:
        fix = f"give {x} scheme: central"
        raise InputError(f"spectral walls take derivatives up to u_{x * 2}; {fix}", ("equation",))
    for end, (wall, given) in enumerate(zip(line.walls, statement.ends[x], strict=True)):
        here, condition = f"the {END_NAMES[end]} end of {x}", scope.boundaries[line][end]
        sets_slope = (
            wall == "robin" and condition and (condition.alpha, condition.gamma) != (ZERO,) * 2
        )
        if order == 0 and given.condition:
            message = f"too many conditions: with no u_{x}, the equation takes none; remove it"
        elif order == 1 and sets_slope:
            message = (
                f"too many conditions: with no u_{x * 2}, the equation takes none on the slope; "
                f"give u where the flow enters, and nothing where it leaves"
            )
        elif order > 1 and wall == "open":
            message = f"too few conditions: {highest} needs one at {here}; add one such as u = 0"
        elif order > 2 and sets_slope:
            message = (
                f"too few conditions: {highest} needs {order // 2} at {here}; use dirichlet or "
                f"neumann, which supply the rest"
            )
        else:
            continue
        raise InputError(message, statement.key_of(line, end))


class Inflow:
    """Tells where the flow enters at an end that gives no value to take in."""

    def __init__(self, line: Line, scope: Scope) -> None:
        equation = total(scope.equation)
        self._line, self.ends = line, []
        if order_of(equation, line) == 1:
            is_free = {"open": True, "dirichlet": False}
            self.ends = [k for k, w in enumerate(line.walls) if is_free.get(w, line.is_lobatto)]
        if self.ends:  # u_t = c u_x + …
            speed = partial_derivative(_written_out(equation, line), derivative(scope.u, line))
            self._c = Discretisation(scope.boundaries)(speed)

    def unmet(self, t: float, Y: LowRank | None) -> Iterator[tuple[int, str]]:
        """Each such end, and what to say of it."""
        line, evaluation = self._line, Evaluation(t, Y)
        for end in self.ends if self.ends and (Y or "u" not in self._c.uses) else ():
            at_wall = summed(self._c, {line: weights_at(line, line.ends[end])})
            inward = OUTWARD[end] * np.real(looked_at(at_wall, evaluation)[0])
            if inward.max() > _STILL * abs(looked_at(self._c, evaluation)[0]).max():
                here = f"the {END_NAMES[end]} end of {line.name}"
                yield (
                    end,
                    f"too few conditions: the flow enters at {here}; give u there, as in u = 0",
                )


def _written_out(g: Expr, line: Line) -> Expr:
    if g.op == "diff" and g.data == ((line, 1),):
        return by_chain_rule(g.args[0], line)
    return g.with_args(_written_out(arg, line) for arg in g.args) if g.is_pointwise else g


def leaks(g: Expr, line: Line, scope: Scope) -> bool:
    """Whether g holds diff(a*u, x) with a flux that is open, and not zero, at a `neumann` wall."""
    walls = [end for end, each in enumerate(scope.boundaries[line]) if each is NO_SLOPE]
    for leaf in leaves(g):
        flux = leaf.args[0] if leaf.op == "diff" and leaf.data == ((line, 1),) else ZERO
        if flux == scope.u or order_of(flux) or opening(line) in leaves(flux):
            continue
        for term in (term for term in expand(flux) if scope.u in leaves(term.expr)):
            given = [f for f in term.factors if line in f.lines and is_given(f, line)]
            if not all(any(is_zero_at(f, line, end) for f in given) for end in walls):
                return True
    return False
